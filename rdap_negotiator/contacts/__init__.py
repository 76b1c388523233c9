"""Converts the contacts in an RDAP response from jCard to JSContact. Does no I/O.

Start with `conversion`. For each entity, `jcard` reads the jCard into a Contact (`model`), and a
writer in `jscontact` turns the Contact into a card, unless `cards` has it cached. `redaction` then
translates the JSONPaths that pointed into the jCard. `formats` lists the formats, and `transition`
decides which one to serve.
"""
