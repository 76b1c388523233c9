"""A journal of public objects, and the history queries that it answers."""
