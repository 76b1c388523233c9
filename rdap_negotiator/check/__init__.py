"""The `check` command: a dry run of a configuration against the real backend, and its report.

A run has five steps, which `cli/check.py` drives. Start reading at `analyzer.py`.

1. `access_log` chooses a sample of queries that are safe to send again.
2. `replay` fetches each query once, and replays the response through the pipeline for every client
   scenario.
3. `analyzer` turns the replays into the observations that `findings` defines. `backend_defects`
   and `validator` list what is wrong with the backend's own data.
4. `advice` compares the configuration with all the responses together.
5. `report` builds the object that `--json` prints. `terminal` and `html` render that object, and
   `init_config` writes the configuration for `--init`.
"""
