"""Scenario files: their keys, their checks, and the objects that they state.

`read` checks a file against `schema`, and imports no JAX, so that an error is reported at once.
`build`, with `orbits` and `targets`, makes the objects, and `describe` is its inverse.
A new constraint or kind of propulsion gets its key in `registry`.
"""
