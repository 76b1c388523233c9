"""The vocabulary of RDAP: object classes, the values that IANA registers, and query routes."""
