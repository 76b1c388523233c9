"""The values in IANA's "RDAP JSON Values" registry (RFC 9083, 10.2), as of August 2026."""

ROLES = frozenset(
    {
        "abuse",
        "administrative",
        "billing",
        "noc",
        "notifications",
        "proxy",
        "registrant",
        "registrar",
        "reseller",
        "sponsor",
        "technical",
    }
)

STATUSES = frozenset(
    {
        "active",
        "administrative",
        "associated",
        "delete prohibited",
        "inactive",
        "locked",
        "obscured",
        "pending create",
        "pending delete",
        "pending renew",
        "pending transfer",
        "pending update",
        "private",
        "proxy",
        "removed",
        "renew prohibited",
        "reserved",
        "transfer prohibited",
        "update prohibited",
        "validated",
        # Added for the statuses of EPP (RFC 8056).
        "add period",
        "auto renew period",
        "client delete prohibited",
        "client hold",
        "client renew prohibited",
        "client transfer prohibited",
        "client update prohibited",
        "pending restore",
        "redemption period",
        "renew period",
        "server delete prohibited",
        "server hold",
        "server renew prohibited",
        "server transfer prohibited",
        "server update prohibited",
        "transfer period",
    }
)

EVENT_ACTIONS = frozenset(
    {
        "deletion",
        "enum validation expiration",
        "expiration",
        "last changed",
        "last update of RDAP database",
        "locked",
        "registrar expiration",
        "registration",
        "reinstantiation",
        "reregistration",
        "transfer",
        "unlocked",
    }
)

NOTICE_AND_REMARK_TYPES = frozenset(
    {
        "object redacted due to authorization",
        "object truncated due to authorization",
        "object truncated due to excessive load",
        "object truncated due to unexplainable reasons",
        "result set truncated due to authorization",
        "result set truncated due to excessive load",
        "result set truncated due to unexplainable reasons",
    }
)

VARIANT_RELATIONS = frozenset(
    {"conjoined", "open registration", "registered", "registration restricted", "unregistered"}
)
