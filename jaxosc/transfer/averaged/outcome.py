"""The advice on a flight that could not be corrected, which `solve` gives."""

from jaxosc.transfer.averaged.solve import _not_corrected

__all__ = ["_not_corrected"]
