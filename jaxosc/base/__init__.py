"""Errors, scalar vectors, smooth functions and batched models: what every other part uses."""
