"""Limits on a transfer's path and on its burns. `constraint` has the protocol."""
