"""What a constraint is: a smooth margin for the optimisers, and a check for the verifier."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.errors import InputError
from jaxosc.base.module import Model
from jaxosc.base.types import Json
from jaxosc.base.vector import Scalar
from jaxosc.compiler.compiling import bind
from jaxosc.dynamics.spacecraft import Spacecraft
from jaxosc.numerics.chunks import in_chunks
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.transfer.plan import plain

CHUNK = 1024  # samples in one compiled call


@dataclass(frozen=True)
class Check:
    """`value` may be at most `limit`, or if `floor` at least that. NaN never passes."""

    name: str
    value: Scalar
    limit: Scalar
    unit: str = ""
    floor: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value))
        object.__setattr__(self, "limit", float(self.limit))

    @property
    def passed(self) -> bool:
        return self.value >= self.limit if self.floor else self.value <= self.limit

    def record(self) -> Json:
        """The check as `result.json` holds it."""
        figures = {"name": self.name, "value": self.value, "limit": self.limit, "unit": self.unit}
        rule = "at least" if self.floor else "at most"
        return plain(figures | {"rule": rule, "passed": self.passed})

    def __str__(self) -> str:
        unit, rule = f" {self.unit}".rstrip(), "at least" if self.floor else "at most"
        digits = 9 if abs(self.value - self.limit) < 1e-2 * abs(self.limit) else 4
        name = self.name.replace("_", " ")
        return f"{name} is {self.value:.{digits}g}{unit} ({rule} {self.limit:.{digits}g}{unit})"


class Samples(NamedTuple):
    """A flight at n times, in s, km and kg: (n,) each, and (n, 6) for p, f, g, h, k, L."""

    times: np.ndarray
    elements: np.ndarray
    radius: np.ndarray
    mass: np.ndarray


class FlownPath(NamedTuple):
    """A finished flight, as a constraint checks it.

    Attributes:
        duration: seconds.
        burns: (n, 2) the times at which the engine starts and stops.
        least: gives the least value, over the whole flight, of a function of its `Samples`.
        slack: by how much a dimensionless margin may fall below zero. An optimum lies on its
            limits, and a thrust table is only so fine.
        thrusting: gives close `Samples` of the burns in order, with both sides of each jump, and
            the (n, 3) thrust at those along S, T, W. None where no limit needs it.
    """

    spacecraft: Spacecraft
    duration: float
    burns: np.ndarray
    least: Callable[[Callable[[Samples], np.ndarray]], float]
    slack: float
    thrusting: Callable[[], tuple[Samples, np.ndarray]] | None = None


class Constraint(Model):
    """A limit that a transfer must keep throughout. Subclass it and give `margin`.

    The optimisers keep to it at the knots of their meshes, and the verification checks it between
    them too, under the name of the class in snake case. A plain function `(t, state)` that gives a
    margin serves as well.
    """

    def margin(self, t: Scalar, state: State) -> Scalar:
        """A smooth number of order one, not negative where the limit is kept, at a `State`
        `t` seconds after departure."""
        raise NotImplementedError

    @classmethod
    def key(cls) -> str:
        """Its key in a scenario's `[transfer]`, and its name in checks and messages."""
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()

    @property
    def limits_path(self) -> bool:
        """False for a limit on the burns or the pointing, which has no `margin`."""
        return True

    @property
    def feature(self) -> str:
        """The name of its kind, among those that a method honours or refuses."""
        return "constraints"

    def prepare(self, orbit: Orbit, duration: Scalar) -> Self:
        """The constraint made ready for a flight from this start, as a `Force` is."""
        return self

    def mesh_margins(
        self, spacecraft: Spacecraft, t: Array, elements: Equinoctial, mass: Array
    ) -> Float[Array, " intervals"]:
        """The margin of each interval of a mesh, from the values at its knots."""
        return _margins((self, spacecraft), t, elements, mass)[1:]

    def check(self, path: FlownPath) -> "Check | None":
        """The verdict on a finished flight; None if that gave it nothing to judge."""
        margins = bind(_margins, (self, path.spacecraft))

        def chunk(t: np.ndarray, elements: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray]:
            return (margins(t, Equinoctial(*elements.T), mass),)

        least = path.least(lambda x: in_chunks(chunk, CHUNK, x.times, x.elements, x.mass)[0])
        return Check(f"{self.key()}_margin", least, -path.slack, floor=True)


class ControlLimit(Constraint):
    """A limit on when the engine runs or where it points. It reads no clock, and each method meets
    it by the way it lays out its thrust."""

    @property
    def limits_path(self) -> bool:
        return False

    @property
    def feature(self) -> str:
        return self.key()


class Margin(Constraint):
    """A user's plain function, which keeps its name in checks and messages."""

    function: Callable[[Scalar, State], Scalar]

    def margin(self, t: Scalar, state: State) -> Scalar:
        return one_number("A constraint", self.function(t, state))

    def key(self) -> str:  # type: ignore[override]
        name = getattr(self.function, "__name__", "")
        return name if name.isidentifier() else "constraint"


def one_number(source: str, value: Scalar) -> Scalar:
    """What a user's function of the time and the state returned."""
    if value is None or jnp.shape(value) != () or jnp.result_type(value) == jnp.bool_:
        got = "None" if value is None else f"{jnp.result_type(value)}{list(jnp.shape(value))}"
        raise InputError(f"{source} returned {got}, but it must return one smooth number.")
    return jnp.asarray(value, float)


def _margins(
    fixed: tuple[Constraint, Spacecraft], t: Array, elements: Equinoctial, mass: Array
) -> Array:
    constraint, spacecraft = fixed
    return jax.vmap(lambda t, *x: constraint.margin(t, spacecraft.state(*x)))(t, elements, mass)
