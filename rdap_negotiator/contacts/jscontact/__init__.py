"""Writes a Contact as a JSContact card, in one of three formats.

- `profile` writes `jscontact_card` as draft-ietf-regext-rdap-jscontact-27 profiles it. Start here.
- `lossless` extends that card with the rest of the jCard, as RFC 9555 maps it.
- `jscard` writes the older card of revision -03.

`members` builds what several of the formats share.
"""
