"""Declaring withheld fields. `serve` checks every path with an independent JSONPath library."""

import pytest

from rdap_negotiator.gtld.redactions import FIELDS
from tests.gtld.samples import (
    PATH,
    PLACEHOLDER,
    entries,
    failed_tests,
    old_domain,
    properties,
    serve,
)
from tests.support.samples import entity, text_property

REGISTRANT = "$.entities[?(@.roles[0]=='registrant')]"
TECH = "$.entities[?(@.roles[0]=='technical')]"
FORM = ["contact-uri", {}, "uri", "https://registrar.example/contact?domain=mill.example"]
VOICE, FAX = (f".vcardArray[1][?(@[1].type=='{kind}')]" for kind in ("voice", "fax"))


def named(name):
    return f".vcardArray[1][?(@[0]=='{name}')]"


def contact(role, *, is_empty):
    values = ["Ann Oak", "Mill", "1 Dam Road", "Oakby", "0150", "tel:+1.202;ext=1", "a@b.example"]
    name, org, street, city, code, tel, email = [""] * 7 if is_empty else values
    return entity(
        text_property("fn", name),
        text_property("org", org),
        text_property("adr", ["", "", street, city, "Viken", code, ""], cc="NO"),
        ["tel", {"type": "voice"}, "uri", tel],
        ["tel", {"type": "fax"}, "uri", tel],
        text_property("email", email),
        handle="" if is_empty else "C1-EXAMPLE",
        role=role,
    )


def domain_with_contacts(*, is_empty):
    contacts = (contact(role, is_empty=is_empty) for role in ("registrant", "technical"))
    return old_domain(*contacts, handle="" if is_empty else "D1-EXAMPLE")


@pytest.mark.parametrize(
    ("undeclared", "still_there", "name", "method", "path"),
    [
        (-46202, -46206, "Registry Domain ID", "removal", "$.handle"),
        (-63102, -63106, "Registry Registrant ID", "removal", f"{REGISTRANT}.handle"),
        (-65703, -65702, "Registry Tech ID", "removal", f"{TECH}.handle"),
        (-63201, -63205, "Registrant Name", "emptyValue", f"{REGISTRANT}{named('fn')}[3]"),
        (-65001, -65005, "Tech Name", "emptyValue", f"{TECH}{named('fn')}[3]"),
        (-63401, -63405, "Registrant Street", "emptyValue", f"{REGISTRANT}{named('adr')}[3][:3]"),
        (-63500, -63505, "Registrant City", "emptyValue", f"{REGISTRANT}{named('adr')}[3][3]"),
        (
            -63600,
            -63605,
            "Registrant Postal Code",
            "emptyValue",
            f"{REGISTRANT}{named('adr')}[3][5]",
        ),
        (-63700, -63704, "Registrant Phone", "removal", REGISTRANT + VOICE),
        (-65100, -65104, "Tech Phone", "removal", TECH + VOICE),
        (None, -63304, "Registrant Organization", "removal", REGISTRANT + named("org")),
        (None, None, "Registrant Fax", "removal", REGISTRANT + FAX),
        (-65400, -65404, "Registrant Email", "removal", REGISTRANT + named("email")),
        (None, -65503, "Tech Email", "removal", TECH + named("email")),
    ],
)
def test_an_empty_field_is_declared_only_if_listed(undeclared, still_there, name, method, path):
    domain = domain_with_contacts(is_empty=True)
    unlisted, listed = serve(domain, "registry"), serve(domain, "registry", redacted=[name])
    assert "redacted" not in unlisted
    path_member = "prePath" if method == "removal" else "postPath"
    entry = {"name": {"type": name}, "method": method, path_member: path, "pathLang": "jsonpath"}
    assert listed["redacted"] == [entry]
    assert "redacted" in listed["rdapConformance"]
    fixed = failed_tests(unlisted, "registry") ^ failed_tests(listed, "registry")
    assert fixed == {undeclared} - {None}

    full = domain_with_contacts(is_empty=False)
    broken = failed_tests(full | {"redacted": [entry]}, "registry") - failed_tests(full, "registry")
    assert broken == {still_there} - {None}


@pytest.mark.parametrize("role", ["registrar", "registry"])
def test_a_real_value_is_neither_removed_nor_declared(role):
    domain = domain_with_contacts(is_empty=False)
    served = serve(domain, role, redacted=list(FIELDS))
    assert served["entities"][1:] == domain["entities"][1:]
    assert "redacted" not in served


def test_an_address_in_a_label_is_not_declared():
    registrant = entity(text_property("adr", [""] * 7, label="1 Dam Road\nOakby"))
    assert "redacted" not in serve(old_domain(registrant), redacted=["Registrant Street"])


def test_63200_65000_contacts_with_no_jcard_get_one_for_the_paths_to_select():
    bare = [{"objectClassName": "entity", "roles": [role]} for role in ("registrant", "technical")]
    assert {-63200, -65000} <= failed_tests(old_domain(*bare))
    served = serve(old_domain(*bare), redacted=list(FIELDS))
    assert [entry["name"]["type"] for entry in served["redacted"]] == list(FIELDS)[1:]
    assert failed_tests(served) == {-62101}  # The country may not be withheld.


def test_a_missing_extension_of_a_present_number_has_no_path():
    registrant = entity(["tel", {"type": "voice"}, "uri", "tel:+1.2025550100"])
    served = serve(old_domain(registrant), redacted=["Registrant Phone", "Registrant Phone Ext"])
    assert served["redacted"] == [{"name": {"type": "Registrant Phone Ext"}, "method": "removal"}]


@pytest.mark.parametrize(
    ("role", "name", "path"),
    [("registrant", "Registrant Email", REGISTRANT), ("technical", "Tech Email", TECH)],
    ids=["64100", "65200"],
)
@pytest.mark.parametrize("email", [PLACEHOLDER, "", None])
def test_64100_64108_65200_a_registrars_form_replaces_a_withheld_email(role, name, path, email):
    emails = [] if email is None else [text_property("email", email)]
    domain = old_domain(entity(text_property("fn", "Ann Oak"), *emails, role=role))
    served = serve(domain, redacted=[] if email else [name])
    assert served["entities"][1]["vcardArray"][1][2:] == [FORM]
    assert served["redacted"] == [
        {
            "name": {"type": name},
            "method": "replacementValue",
            "prePath": path + named("email"),
            "replacementPath": path + named("contact-uri"),
            "pathLang": "jsonpath",
        }
    ]
    assert failed_tests(served) & {-64100, -64108, -65200, -12320} == set()


def test_the_backends_own_form_stays_the_only_one():
    own_form = ["contact-uri", {}, "uri", "https://registrar.example/f/1"]
    served = serve(old_domain(entity(text_property("email", PLACEHOLDER), own_form)))
    assert properties(served["entities"][1], "contact-uri") == [own_form]
    assert entries(served, "Registrant Email")[0]["method"] == "replacementValue"


def test_no_form_is_added_beside_a_real_email():
    emails = [text_property("email", value) for value in (PLACEHOLDER, "ann@oak.example")]
    served = serve(old_domain(entity(*emails)))["entities"][1]
    assert (properties(served, "email"), properties(served, "contact-uri")) == (emails[1:], [])


@pytest.mark.parametrize(
    ("name", "encoded"),
    [("MØLLE.example.", "xn--mlle-gra.example"), ('a&b="<x>#/', "a%26b%3D%22%3Cx%3E%23%2F")],
)
def test_the_domains_name_stays_text_in_every_link(name, encoded):
    [form] = properties(serve(old_domain(ldhName=name))["entities"][1], "contact-uri")
    assert form[3] == f"https://registrar.example/contact?domain={encoded}"
    referral = serve(old_domain(ldhName=name), "registry")["links"][-1]
    assert referral["href"] == f"https://rdap.oak.example/v1/domain/{encoded}"


def test_65800_a_registered_name_moves_from_description_to_type():
    entry = {"name": {"description": "registrant phone"}, "reason": {"description": "Policy"}}
    domain = old_domain(entity(), redacted=[entry])
    assert -65800 in failed_tests(domain)
    served = serve(domain, redacted=["Registrant Phone"])
    assert served["redacted"] == [entry | {"name": {"type": "Registrant Phone"}}]


def test_an_entity_with_both_roles_is_declared_under_both():
    both = entity(text_property("fn", PLACEHOLDER), text_property("email", PLACEHOLDER))
    served = serve(old_domain(both | {"roles": ["technical", "registrant"]}))
    assert {entry["name"]["type"]: entry["method"] for entry in served["redacted"]} == {
        "Registrant Name": "emptyValue",
        "Tech Name": "emptyValue",
        "Registrant Email": "replacementValue",
        "Tech Email": "replacementValue",
    }
    assert properties(served["entities"][1], "contact-uri") == [FORM]


def test_of_two_entities_with_one_role_only_the_withheld_one_is_declared():
    contacts = (contact("technical", is_empty=is_empty) for is_empty in (False, True))
    served = serve(old_domain(*contacts), redacted=["Tech Name"])
    assert [entry["postPath"] for entry in served["redacted"]] == [f"$.entities[2]{named('fn')}[3]"]


def test_a_change_yields_to_a_path_of_the_backends():
    registrant = entity(text_property("fn", "Ann Oak"), ["tel", {}, "uri", "tel:+1.2025550100"])
    entry = {"name": {"type": "Registrant Phone"}, "prePath": REGISTRANT + VOICE}
    assert serve(old_domain(registrant, redacted=[entry]))["entities"][1] == registrant


def test_a_link_is_not_added_where_the_backend_says_that_it_removed_links():
    entry = {"name": {"description": "Links"}, "prePath": "$.entities[0].links"}
    assert "links" not in serve(old_domain(redacted=[entry]))["entities"][0]


@pytest.mark.parametrize("hint", ["jscard=1", "versioning=jscontact"])
@pytest.mark.parametrize("role", ["registrar", "registry"])
@pytest.mark.parametrize("domain", [old_domain(), domain_with_contacts(is_empty=True)])
def test_paths_stay_true_after_conversion(domain, role, hint):
    settings = {"redacted": list(FIELDS), "top": {"announce": "on-request"}}
    served = serve(domain, role, f"{PATH}?{hint}", **settings)
    assert "vcardArray" not in str(served)
    assert len(served["redacted"]) == len(serve(domain, role, **settings)["redacted"])
    assert "icann_rdap_response_profile_1" in served["rdapConformance"]
