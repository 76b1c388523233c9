"""The `check` command: a dry run of a configuration against the real backend, and its report."""
