"""Every setting, with its type and default. docs/settings.md says what each one means."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from rdap_negotiator.settings import fields


class Section(BaseModel):
    """A section of the configuration. It is immutable, and rejects unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Contacts(Section):
    """The [contacts] section: the transition from jCard to JSContact."""

    stage: fields.Stage | None = None
    form: Literal["jscard", "jscontact"] | None = None
    sunset_start: fields.Timestamp | None = None
    sunset_end: fields.Timestamp | None = None
    deprecation_end: fields.Timestamp | None = None
    documentation: fields.PageUrl | None = None
    lossless: bool = False
    address_layouts: fields.AddressLayouts = ()


class Repair(Section):
    """The [repair] section: repairing the backend's defects."""

    enabled: bool = False
    skip: tuple[fields.RepairName, ...] = ()
    time_zone: fields.TimeZone | None = None
    time_of_day: fields.TimeOfDay | None = None
    synonyms: fields.Synonyms = {}
    link_relations: dict[str, fields.LinkRelation] = {}
    placeholders: tuple[fields.Placeholder, ...] = ()


class Link(Section):
    """A link to the documentation of a version."""

    value: str | None = None
    rel: str = "describedby"
    href: fields.PageUrl
    hreflang: str | tuple[str, ...] | None = None
    title: str | None = None
    media: str | None = None
    type: str | None = None


class NoticeLink(Link):
    """A link in a notice. Its `value` is always the request's URL."""

    value: fields.RequestUrl = None
    rel: fields.LinkRelation


class Notices(Section):
    """One [[notices]] section: a notice of the operator's own."""

    title: fields.Text
    description: fields.Lines
    links: tuple[NoticeLink, ...] = ()
    on: fields.QueryKinds | None = None


class GTLD(Section):
    """The [gtld] section: applying ICANN's 2024 gTLD profile."""

    role: Literal["registrar", "registry"]
    terms_url: fields.WebUrl
    help_url: fields.WebUrl
    registrar_url: fields.WebUrl | None = None
    contact_url: fields.ContactUrl | None = None
    registrars: fields.RegistrarTable | None = None
    redacted: tuple[fields.RedactedName, ...] = ()


class Edit(Section):
    """One edit of a version: `remove`, `rename` with `to`, or `set` with `value`."""

    remove: fields.MemberPath | None = None
    rename: fields.MemberPath | None = None
    to: fields.MemberPath | None = None
    set: fields.MemberPath | None = None
    value: Any = None


class Version(Section):
    """One item of `versions` in an [extensions.NAME] section."""

    version: str
    default: bool = False
    start: fields.Timestamp | None = None
    end: fields.Timestamp | None = None
    links: tuple[Link, ...] = ()
    edits: tuple[Edit, ...] | None = None
    transform: fields.ImportedFunction | None = None
    backend_identifier: str | None = None


class Extension(Section):
    """An [extensions.NAME] section."""

    enabled: bool = True
    type: str | None = None
    backend_version: str | None = None
    members: tuple[str, ...] | None = None
    on_request: bool = False
    parameters: tuple[str, ...] = ()
    visible: fields.ImportedFunction | None = None
    versions: tuple[Version, ...] = ()


class VersioningType(Section):
    """A [types.NAME] section: the grammar of a versioning type of the operator's own."""

    pattern: fields.RegularExpression


class Proxy(Section):
    """The [proxy] section: connections to the backend and from other proxies."""

    timeout: fields.PositiveNumber = 10.0
    host: fields.Host | None = None
    tls_server_name: fields.ServerName | None = None
    trusted: tuple[fields.Network, ...] = ()
    ca_file: fields.ReadableFile | None = None
    client_certificate: fields.ReadableFile | None = None
    client_key: fields.ReadableFile | None = None


class History(Section):
    """The [history] section: recording and serving the history of objects."""

    database: fields.DatabaseUrl | None = None
    may_read: fields.ImportedFunction | None = None
    retention_days: fields.PositiveNumber | None = None
    max_records: fields.PositiveInt = 500
    max_networks: fields.PositiveInt = 100
    queries_per_minute: fields.PositiveInt = 120
    fetches_per_second: fields.PositiveNumber = 10.0
    queue_size: fields.PositiveInt = 1000
    ignore: tuple[fields.MemberPath, ...] = ()


class Log(Section):
    """The [log] section."""

    format: Literal["text", "json"] = "text"
    requests: bool = True


class Metrics(Section):
    """The [metrics] section."""

    bind: fields.BindAddress | None = None


class Settings(Section):
    """The whole configuration: the top-level keys and the sections."""

    backend: fields.BackendUrl | None = None
    backend_charset: fields.Charset | None = None
    public_url: fields.RootUrl | None = None
    internal_urls: tuple[fields.RootUrl, ...] = ()
    base_path: fields.BasePath | None = None
    announce: Literal["always", "on-request", "never"] = "always"
    normalize_names: bool = False
    add_conformance: tuple[fields.Identifier, ...] = ()
    cors: bool = True
    max_body_bytes: fields.PositiveInt = 32 * 1024 * 1024

    bind: fields.BindAddress = "127.0.0.1:8080"
    server: Literal["gunicorn", "granian"] = "gunicorn"
    workers: fields.PositiveInt | None = None
    threads: fields.PositiveInt = 64

    contacts: Contacts = Contacts()
    repair: Repair = Repair()
    notices: tuple[Notices, ...] = ()
    gtld: GTLD | None = None
    extensions: dict[str, Extension] = {}
    types: dict[str, VersioningType] = {}
    proxy: Proxy = Proxy()
    history: History = History()
    log: Log = Log()
    metrics: Metrics = Metrics()

    @model_validator(mode="after")
    def _announce_nothing_under_gtld(self) -> Self:
        """Change the default of `announce`, because the profile forbids unregistered extensions."""
        if self.gtld is not None and "announce" not in self.model_fields_set:
            object.__setattr__(self, "announce", "never")
        return self
