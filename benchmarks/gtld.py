"""The cost of the [gtld] pass, compared with the repairs that it builds on."""

import itertools
import time
from statistics import median

from benchmarks import bodies, traffic
from benchmarks.bodies import BASE_URL, RDAP_MEDIA_TYPE
from benchmarks.middleware import build_rewriter, time_per_call
from benchmarks.report import compute_ratios, print_result

_PLACEHOLDER = "REDACTED FOR PRIVACY"
_REPAIRS_ALONE = {
    "public_url": BASE_URL,
    "announce": "never",  # It is the default under [gtld], so only the pass differs.
    "repair": {"enabled": True, "placeholders": [_PLACEHOLDER]},
}
_PAGES = {"terms_url": f"{BASE_URL}/terms.html", "help_url": f"{BASE_URL}/help.html"}
_WEB_SITE = "https://registrar.example/"
_REGISTRAR = {
    "role": "registrar",
    "registrar_url": _WEB_SITE,
    "contact_url": "https://registrar.example/contact?domain={domain}",
    "redacted": ["Registrant Phone"],
}


def measure_profile_pass(testbed, options):
    """Compare the CPU time of the mix's gTLD lookups with [gtld] and with the repairs alone."""
    table = testbed.directory / "registrars.csv"
    rows = (f"{9000 + number},{_WEB_SITE},{_WEB_SITE}" for number in range(100))
    table.write_text("\n".join(["id,url,rdap_url", *rows]))
    registry = {"role": "registry", "registrars": str(table)}

    lookups = list(map(traffic.add_placeholders, traffic.build_lookups()))
    thin = [lookup for lookup in lookups if len(lookup["entities"]) == 1]  # only the registrar
    redacted = [lookup for lookup in lookups if "redacted" in lookup]
    masked = [lookup for lookup in redacted if _PLACEHOLDER in str(lookup)]
    kinds = {
        "registry": (registry, thin),
        "registrar, redacted": (_REGISTRAR, [item for item in redacted if item not in masked]),
        "registrar, placeholders": (_REGISTRAR, masked),
    }
    before, after = [], []
    for name, (section, documents) in kinds.items():
        alone, with_pass = _time_in_turns(_PAGES | section, documents, options.rounds * 10)
        before.append(alone)
        after.append(with_pass)
        microseconds = [median(seconds) / len(documents) * 1e6 for seconds in (alone, with_pass)]
        label = "{}: {:.0f} us, then {:.0f} us".format(name, *microseconds)
        print_result(label, compute_ratios(with_pass, alone))
    totals = ([sum(row) for row in zip(*columns, strict=True)] for columns in (after, before))
    print_result("all gTLD lookups: [gtld] / repairs alone", compute_ratios(*totals), at_most=1.3)


def _time_in_turns(section, documents, rounds):
    """Return each round's CPU seconds for all the documents, without the section and with it."""
    configs = (_REPAIRS_ALONE, _REPAIRS_ALONE | {"gtld": section})
    rewriters = [build_rewriter(RDAP_MEDIA_TYPE, config=config) for config in configs]
    assert b'"rel":"about"' in rewriters[1](bodies.serialize(documents[0]))
    serials = itertools.count()
    seconds = ([], [])
    for _ in range(rounds):
        for rewrite, samples in zip(rewriters, seconds, strict=True):
            inputs = [bodies.serialize(document, next(serials)) for document in documents * 10]
            samples.append(time_per_call(rewrite, inputs, time.process_time) * len(documents))
    return seconds
