"""`solve` and `scan`: run an optimiser, verify its plan, and return the result."""
