"""jCard to JSContact, the paths that point into a jCard, and the transition. No I/O."""
