"""Now in `chunks`."""

from jaxosc.numerics.chunks import in_chunks, padded

__all__ = ["in_chunks", "padded"]
