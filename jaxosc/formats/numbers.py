"""Numbers as programs and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from jaxosc.formats.text import Malformed, quoted

_NUMERIC = re.compile(r"[-+]?[\d.,' ’]{1,40}(?:[eEdD][-+]?\d{1,3})?")
_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 7,000 or 7.000: seven, or thousands?
_SEPARATOR = re.compile("[,' ’]")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}' ’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def number(text: str, what: str, line: int) -> float:
    """A finite number with a decimal point; Fortran's `1.0d0` is one too."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(text.lower().replace("d", "e").replace("–", "-"))
        except ValueError:
            value = math.nan
    if math.isfinite(value) and "_" not in text:
        return value
    if not text.strip():
        raise Malformed(line, f"{what} is empty")
    hint = " with a decimal point and no comma" if "," in text else ""
    raise Malformed(line, f"{what} is {quoted(text)}, but it must be a finite number{hint}")


def is_numeric(text: str) -> bool:
    """Whether a cell looks like a number, in any notation."""
    return bool(_NUMERIC.fullmatch(text)) and any(map(str.isdigit, text))


@dataclass(frozen=True)
class Notation:
    """How a table writes numbers: its decimal mark ("" if unknown), and if it groups thousands."""

    mark: str = "."
    groups: bool = False

    @classmethod
    def of(cls, cells: Iterable[str], usual: str = ".") -> "Notation":
        """What those cells that can be read in only one way say about the rest. If there are none,
        the mark is `usual`."""
        votes, groups = {".": 0, ",": 0}, False
        for cell in cells:
            mark = "," if cell.rfind(",") > cell.rfind(".") else "."
            if mark not in cell or (mark == "." and votes["."] > 1000 and "," not in cell):
                continue
            if not _NUMERIC.fullmatch(cell) or _ONE_GROUP.fullmatch(cell):
                continue
            if cell.count(mark) > 1:
                mark = "." if mark == "," else ","
            votes[mark] += 1
            groups |= ("." if mark == "," else ",") in cell and bool(_GROUPED[mark].fullmatch(cell))
        return cls(max(votes, key=votes.__getitem__) if any(votes.values()) else usual, groups)

    def read(self, text: str, what: str, line: int) -> float:
        """The value of a cell. One that could differ by a factor of 1000 is refused."""
        other = "." if self.mark == "," else ","
        if self.mark == "." and not _SEPARATOR.search(text):
            return number(text, what, line)
        if (other in text or not self.mark) and not self.groups and _ONE_GROUP.fullmatch(text):
            raise Malformed(
                line,
                f"{what} is {quoted(text)}, where {text[-4]!r} may mark decimals or thousands: "
                "use no thousands separator, and give a decimal one more digit",
            )
        if _GROUPED[self.mark or "."].fullmatch(text):
            text = re.sub(f"[{other}' ’]", "", text)
        if text.count(",") == 1 and "." not in text:
            text = text.replace(",", ".")
        return number(text, what, line)
