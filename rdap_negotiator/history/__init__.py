"""History for a backend that has none: a journal of public objects, and /history queries on it.

Start with journal.py, which explains what is stored, and then service.py, which the middleware
and the proxy call.

    service, recorder, fetcher   serve queries, and record the objects that clients look up
    crawl, targets, importer     fill the journal from a list of names or from saved data
    journal, timeline, queries   read and write snapshots
    erasure                      remove data, by age or on request
    snapshots, keys              what is stored of an object, and under which key
    database, schema             SQLite and PostgreSQL
    source                       anonymous requests to the backend

History's libraries are optional extras. Only source.py may be imported without them.
"""
