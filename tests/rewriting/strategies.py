"""Generates one jCard property in every spelling and shape that the jCard parser reads."""

from hypothesis import strategies as st

from tests.support.samples import text_property


@st.composite
def jcards_with(draw, names, values):
    """Return a jCard with Ann's name, and a property with one of these names and values."""
    name = draw(st.sampled_from([str, str.upper, str.title]))(draw(st.sampled_from(names)))
    name = draw(st.sampled_from(["{}", " {} ", "item1.{}", "A.b.{}"])).format(name)
    head = draw(
        st.sampled_from(
            [[{}, "text"], [{}], ["text"], [], [None, "URI"], [[], ""], ['{"pref":"1"}', "text"]]
        )
    )
    value = draw(st.sampled_from(values))
    planted = [name, *head, draw(st.sampled_from([value, [value]]))]
    properties = draw(st.permutations([planted, text_property("fn", "Ann Oak")]))
    tag = draw(st.sampled_from(["vcard", "VCARD", "jCard", "vcard_array", ""]))
    shapes = [[tag, properties], [tag, *properties], [[tag, [properties]]], properties]
    return draw(st.sampled_from(shapes))
