"""From bytes to text. Imports no JAX."""

import math

from charset_normalizer import from_bytes
from charset_normalizer.utils import identify_sig_or_bom

_WIDE, _NARROW = ["utf_16_le", "utf_16_be"], ["utf_8"]


def decode(data: bytes) -> str:
    """The text in the encoding that its byte-order mark states, or else in UTF-8, UTF-16 or
    Windows-1252. A damaged character becomes U+FFFD."""
    codec = identify_sig_or_bom(data)[0] or _unmarked_codec(data)
    return data.decode(codec, "replace").removeprefix("\ufeff")


def _unmarked_codec(data: bytes) -> str:
    # The library's measure of mess is made for prose: left to it, a table can pass for UTF-16.
    # So it is offered that only where the first character has a zero byte, and in whole pairs.
    codecs, sample = (_WIDE, data[: len(data) // 2 * 2]) if 0 in data[:2] else (_NARROW, data)
    match = from_bytes(sample, cp_isolation=codecs, threshold=math.inf).best()
    return "cp1252" if match is None else match.encoding
