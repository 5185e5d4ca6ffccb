"""The keys of `[propagate]`."""

from typing import Any

from jaxosc.base.errors import InputError
from jaxosc.scenario.fields import (
    Choice,
    Date,
    Either,
    File,
    Flag,
    ListOf,
    Quantity,
    Table,
    Vector,
    at_most_one,
)

ALONG = {"along_velocity": 1.0, "against_velocity": -1.0}
THRUST_KEYS = ("steering", "thrust", "acceleration", "profile")

_LAWS = Choice((*ALONG, "qlaw", "edelbaum", "element"))
_HEIGHT, _TIME = Quantity("length", "non-negative"), Quantity("time", "positive")
_OPTIONS = {"effectivity": ("qlaw", "element"), "lowest_pericentre_height": ("qlaw",)}


def _check_steering(values: dict[str, Any]) -> None:
    for key, laws in _OPTIONS.items():
        if key in values and values["law"] not in laws:
            raise InputError(f"{key} is for the law {' or '.join(laws)}. Leave it out.")


def _check(values: dict[str, Any]) -> None:
    at_most_one(values, "duration", "until")
    at_most_one(values, *THRUST_KEYS)
    if "over" in values and "profile" not in values:
        raise InputError("over says how a profile is replayed, but there is no profile.")


_STEERING = Table(
    {
        "law": _LAWS,
        "effectivity": Quantity("number", "non-negative"),
        "lowest_pericentre_height": _HEIGHT,
    },
    required=("law",),
    check=_check_steering,
)
_IMPULSE = Table(
    {
        "time": Quantity("time"),
        "delta_v": Vector("speed"),
        "axes": Choice(("stw", "tnw", "inertial")),
    },
    required=("time", "delta_v"),
)
_ACTIVITIES = ListOf(Choice(("low", "mean", "high")))
LIFETIME = Either(
    Flag(), table=Table({"height": _HEIGHT, "horizon": _TIME, "activity": _ACTIVITIES})
)
SECTION = Table(
    {
        "duration": Quantity("time"),
        "until": Date(),
        "step": _TIME,
        "tolerance": Quantity("number", "positive"),
        "stop_height": _HEIGHT,
        "steering": Either(_LAWS, table=_STEERING),
        "thrust": Vector("force"),
        "acceleration": Vector("acceleration"),
        "profile": File(),
        "over": Choice(("time", "longitude")),
        "impulses": ListOf(_IMPULSE),
        "lifetime": LIFETIME,
        "eop": File(names=("iers",)),
    },
    check=_check,
)
