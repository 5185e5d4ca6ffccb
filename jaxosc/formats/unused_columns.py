"""What a table says outside the columns that are known by name: in other columns, and in remarks.

A column that would change the meaning of the orbits is taken up or refused. The rest are listed.
"""

import re
from collections.abc import Callable, Collection

from jaxosc.base.errors import InputError
from jaxosc.formats.columns import Column
from jaxosc.formats.delimited import Table
from jaxosc.formats.measures import unit_size
from jaxosc.formats.records import Document
from jaxosc.formats.table_dates import OTHER_SCALES
from jaxosc.formats.text import Malformed, printable, quoted
from jaxosc.sky.names import BODY_NAMES, frame_name
from jaxosc.sky.timescales import scale_name

_MOST_LISTED = 12
# Headings, without spaces or punctuation.
_OF_SOMETHING_ELSE = re.compile(
    "target|dest|arriv|third|perturb|attitude|cov|thrust|burn|man(oe|e)u|launch|decay|reentry|"
    "creat|updat|obs|lt[ad]n"
)
_OF_AN_OUTPUT = re.compile("output")  # that of the table's writer, or one that is asked for
_FRAME = re.compile("(?<!time)(?<!air)frame$|framename|coord.*sys|ref.*(sys|plane)|^crs$")
_PERHAPS_FRAME = re.compile("frame|coord|sys|axes|plane|^ref|^cs$")
_SCALE = re.compile("(time|epoch|date).*(sys|scale|zone|standard)|^tz$")
_PERHAPS_SCALE = re.compile("time|scale|epoch|date|clock")
_BODY = re.compile("cent(er|re|ral)|primary|attractor|^about|^wrt")
_UNITS = re.compile(r"((len|dist|pos|vel|speed|ang|state|mass|area)\w*)?units?(sys|$)")
_OFFSET = re.compile("(utc|gmt|tz|zone).*offset|offset.*(utc|gmt)")
_THEORY = re.compile("element|theory|type|kind|mean|model")
# Cells.
_OTHER_FRAMES = re.compile(r"eci|inertial|b1950|lvlh|\w+fixed|earth(mj|icr)\w+|iau_\w+", re.I)
_OTHER_UNITS = re.compile("si|mks|ft|feet|ft/s|mi|nmi|er|du|lb|canonical|imperial", re.I)
_MEAN = re.compile(r"mean\b.*|sgp4.*|dsst|brouwer.*|kozai.*|tle", re.I)
# Frames and time scales that are also an owner, a country, a slot or a constellation.
_HOMONYMS = re.compile("mod|tod|tt|et|a1|bdt|ist|est|local", re.I)
_YES, _NO = re.compile("true|yes|y|1", re.I), re.compile("false|no|n|0", re.I)
_DATE_OR_HOUR = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?:\d\d(:.*)?")
_CENTRE_IS = r"(?:cent(?:er|re|ral)(?:.?(?:name|body))?|body|origin) *[:=] *"
# In a remark: what it would settle, and the words that differ from what is assumed.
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


def take_up(table: Table, columns: dict[str, Column]) -> None:
    """Add to `columns` a frame, a time scale or a body under a heading of the user's own."""
    for place, key, values in _unused(table, columns):
        if "frame" in key and "epoch" in key:
            raise _refusal(table, place, values, "a frame's epoch", "use an OPM, or delete it")
        if _OF_AN_OUTPUT.search(key):
            continue
        named = any(value[0].isalpha() for value in values)
        named &= not {"cartesian", "keplerian"} & set(map(str.lower, values))
        for quantity, surely, perhaps, test in (
            ("scale", _SCALE.search(key), _PERHAPS_SCALE, _is_scale),
            ("frame", _FRAME.search(key) and named, _PERHAPS_FRAME, _is_frame),
            ("body", False, _BODY, _is_body),
        ):
            if surely or (perhaps.search(key) and _most(test, values)):
                columns.setdefault(quantity, Column(quantity, place, table.header[place], ""))
                break


def account_for(
    table: Table,
    columns: dict[str, Column],
    sizes: dict[str, set[float]],
    heliocentric: bool,
    document: Document,
) -> None:
    """Refuse, warn of or list what is not used. `sizes` are those of the units in use, by "km",
    "km/s", "rad", "kg" and "m2"."""
    for place, key, values in _unused(table, columns):
        doubt = _other_setting(table, place, key, values, columns, heliocentric)
        _require_harmless(table, place, key, values, columns)
        if _UNITS.match(key):
            _require_same_units(table, place, values, sizes)
        if doubt := doubt or _doubt(key, values, columns, heliocentric):
            document.warn(f"The column {quoted(table.header[place])} is not used, but {doubt}.")
    taken = {column.place for column in columns.values()}
    if ignored := [printable(h)[:30] for n, h in enumerate(table.header) if h and n not in taken]:
        more = len(ignored) - _MOST_LISTED
        names = ", ".join(ignored[:_MOST_LISTED]) + f" and {more} more" * (more > 0)
        document.note(f"These columns are ignored: {names}.")


def _unused(table: Table, columns: dict[str, Column]) -> list[tuple[int, str, list[str]]]:
    """Place, bare heading and distinct values of each unused column that may be of the orbit."""
    taken, found = {column.place for column in columns.values()}, []
    for place, heading in enumerate(table.header):
        key = re.sub(r"[\W_]", "", heading[:80].lower())
        if place not in taken and not _OF_SOMETHING_ELSE.search(key):
            values = list(dict.fromkeys(cell[:48] for cell in table.column(place) if cell))
            found += [(place, key, values[:20])] * bool(values)
    return found


def _other_setting(
    table: Table,
    place: int,
    key: str,
    values: list[str],
    columns: dict[str, Column],
    heliocentric: bool,
) -> str:
    """Refuse a column of other frames or time scales, or say why it may be one."""
    usual_frame = "(?i).*ecli.*" if heliocentric else r"(?i)[gi]cr[fs]|(eme)?j?2000|eci|inertial"
    usual_scale = "(?i)gps|" + ("tdb|tt" if heliocentric else "utc|gmt|z")  # GPS: a constellation
    for quantity, test, usual, what, heading in (
        ("frame", _is_frame, usual_frame, "a frame", "frame"),
        ("scale", _is_scale, usual_scale, "a time scale", "time_system"),
    ):
        other = [value for value in values if test(value) and not re.fullmatch(usual, value)]
        if other and quantity not in columns and _most(test, values):
            if all(map(_HOMONYMS.fullmatch, other)) or _OF_AN_OUTPUT.search(key):
                return f"{quoted(other[0])} is {what}: if it is the orbits', name it {heading}"
            raise _refusal(table, place, other, what, f"name it {heading}, or delete it")
    return ""


def _require_harmless(
    table: Table, place: int, key: str, values: list[str], columns: dict[str, Column]
) -> None:
    offsets = [value for value in values if re.search("[1-9]", value)]
    if offsets and "epoch" in columns and _OFFSET.search(key):
        raise _refusal(table, place, offsets, "a time zone", "give dates in UTC, and delete it")
    of_anomaly = "anom" in key and "mean_anomaly" in columns
    mean = list(filter(_MEAN.fullmatch, values))
    if mean and "e" in columns and _THEORY.search(key) and not of_anomaly:
        raise _refusal(table, place, mean, "a mean theory", "give osculating ones, or an OMM")


def _require_same_units(
    table: Table, place: int, values: list[str], sizes: dict[str, set[float]]
) -> None:
    for unit in (unit for value in values for unit in re.split(r"[\s,;&]+", value)):
        stated = [(unit_size(unit, like), used) for like, used in sizes.items()]
        if _OTHER_UNITS.fullmatch(unit) or any(size and size not in used for size, used in stated):
            raise _refusal(table, place, [unit], "a unit", "put units in the headings, as in x_m")


def _doubt(key: str, values: list[str], columns: dict[str, Column], heliocentric: bool) -> str:
    centre = "sun" if heliocentric else "earth"
    if "body" not in columns and _most(_is_body, values) and {*map(str.lower, values)} != {centre}:
        return "it names bodies: if those are the centres, name it body"
    if re.match("(mu|gm)(k?m3|$)", key) and not heliocentric:
        return "" if re.match(r"3\.?986", values[0]) else "it may be the central body's: give that"
    if key == "bstar" and "e" in columns:
        return "B* goes with a TLE's mean elements, and these are taken as osculating"
    says_mean = {"mean": _YES, "osculating": _NO}.get(key.removeprefix("is"), _MEAN).fullmatch
    if "e" in columns and "anom" not in key and any(map(says_mean, values)):
        return "it may say that the elements are mean ones, and these are taken as osculating"
    dated = _most(_DATE_OR_HOUR.fullmatch, values)
    if (
        "epoch" not in columns
        and "tp" not in columns
        and (dated or re.search("epoch|jd|julian", key))
    ):
        return "it may date the orbits: if so, name it epoch, or epoch_mjd"
    if dated and ":" in values[0][:3] and "epoch" in columns and "clock" not in columns:
        return "it may be the hour of the date: if so, name it time"
    return ""


def warn_of_remarks(
    table: Table, columns: dict[str, Column], heliocentric: bool, document: Document
) -> None:
    """Warn of a title, a comment or a footer that denies what is assumed. The rows are read."""
    bare = not heliocentric and any(
        not columns[x].unit for x in ("x", "vx", "a", "i") if x in columns
    )
    open_questions = {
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
        for question, pattern in _REMARKS:
            found = open_questions.get(question) and re.search(rf"\b(?:{pattern})\b", remark[:500])
            if found and not (question == "scale" and found[0] in headings):
                document.warn(
                    f"The remark at line {line} says {quoted(found[0])}, but remarks are not read. "
                    "If that is true of the orbits, say so in a heading, a column or an option."
                )


def _refusal(table: Table, place: int, values: list[str], what: str, fix: str) -> Malformed:
    heading, value = quoted(table.header[place]), quoted(values[0])
    return Malformed(
        table.line, f"the column {heading} holds {value}, which looks like {what}: {fix}"
    )


def _most(test: Callable[[str], object], values: Collection[str]) -> bool:
    return 2 * sum(bool(test(value)) for value in values) >= len(values)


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
