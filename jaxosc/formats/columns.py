"""What the columns of a table of orbits mean, from their headings."""

import difflib
import re
from typing import NamedTuple

from jaxosc.formats.dates import OTHER_SCALES
from jaxosc.formats.text import Malformed, quoted
from jaxosc.formats.units import conversion_factor

CARTESIAN = ("x", "y", "z", "vx", "vy", "vz")
SIZES = ("a", "p", "q")
PHASES = ("nu", "mean_anomaly", "tp")
SPACECRAFT = ("mass", "area", "cd", "cr")

_DATE = "date"
# For each quantity, its unit unless one is stated, and its headings without spaces or punctuation.
_QUANTITIES = {
    **{x: ("km", f"{x} r{x} pos{x} position{x} {x}pos {x}position") for x in "xyz"},
    **{f"v{x}": ("km/s", f"v{x} {x}dot vel{x} velocity{x} {x}vel {x}velocity") for x in "xyz"},
    "a": ("km", "a sma semimajoraxis"),
    "p": ("km", "p semilatusrectum"),
    "q": ("km", "q qr rp periheliondistance periheliondist"),
    "e": ("", "e ec ecc eccentricity"),
    "i": ("deg", "i in inc incl inclination"),
    "raan": ("deg", "raan om lan node ascendingnode raofascnode longitudeofascendingnode"),
    "argp": (
        "deg",
        "argp w aop peri omega ω argperiap argperi argper argofperigee argofpericenter "
        "argumentofperigee argumentofperiapsis argumentofperihelion argumentofpericentre",
    ),
    "nu": ("deg", "nu ν ta trueanomaly trueanom"),
    "mean_anomaly": ("deg", "ma m meananomaly meananom"),
    "tp": (_DATE, "tp periheliondate"),
    "epoch": (_DATE, "epoch date datetime timestamp"),
    "clock": (_DATE, "time"),
    "mass": ("kg", "mass"),
    "area": ("m2", "area"),
    "cd": ("", "cd"),
    "cr": ("", "cr"),
    "name": ("", "fullname name objectname satellite satname object designation numname"),
    "id": ("", "pdes id objectid noradcatid spkid number num principaldesig"),
    "body": ("", "body centername center centre centralbody"),
    "frame": ("", "frame refframe referenceframe"),
    "scale": ("", "timesystem timescale"),
    "equinox": ("", "equinox"),
    "status": ("", "status"),
}
_HEADINGS = {
    heading: (quantity, rank)
    for quantity, (_, headings) in _QUANTITIES.items()
    for rank, heading in enumerate(headings.split())
}
_DATE_WORD = re.compile(
    r"(m?jd\d*)?(utcg?|tai|tt|tdb|tdt|et|gpst?|gmt)?|cal|iso|1950|2000|"
    rf"{OTHER_SCALES.pattern}",
    re.I,
)
_MAY_REPEAT = ("name", "id", "epoch", "tp", "status")  # the best of several is taken
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]")


class Column(NamedTuple):
    """A column, with the unit that its heading states, if any. A lower `rank` is preferred."""

    quantity: str
    place: int
    heading: str
    unit: str
    rank: int = 0

    @property
    def base_unit(self) -> str:
        """The unit that its values are turned to: "km", "km/s", "rad", "kg", "m2", or else ""."""
        return {"deg": "rad", _DATE: ""}.get(usual := _QUANTITIES[self.quantity][0], usual)

    def factor(self, line: int, length: str = "km") -> float:
        """What turns its numbers into km, s, kg, m² and radians. A bare length is in `length`."""
        usual = _QUANTITIES[self.quantity][0]
        if not usual and self.unit in ("", "-", "1", "none", "unitless", "dimensionless", "nd"):
            return 1.0
        unit = self.unit or (length if usual == "km" else usual)
        size = conversion_factor(unit, self.base_unit) if usual else None
        if size is None:
            fix = f"give it in {usual}" if usual else "it must be a plain number"
            raise Malformed(line, f"{quoted(self.heading)} is in {quoted(unit)}: {fix}")
        return size


def score(header: list[str]) -> int:
    """How much a row looks like the header of a table of orbits; 0 if not at all."""
    count = len({column.quantity for column in _columns(header[:500])})
    return count if count >= 3 else 0


def identify(header: list[str], line: int) -> dict[str, Column]:
    """The columns that are used, by quantity: a whole state or set of elements, and any extras."""
    found: dict[str, Column] = {}
    repeats = []
    for column in sorted(_columns(header), key=_preference):
        first = found.setdefault(column.quantity, column)
        if first != column and column.quantity not in _MAY_REPEAT:
            repeats.append((first, column))
    # A state or a set of elements, as groups of which one quantity each is needed.
    options: list[list[tuple[str, ...]]] = [
        [(x,) for x in CARTESIAN],
        [SIZES, ("e",), ("i",), ("raan",), ("argp",), PHASES],
    ]
    absent = [[group[0] for group in o if found.keys().isdisjoint(group)] for o in options]
    if all(absent):
        raise Malformed(line, _lacking(min(absent, key=len), header, found))
    used = options[0] if not absent[0] else options[1]
    chosen = {next(x for x in group if x in found) for group in used}
    if not absent[0] and "e" in found:
        del found["e"]
    if "a" in chosen and "p" in found and found["p"].unit:  # p also suits a parabola
        chosen.add("p")
    if "a" in chosen and "q" in found:
        chosen.add("q")
    if "tp" in found and "e" in chosen:
        chosen.add("tp")
    unused = {x for option in options for group in option for x in group} - chosen
    for first, second in repeats:
        if first.quantity not in unused and first.unit == second.unit:
            names = f"{quoted(first.heading)} and {quoted(second.heading)}"
            raise Malformed(line, f"the columns {names} say the same thing: keep one")
    return {quantity: column for quantity, column in found.items() if quantity not in unused}


def _preference(column: Column) -> tuple[bool, int, bool]:
    """Of several dates, one in a scale that is read, and a number before a calendar date."""
    return bool(OTHER_SCALES.search(column.unit)), column.rank, "cal" in column.unit


def with_units(header: list[str], units: list[str], line: int) -> list[str]:
    """The headings, with the units of a row under them."""
    stated = {column.place: column for column in _columns(header) if column.unit}
    headings = []
    for place, (heading, unit) in enumerate(zip(header, units, strict=True)):
        column = stated.get(place)
        if column and column.base_unit and unit.strip("-"):
            repeats = unit.lower() in column.unit.split()
            if not repeats and column.factor(line) != column._replace(unit=unit.lower()).factor(
                line
            ):
                raise Malformed(line, f"{quoted(heading)} has the unit {quoted(unit)} under it")
            unit = ""
        headings.append(f"{heading} ({unit})" if unit.strip("-") else heading)
    return headings


def _columns(header: list[str]) -> list[Column]:
    columns = [_column(place, heading) for place, heading in enumerate(header)]
    known = [column for column in columns if column]
    if "e" in header:  # among small letters, Q is the aphelion distance
        known = [column for column in known if not re.match(r"Q(?![A-Za-z])", column.heading)]
    # Only its case tells Omega, the node, from omega.
    if not any(c.quantity == "raan" for c in known):
        known = [
            c._replace(quantity="raan") if c.heading.startswith(("Omega", "OMEGA", "Ω")) else c
            for c in known
        ]
    return known


def _column(place: int, heading: str) -> Column | None:
    """The longest run of first words that names a quantity, if the rest can be its unit."""
    text = heading.lower() if len(heading) < 80 else ""
    bracketed = _BRACKETED.fullmatch(text)
    words = re.findall(r"[^\W_]+|°", bracketed[1] if bracketed else text)
    stated = bracketed[2].strip() if bracketed else ""
    if words and re.fullmatch(r"m?jd\d*(utc|tai|tt|tdb)?|utc", words[0]):
        words = ["epoch", *re.findall(r"m?jd\d*|.+", words[0]), *words[1:]]
    for cut in range(len(words), 0, -1):
        if (known := _HEADINGS.get("".join(words[:cut]))) is None:
            continue
        quantity, rank = known
        usual, rest = _QUANTITIES[quantity][0], words[cut:]
        unit = " ".join([*rest, stated]).strip()
        if usual == _DATE:
            fits = "j2000" in rest or all(map(_DATE_WORD.fullmatch, rest))
            fits &= quantity != "clock" or unit != "s"
        elif usual and rest:
            fits = conversion_factor(unit, usual) is not None
        else:
            fits = not rest and not (words == ["m"] and stated == "kg")
        if fits:
            return Column(quantity, place, heading, unit, rank)
    return None


def _lacking(absent: list[str], header: list[str], found: dict[str, Column]) -> str:
    """The message for a header that lacks these quantities."""
    suffixes = {"km": "_km", "km/s": "_km_s", "deg": "_deg", "": ""}
    names = [x + suffixes[_QUANTITIES[x][0]] for x in absent]
    strange = {h.lower(): h for h in header if h not in {c.heading for c in found.values()}}
    near = difflib.get_close_matches(names[0], strange, n=1)
    hint = f" (is {quoted(strange[near[0]])} meant for it?)" if near else ""
    return (
        f"the header lacks {names[0]}{hint}{''.join(f', {name}' for name in names[1:])}. A table "
        "of orbits has the columns x_km, y_km, z_km, vx_km_s, vy_km_s, vz_km_s, or else a_km, e, "
        "i_deg, raan_deg, argp_deg, nu_deg"
    )
