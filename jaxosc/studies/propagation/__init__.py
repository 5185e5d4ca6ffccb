"""The work of `jaxosc propagate`, from a request to its saved files.

`ensemble` reads the initial orbits, `setup` states how to fly them, `run` flies them, `sampling`
tabulates a single flight, and `saving` lays out the files.
"""
