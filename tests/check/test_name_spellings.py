"""Whether `check` finds out that a backend needs `normalize_names`."""

import tomllib

import pytest

from tests.support.samples import domain

A_LABEL = "/domain/xn--mlle-gra.example"
MIXED_CASE = "/domain/xN--mLlE-GrA.ExAmPlE"
U_LABEL = "/domain/m%C3%B8lle.example"
IDN = domain(ldhName="xn--mlle-gra.example")


@pytest.mark.parametrize(
    ("found", "missed"),
    [([A_LABEL], MIXED_CASE), ([A_LABEL, MIXED_CASE], U_LABEL)],
    ids=["case", "U-labels"],
)
def test_a_backend_that_misses_a_spelling_needs_the_setting(check, found, missed):
    check.serve(dict.fromkeys(found, IDN))
    report = check.get_report(A_LABEL)
    assert report["ok"]
    assert f"returns 404 for {missed}. Set normalize_names = true." in " ".join(report["advice"])
    assert tomllib.loads(check.run("--init", A_LABEL).out)["normalize_names"] is True

    report = check.get_report(U_LABEL, config="normalize_names = true")
    assert report["ok"]
    assert "normalize_names fixes that" in report["confirmed"][0]


def test_a_backend_that_finds_every_spelling_does_not(check):
    check.serve(dict.fromkeys([A_LABEL, MIXED_CASE, U_LABEL], IDN))
    output = check.run(A_LABEL).out
    assert "normalize_names" not in output
    assert "finds names in U-labels" in output
    assert check.get_requested_targets() == [A_LABEL, MIXED_CASE, U_LABEL]


def test_a_logged_spelling_that_fails_is_retried_in_a_labels(check):
    check.serve({A_LABEL: IDN, "/entity/A": domain()})
    report = check.get_report(log=[U_LABEL, "/entity/A"])
    assert any("Set normalize_names = true" in message for message in report["advice"])


def test_the_setting_is_a_problem_if_it_loses_names_that_the_backend_finds(check):
    check.serve({"/domain/OAK.EXAMPLE": domain(), "/entity/A": domain()})
    report = check.get_report(
        log=["/domain/OAK.EXAMPLE", "/entity/A"], config="normalize_names = true"
    )
    (problem,) = report["problems"]
    assert "Turn normalize_names off" in problem


def test_an_overloaded_backend_says_nothing_about_spellings(check):
    check.serve({A_LABEL: IDN, MIXED_CASE: (b"", 503), U_LABEL: (b"", 429)})
    assert "normalize_names" not in check.run(A_LABEL).out
