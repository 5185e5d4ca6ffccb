"""The keys of `[scan]`."""

import math
from dataclasses import dataclass
from typing import Any

from jaxosc.base.errors import InputError
from jaxosc.scenario.ends import FOLLOWED, MOTION, TARGET, check_motion
from jaxosc.scenario.fields import (
    Choice,
    Date,
    Either,
    Field,
    File,
    ListOf,
    Place,
    Quantity,
    Table,
    Text,
    Whole,
    at_most_one,
)

_MOST = 100_000  # values on one axis


@dataclass(frozen=True)
class _Axis(Field):
    """A list of values, or `{ from, to, count }` or `{ from, to, step }`; read as a list."""

    value: Field
    dimension: str

    def convert(self, value: Any, place: Place) -> list[float]:
        if value == []:
            raise place.refuse(value, "it needs at least one value.")
        if isinstance(value, list):
            return ListOf(self.value).read(value, place)
        if not isinstance(value, dict):
            return [self.value.read(value, place)]
        fields = {"from": self.value, "to": self.value, "count": Whole(2, _MOST)}
        fields["step"] = Quantity(self.dimension, "positive")
        span = Table(fields, ("from", "to"), _check_span).read(value, place)
        first, width = span["from"], span["to"] - span["from"]
        step = span["step"] if "step" in span else width / (span["count"] - 1)
        return [first + n * step for n in range(1 + math.floor(width / step + 1e-6))]


def _check_span(span: dict[str, Any]) -> None:
    at_most_one(span, "count", "step")
    if span["to"] <= span["from"]:
        raise InputError("to must be above from.")
    if "count" not in span and "step" not in span:
        raise InputError("a range needs a count or a step.")
    if "step" in span and (span["to"] - span["from"]) / span["step"] > _MOST:
        raise InputError(f"the step gives more than {_MOST:,} values. Does it lack a unit?")


class _Named(Field):
    """A table like `[target]`, with a `name`; or a planet's name. Read as (name, table)."""

    def convert(self, value: Any, place: Place) -> tuple[str, dict[str, Any]]:
        table = dict(value) if isinstance(value, dict) else {"body": value}
        name = table.get("name") if "file" in table else table.pop("name", None)
        target = TARGET.read(table, place)
        name = (
            target.get("name") or name or target.get("body") or f"target {int(place.keys[-1]) + 1}"
        )
        return Text().read(name, place.at("name")), target


def _numbers(dimension: str) -> _Axis:
    return _Axis(Quantity(dimension, "positive"), dimension)


NUMBERS = {
    "duration": _numbers("time"),
    "thrust": _numbers("force"),
    "isp": _numbers("time"),
    "mass": _numbers("mass"),
    "excess_speed": _numbers("speed"),
}
_FROM_FILE = Table(
    {
        "file": File(),
        "names": ListOf(Text()),
        "first": Whole(1),
        **MOTION,
        "motion": Choice(("kepler", "drifting", *FOLLOWED)),
    },
    ("file",),
    check_motion,
)
SECTION = Table(
    {
        "targets": Either(File(), list=ListOf(_Named()), table=_FROM_FILE),
        "departure": _Axis(Date(), "time"),
        **NUMBERS,
        "verify": Whole(0, 1000),
    }
)
