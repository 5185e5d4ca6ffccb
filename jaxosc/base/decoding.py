"""From bytes to text. Imports no JAX."""

from charset_normalizer import from_bytes

# Lower is preferred. Latin-1 stands for the code pages that use bytes which Windows-1252 lacks.
_PREFERENCE = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "latin_1": 2}
_PREFERENCE |= {"utf_16_le": 3, "utf_16_be": 3}
_MOST_MESS = 3.0  # a table of punctuation scores about 1, and UTF-16 read bytewise about 4


def decode(data: bytes) -> str | None:
    """The text in UTF-8, UTF-16, UTF-32 or Windows-1252; None if the bytes are not text."""
    matches = from_bytes(data, cp_isolation=list(_PREFERENCE), threshold=_MOST_MESS)
    # The library's own ranking is made for prose: it can take a table in UTF-8 for UTF-16.
    best = min(matches, key=lambda match: _PREFERENCE[match.encoding], default=None)
    return None if best is None else str(best)
