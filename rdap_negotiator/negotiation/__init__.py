"""From a request to a plan. No I/O."""
