"""Scenario files: their keys, their checks, and the objects that they state.

Only `build`, `orbits` and `describe` import JAX, so that a fault in a file is reported at once.
"""
