"""The `check` command: a dry run of a configuration, or a test of a live service, and its report.

`cli/check.py` drives both. Start reading a dry run at `dry_run.py`:

1. `access_log` chooses a sample of queries that are safe to send again.
2. `replay` sends each query through the proxy's ASGI app, once to the backend and then from memory
   for each client and date in `scenarios`.
3. `analyzer` turns the results into the observations that `findings` defines. `backend_defects`
   and `validator` list what is wrong with the backend's own data.
4. `link_follower` follows the links that the proxy added or rewrote.
5. `name_spellings` finds out whether the backend needs `normalize_names`.
6. `advice` compares the configuration with all the responses together.

Start reading `check --live` at `live.py`, which uses `live_client` and `live_offers`.

For both, `gtld_profile` sums up the rules of ICANN's profile, `report` builds the object that
`--json` prints, and `terminal` and `html` render that object.
A further section of the reports is therefore one key in `report`, one entry in
`terminal._render_sections`, and one part of templates/base.html. `init_config` writes the
configuration for `--init`.
"""
