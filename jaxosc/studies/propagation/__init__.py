"""The work of `jaxosc propagate`, in order: `ensemble`, `setup`, `run` (`sampling`), `saving`."""
