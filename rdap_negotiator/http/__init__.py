"""What an intermediary owes HTTP: codings, validators, freshness, CORS and links."""
