"""The thermosphere of NRLMSISE-00 (Picone, Hedin, Drob and Aikin, 2002), in JAX."""

from jaxosc.forces.nrlmsis.model import Nrlmsis

__all__ = ["Nrlmsis"]
