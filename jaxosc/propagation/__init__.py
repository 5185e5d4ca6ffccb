"""The solver, `propagate`, events, averaging and batches across devices."""
