"""The keys of `[sensitivity]`."""

from jaxosc.base.errors import InputError
from jaxosc.scenario.fields import (
    Choice,
    Either,
    Field,
    File,
    Flag,
    ListOf,
    Quantity,
    Table,
    Whole,
)
from jaxosc.scenario.forces import FORCES

NUMBERS = {"isp": "engine.isp", "mu": "body.mu"}
"""The errors of a model's number, by their paths in `dispersion`."""

FORCE_ERRORS = tuple(name for name in FORCES if name != "eclipse")

_TIME = Quantity("time", "positive")


def _sigma(dimension: str, vector: bool = False) -> Field:
    one = Quantity(dimension, "non-negative")
    return Either(one, list=ListOf(one, 3)) if vector else one


def _lasting(dimension: str, vector: bool = False) -> Field:
    """A bias, or `{ bias, noise, correlation }` with either or both of the first two."""
    sigma = _sigma(dimension, vector)
    fields = {"bias": sigma, "noise": sigma, "correlation": _TIME}
    return Either(sigma, table=Table(fields, check=_check_lasting))


def _check_lasting(values: dict) -> None:
    if ("noise" in values) != ("correlation" in values) or not values:
        raise InputError(
            'give a bias, or a noise with its correlation, as in { noise = "1 %", '
            'correlation = "1 d" }, or all three.'
        )


ERRORS = Table(
    {
        "thrust": _lasting("number"),
        "pointing": _lasting("angle", vector=True),
        "acceleration": _lasting("acceleration", vector=True),
        **dict.fromkeys((*NUMBERS, *FORCE_ERRORS), _lasting("number")),
        "position": _sigma("length", vector=True),
        "velocity": _sigma("speed", vector=True),
        "covariance": ListOf(ListOf(Quantity("number"), 6), 6),
        "mass": _sigma("mass"),
    }
)
MISSED_THRUST = Table(
    {
        "outages": Either(_TIME, list=ListOf(_TIME)),
        "times": Either(Whole(1, 1000), list=ListOf(Quantity("time", "non-negative"))),
        "replan": Flag(),
        "delay": Quantity("time", "non-negative"),
        "reserve": Quantity("mass", "non-negative"),
    }
)
SECTION = Table(
    {
        "result": File(),
        "replay": Choice(("time", "longitude", "steering")),
        "samples": Whole(0, 2_000_000),
        "seed": Whole(0, 2**63 - 1),
        "errors": ERRORS,
        "missed_thrust": Either(Flag(), table=MISSED_THRUST),
    }
)
