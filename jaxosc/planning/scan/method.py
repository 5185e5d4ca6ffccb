"""Which optimiser takes a cell."""

from typing import NamedTuple

from jaxosc.transfer.averaged.solve import SUPPORTED
from jaxosc.transfer.estimate import estimate
from jaxosc.transfer.problem import Transfer

_MOST_REVOLUTIONS = 20  # beyond this the averaged method is the quicker
_MESHES, _DENSITY = (64, 128, 320), 14  # few, since each is compiled; intervals in a revolution


class Method(NamedTuple):
    """Cells with the same one share their compiled programs.

    Attributes:
        name: "direct", in a batch and on a mesh of so many `knots`; or, one cell at a time,
            "averaged" or "full".
    """

    name: str
    knots: int = 0


def method_for(problem: Transfer) -> Method:
    """The quickest that can take a transfer like this one."""
    size, features = estimate(problem), problem.features()
    if size.revolutions > _MOST_REVOLUTIONS:
        power_varies = "solar_power" in features and problem.body.name == "sun"
        averages = size.closed and features <= SUPPORTED and not power_varies
        return Method("averaged" if averages else "full")
    if "shortest_burn" in features or (problem.timing == "free" and problem.objective != "time"):
        return Method("full")
    return Method("direct", next(x for x in _MESHES if x >= _DENSITY * size.revolutions))
