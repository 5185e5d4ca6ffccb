"""The former name of `batching`."""

from jaxosc.compiler.batching import any_in_batch as any_lane
from jaxosc.compiler.batching import select

__all__ = ["any_lane", "select"]
