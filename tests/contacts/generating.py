# SHIM
from tests.contacts.strategies import FORMAT_CHOICES as VARIANTS
from tests.contacts.strategies import JCARDS, WORD, find_words, mangled, with_unique_words
from tests.contacts.strategies import LAYOUT_SETTINGS as LAYOUTS

__all__ = ["JCARDS", "LAYOUTS", "VARIANTS", "WORD", "find_words", "mangled", "with_unique_words"]
