"""The work of `jaxosc propagate`: from a scenario or a file of orbits to a saved result."""
