"""The forces that a scenario or a command can name, and their options."""

from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.scenario.fields import (
    Choice,
    Date,
    Either,
    Field,
    File,
    Flag,
    Invalid,
    ListOf,
    Place,
    Quantity,
    Table,
    Vector,
    Whole,
    at_most_one,
    suggestion,
)
from jaxosc.sky.names import BODY_NAMES

OBLATENESS = ("j2", "zonal", "gravity")
EPHEMERIS = File(names=("de440",))

_NUMBER, _POSITIVE = Quantity("number"), Quantity("number", "positive")
_SERIES = Either(Quantity("number", "non-negative"), list=ListOf(Quantity("number")))
_SURFACE = {"area": Quantity("area", "positive"), "mass": Quantity("mass", "positive")}
ACTIVITY = Table(
    {"f107": _SERIES, "ap": _SERIES, "f107_mean": _SERIES, "dates": ListOf(Date())},
    required=("f107", "ap"),
)


def _check_activity(values: Json) -> None:
    for key in ACTIVITY.fields:
        at_most_one(values, "file", key)
    if "file" not in values and (absent := [x for x in ACTIVITY.required if x not in values]):
        example = 'file = "SW-All.csv"'
        raise InputError(f"activity needs {absent[0]}, or CelesTrak's space weather, as {example}.")


_ACTIVITY_OR_FILE = Table({**ACTIVITY.fields, "file": File()}, check=_check_activity)
ATMOSPHERE = Table(
    {
        "density": Quantity("density", "positive"),
        "height": Quantity("length"),
        "scale_height": Quantity("length", "positive"),
    },
    required=("density",),
)


def _check_gravity(values: Json) -> None:
    inline = ("mu", "radius", "c", "s")
    if "file" in values:
        for key in inline:
            at_most_one(values, "file", key)
    elif not all(key in values for key in inline) or "degree" in values or "order" in values:
        raise InputError('gravity needs an ICGEM file, as in file = "egm2008.gfc", degree = 8.')
    elif len({len(x) for x in (*values["c"], *values["s"])}) != 1:
        raise InputError("every row of c and s must have the same length.")


FORCES: dict[str, Table] = {
    "j2": Table({}),
    "zonal": Table(
        {"degree": Whole(2, 360), "coefficients": ListOf(_NUMBER)},
        check=lambda values: at_most_one(values, "degree", "coefficients"),
    ),
    "gravity": Table(
        {
            "file": File(),
            "degree": Whole(2, 360),
            "order": Whole(0, 360),
            "eop": File(names=("iers",)),
            "mu": Quantity("mu", "positive"),
            "radius": Quantity("length", "positive"),
            "c": ListOf(ListOf(_NUMBER)),
            "s": ListOf(ListOf(_NUMBER)),
        },
        check=_check_gravity,
    ),
    "drag": Table(
        {
            **_SURFACE,
            "cd": _POSITIVE,
            "atmosphere": Either(Choice(("table", "nrlmsis")), table=ATMOSPHERE),
            "activity": Either(Choice(("low", "mean", "high")), table=_ACTIVITY_OR_FILE),
            "rotating": Flag(),
        }
    ),
    "radiation": Table(
        {
            **_SURFACE,
            "cr": _POSITIVE,
            "shadow": Choice(("conical", "cylindrical", "none")),
            "sun": Vector("number"),
        }
    ),
    "eclipse": Table(
        {"shadow": Choice(("conical", "cylindrical", "umbra")), "sun": Vector("number")}
    ),
    **dict.fromkeys(BODY_NAMES, Table({"mu": Quantity("mu", "positive"), "ephemeris": EPHEMERIS})),
}


class Forces(Field):
    """A list of names and inline tables, each read as a dict of its `name` and its options."""

    def convert(self, value: object, place: Place) -> list[Json]:
        if not isinstance(value, list):
            raise place.refuse(value, 'it must be a list, such as ["j2", "eclipse"].')
        entries = [_entry(item, place.at(n)) for n, item in enumerate(value)]
        seen: dict[str, str] = {}
        for name in (entry["name"] for entry in entries):
            effect = "j2" if name in OBLATENESS else name
            if effect in seen:
                both = f"{name} twice" if seen[effect] == name else f"{seen[effect]} and {name}"
                raise Invalid(place, f"{place} has {both}, which counts {effect} twice. Keep one.")
            seen[effect] = name
        return entries

    def write(self, value: list[Json]) -> list[Json]:
        return [Table({"name": Field(), **FORCES[x["name"]].fields}).write(x) for x in value]


def _entry(item: object, place: Place) -> Json:
    options = dict(item) if isinstance(item, dict) else {"name": item}
    if "name" not in options:
        meant = next((key for key in options if suggestion(key, ["name"])), None)
        hint = f" Did you mean 'name' for {meant!r}?" if meant else ""
        example = '{ name = "drag", activity = "high" }'
        raise Invalid(place, f"{place} has no name. Write it as {example}.{hint}")
    name = Choice(FORCES).read(options.pop("name"), place)
    return {"name": name, **FORCES[name].read(options, place)}


def parse_forces(text: str) -> list[Json]:
    """The entries for names with commas between them, or for "none"."""
    names = [name.strip() for name in text.split(",") if name.strip()]
    return Forces().read([] if text.strip().lower() == "none" else names, Place(("--forces",)))
