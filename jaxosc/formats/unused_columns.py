"""What a table says outside the columns that are known by name: in other columns, and in remarks.

A column that would change the meaning of the orbits is adopted or refused. The rest are listed.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from jaxosc.base.errors import InputError
from jaxosc.formats.columns import Column
from jaxosc.formats.dates import OTHER_SCALES
from jaxosc.formats.delimited import Table
from jaxosc.formats.records import Document
from jaxosc.formats.text import MAX_WORD, Malformed, printable, quoted, squeezed
from jaxosc.formats.units import conversion_factor
from jaxosc.sky.names import BODY_NAMES, frame_name
from jaxosc.sky.timescales import scale_name

_MOST_LISTED = 12  # headings in the note of ignored columns
_MOST_VALUES = 20  # distinct values by which a column is judged
# Patterns for headings, in lower case and without spaces or punctuation.
_OF_SOMETHING_ELSE = re.compile(
    "target|dest|arriv|third|perturb|attitude|cov|thrust|burn|man(oe|e)u|launch|decay|reentry|"
    "creat|updat|obs|lt[ad]n"
)
_OF_AN_OUTPUT = re.compile("output")  # "output frame" may or may not be the table's own
_FRAME = re.compile("(?<!time)(?<!air)frame$|framename|coord.*sys|ref.*(sys|plane)|^crs$")
_PERHAPS_FRAME = re.compile("frame|coord|sys|axes|plane|^ref|^cs$")
_SCALE = re.compile("(time|epoch|date).*(sys|scale|zone|standard)|^tz$")
_PERHAPS_SCALE = re.compile("time|scale|epoch|date|clock")
_BODY = re.compile("cent(er|re|ral)|primary|attractor|^about|^wrt")
_UNITS = re.compile(r"((len|dist|pos|vel|speed|ang|state|mass|area)\w*)?units?(sys|$)")
_OFFSET = re.compile("(utc|gmt|tz|zone).*offset|offset.*(utc|gmt)")
_THEORY = re.compile("element|theory|type|kind|mean|model")
# Patterns for cells.
_OTHER_FRAMES = re.compile(r"eci|inertial|b1950|lvlh|\w+fixed|earth(mj|icr)\w+|iau_\w+", re.I)
_OTHER_UNITS = re.compile("si|mks|ft|feet|ft/s|mi|nmi|er|du|lb|canonical|imperial", re.I)
_MEAN = re.compile(r"mean\b.*|sgp4.*|dsst|brouwer.*|kozai.*|tle", re.I)
# Frames and time scales that are also an owner, a country, a slot or a constellation.
_HOMONYMS = re.compile("mod|tod|tt|et|a1|bdt|ist|est|local", re.I)
_YES, _NO = re.compile("true|yes|y|1", re.I), re.compile("false|no|n|0", re.I)
_DATE_OR_HOUR = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?:\d\d(:.*)?")
_CENTRE_IS = r"(?:cent(?:er|re|ral)(?:.?(?:name|body))?|body|origin) *[:=] *"
# For each default that may be in force, the words by which a remark would contradict it.
_REMARKS = (
    ("frame", r"TOD|MOD|(?i:itrf\w*|ece?f|teme|b1950|earth.fixed|(?:true|mean).of.date)"),
    ("equator", r"(?i:ecliptic)"),
    ("ecliptic", r"ICRF|EME2000|(?i:equatorial)"),
    ("scale", r"TAI|TT|TC[BG]|(?i:tdb|ut1|gpst|(?:gps|local) time)"),
    ("scale", r"(?i:time.?(?:system|scale)\W{1,4}gps)"),
    ("earth", r"(?i:(?:helio|seleno|areo|bary)centric|(?:sun|moon|mars).cent(?:e?red|ered))"),
    *(
        (usual, rf"(?i:{_CENTRE_IS}(?!{usual})(?:{'|'.join(BODY_NAMES)}))")
        for usual in ("earth", "sun")
    ),
    ("sun", r"(?i:(?:geo|bary)centric)"),
    ("units", r"(?i:met(?:re|er)s|radians?|rad|m/s|AU|feet)|(?<=[(\[])m(?=[)\]])|(?<=in )m"),
    ("elements", r"(?i:mean (?:orbital |keplerian )?elements)"),
    ("epoch", r"(?i:epoch)\W{1,4}(?:M?JD\W{0,3})?\d{4}[-\d.:T]*"),
)


class _Unused(NamedTuple):
    """A column that is not known by name, with its `squeezed` heading and some distinct values."""

    place: int
    heading: str
    key: str
    values: list[str]
    line: int

    def mostly(self, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(value)) for value in self.values) >= len(self.values)

    def refusal(self, value: str, what: str, fix: str) -> Malformed:
        holds = f"the column {quoted(self.heading)} holds {quoted(value)}"
        return Malformed(self.line, f"{holds}, which looks like {what}: {fix}")


def adopt(table: Table, columns: dict[str, Column]) -> None:
    """Add to `columns` a frame, a time scale or a body under a heading of the user's own."""
    for column in _unused(table, columns):
        place, heading, key, values, _ = column
        if "frame" in key and "epoch" in key:
            raise column.refusal(values[0], "a frame's epoch", "use an OPM, or delete it")
        if _OF_AN_OUTPUT.search(key):
            continue
        named = any(value[0].isalpha() for value in values)
        named &= not {"cartesian", "keplerian"} & set(map(str.lower, values))
        for quantity, surely, perhaps, test in (
            ("scale", _SCALE.search(key), _PERHAPS_SCALE, _is_scale),
            ("frame", _FRAME.search(key) and named, _PERHAPS_FRAME, _is_frame),
            ("body", False, _BODY, _is_body),
        ):
            if surely or (perhaps.search(key) and column.mostly(test)):
                columns.setdefault(quantity, Column(quantity, place, heading, ""))
                break


def check(
    table: Table, columns: dict[str, Column], length: str, heliocentric: bool, document: Document
) -> None:
    """Refuse, warn of or list the columns that are not used. A bare length is in `length`."""
    factors: dict[str, set[float]] = {}  # of the units in use, by base unit
    for used in columns.values():
        if used.base_unit:
            factors.setdefault(used.base_unit, set()).add(used.factor(table.line, length))
    for column in _unused(table, columns):
        doubt = _other_frame_or_scale(column, columns, heliocentric)
        _require_harmless(column, columns, factors)
        if doubt := doubt or _doubt(column, columns, heliocentric):
            document.warn(f"The column {quoted(column.heading)} is not used, but {doubt}.")
    taken = {column.place for column in columns.values()}
    if ignored := [printable(h)[:30] for n, h in enumerate(table.header) if h and n not in taken]:
        more = len(ignored) - _MOST_LISTED
        names = ", ".join(ignored[:_MOST_LISTED]) + f" and {more} more" * (more > 0)
        document.note(f"These columns are ignored: {names}.")


def _unused(table: Table, columns: dict[str, Column]) -> Iterator[_Unused]:
    """The unused columns that are not empty, and that may be about the orbit itself."""
    taken = {column.place for column in columns.values()}
    for place, heading in enumerate(table.header):
        key = squeezed(heading[:80])
        if place not in taken and not _OF_SOMETHING_ELSE.search(key):
            values = list(dict.fromkeys(cell[:MAX_WORD] for cell in table.column(place) if cell))
            if values:
                yield _Unused(place, heading, key, values[:_MOST_VALUES], table.line)


def _other_frame_or_scale(column: _Unused, columns: dict[str, Column], heliocentric: bool) -> str:
    """Refuse a column of frames or time scales other than the default, or say why it may be one."""
    usual_frame = "(?i).*ecli.*" if heliocentric else r"(?i)[gi]cr[fs]|(eme)?j?2000|eci|inertial"
    usual_scale = "(?i)gps|" + ("tdb|tt" if heliocentric else "utc|gmt|z")  # GPS: a constellation
    for quantity, test, usual, what, heading in (
        ("frame", _is_frame, usual_frame, "a frame", "frame"),
        ("scale", _is_scale, usual_scale, "a time scale", "time_system"),
    ):
        other = [value for value in column.values if test(value) and not re.fullmatch(usual, value)]
        if other and quantity not in columns and column.mostly(test):
            if all(map(_HOMONYMS.fullmatch, other)) or _OF_AN_OUTPUT.search(column.key):
                return f"{quoted(other[0])} is {what}: if it is the orbits', name it {heading}"
            raise column.refusal(other[0], what, f"name it {heading}, or delete it")
    return ""


def _require_harmless(
    column: _Unused, columns: dict[str, Column], factors: dict[str, set[float]]
) -> None:
    """Refuse a column of time zones, of mean-element theories, or of units not in use."""
    key, values = column.key, column.values
    offsets = [value for value in values if re.search("[1-9]", value)]
    if offsets and "epoch" in columns and _OFFSET.search(key):
        raise column.refusal(offsets[0], "a time zone", "give dates in UTC, and delete it")
    of_anomaly = "anom" in key and "mean_anomaly" in columns
    mean = list(filter(_MEAN.fullmatch, values))
    if mean and "e" in columns and _THEORY.search(key) and not of_anomaly:
        raise column.refusal(mean[0], "a mean theory", "give osculating ones, or an OMM")
    if not _UNITS.match(key):
        return
    for unit in (unit for value in values for unit in re.split(r"[\s,;&]+", value)):
        stated = [(conversion_factor(unit, base), used) for base, used in factors.items()]
        if _OTHER_UNITS.fullmatch(unit) or any(x and x not in used for x, used in stated):
            raise column.refusal(unit, "a unit", "put units in the headings, as in x_m")


def _doubt(column: _Unused, columns: dict[str, Column], heliocentric: bool) -> str:
    """Why a column may matter to the orbits though it is ignored; "" if there is no reason."""
    key, values, centre = column.key, column.values, "sun" if heliocentric else "earth"
    if "body" not in columns and column.mostly(_is_body) and {*map(str.lower, values)} != {centre}:
        return "it names bodies: if those are the centres, name it body"
    if re.match("(mu|gm)(k?m3|$)", key) and not heliocentric:
        return "" if re.match(r"3\.?986", values[0]) else "it may be the central body's: give that"
    if key == "bstar" and "e" in columns:
        return "B* goes with a TLE's mean elements, and these are taken as osculating"
    says_mean = {"mean": _YES, "osculating": _NO}.get(key.removeprefix("is"), _MEAN).fullmatch
    if "e" in columns and "anom" not in key and any(map(says_mean, values)):
        return "it may say that the elements are mean ones, and these are taken as osculating"
    dated = column.mostly(_DATE_OR_HOUR.fullmatch)
    if columns.keys().isdisjoint(("epoch", "tp")) and (dated or re.search("epoch|jd|julian", key)):
        return "it may date the orbits: if so, name it epoch, or epoch_mjd"
    if dated and ":" in values[0][:3] and "epoch" in columns and "clock" not in columns:
        return "it may be the hour of the date: if so, name it time"
    return ""


def warn_of_remarks(
    table: Table, columns: dict[str, Column], heliocentric: bool, document: Document
) -> None:
    """Warn of a title, a comment or a footer that contradicts a default that was applied."""
    bare = not heliocentric and any(
        not columns[x].unit for x in ("x", "vx", "a", "i") if x in columns
    )
    in_force = {
        "frame": "frame" not in columns,
        "ecliptic" if heliocentric else "equator": "frame" not in columns,
        "scale": "scale" not in columns and not heliocentric and "epoch" in columns,
        "sun" if heliocentric else "earth": "body" not in columns,
        "units": bare,
        "elements": "e" in columns,
        "epoch": "epoch" not in columns and "tp" not in columns,
    }
    headings = " ".join(table.header).upper()
    for line, remark in table.remarks:
        for default, pattern in _REMARKS:
            found = in_force.get(default) and re.search(rf"\b(?:{pattern})\b", remark[:500])
            if found and not (default == "scale" and found[0] in headings):
                document.warn(
                    f"The remark at line {line} says {quoted(found[0])}, but remarks are not read. "
                    "If that is true of the orbits, say so in a heading, a column or an option."
                )


def _known(name: Callable[[str], str], text: str) -> bool:
    try:
        return bool(name(text))
    except InputError:
        return False


def _is_frame(text: str) -> bool:
    return text[0].isalpha() and (_known(frame_name, text) or bool(_OTHER_FRAMES.fullmatch(text)))


def _is_scale(text: str) -> bool:
    return len(text) > 1 and (_known(scale_name, text) or bool(OTHER_SCALES.fullmatch(text)))


def _is_body(text: str) -> bool:
    return text.lower() in BODY_NAMES or "barycent" in text.lower()
