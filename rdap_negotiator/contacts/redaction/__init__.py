"""Translating the JSONPaths that point into a jCard, when it is converted to a JSContact card.

A `redacted` entry (RFC 9537) tells the client which field was withheld, and how, by a JSONPath.
Conversion removes the jCard, so the path must be rewritten, and what it declares must stay true.

A worked example
----------------
An entity has two email addresses, and the backend has masked the second:

    ["email", {"type": "home"}, "text", "ann@home.example"],
    ["email", {"type": "work"}, "text", "a***@mill.example"]

The response declares that with this entry:

    {"name": {"type": "Registrant Email"},
     "method": "partialValue",
     "postPath": "$.entities[0].vcardArray[1][?(@[1].type=='work')][3]"}

The path is split at `vcardArray`. The first half finds the entities, and can usually stay. The
second half is replaced by the path of the same value in the card:

    jscard                       $.entities[0].jscard.emails['email-1'].email
    jscontact, lossless or not   $.entities[0].jscontact_card.emails['email-1'].address

No table from jCard paths to card paths could give that result. The path does not even mention
`email`, and the key `email-1` depends on the other addresses and their preferences. Elsewhere the
conversion joins, splits, moves or drops values. Only the conversion itself knows where a value
goes, so the value is *traced*: the path is evaluated on the jCard, a copy of the jCard with tagged
strings is converted, and the tags are looked up in the resulting card.

Tracing needs a value to follow, which two of the RFC's methods do not leave:

- `removal`: had the backend removed the work address, the entry's `prePath` would select nothing.
  Its syntax is then the only clue. `[?(@[0]=='email' && @[1].type=='work')]` names an email
  address, and becomes `.emails['email-1']`: a key that is free, because a removal must not point
  at the address that is still shown.
- `emptyValue`: a card has no empty values, so the field vanishes, and the entry becomes a `removal`
  with such a `prePath`.

Where no path would be true, the entry loses its path and keeps its name and reason. The same
happens to a path that exhausts the work budget, which is proportional to the size of the response.

The modules, from the top down
------------------------------
    entries.py      rewrites whole entries, and the paths in search metadata. Start here.
    cache.py        reuses the translation of a whole `redacted` member
    fast_path.py    handles the commonest entries without tracing
    translator.py   translates one path, by syntax or by tracing
    scope.py        decides what `$` means, finds a path's entities, and sets the budget
    outcomes.py     works out what became of the values that a path selects in one jCard
    provenance.py   does the tracing
    card_paths.py   knows where each contact format puts a field, and formats paths into cards
    jcard_paths.py  splits a path, and reads from its syntax which field it names

Throughout, "card" means the JSContact card, never the jCard. A "relative path" starts at a card
and has no `$`. The "owner" of an entry is the object whose `redacted` member contains it. A
"default key" is the key of a field's first value in a map of the card, such as `email` or `voice`.
"""
