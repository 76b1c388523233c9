"""A small legacy RDAP server with invented data."""
