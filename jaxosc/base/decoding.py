"""From bytes to text. Imports no JAX."""

import math

from charset_normalizer import CharsetMatch, from_bytes

# Latin-1 takes any bytes, so there is always a match.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]


def decode(data: bytes) -> str:
    """The text in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return str(min(from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf), key=_rank))


def _rank(match: CharsetMatch) -> tuple[float, int]:
    """The library's own order is made for prose, and can take a table in UTF-8 for UTF-16. Our
    formats are nearly all ASCII, so the reading with the least else in it is the right one."""
    start = match.raw[:4096].decode(match.encoding, "ignore")
    other = sum(not "\t" <= letter <= "~" for letter in start)
    return other / max(len(start), 1), _ENCODINGS.index(match.encoding)
