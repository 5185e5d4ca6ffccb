"""The steering law that changes one element fastest."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp

from jaxosc.base.checks import require_choice
from jaxosc.base.module import number
from jaxosc.base.vector import Scalar
from jaxosc.orbit.state import State
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.ellipse import ELEMENTS, Ellipse
from jaxosc.thrust.homing import Descent


class ElementLaw(Descent):
    """Thrust in the direction that takes one element to its target fastest at each instant,
    whatever that does to the others. Stop the flight with `events=[law.arrival]`.

    Args:
        element: "a", "p", "pericentre", "apocentre" (radii), "e", "i", "raan" or "argp".
        target: its wanted value, in km or radians. An array's shape is the batch.
        effectivity, relative, tolerance: as for `QLaw`.
    """

    element: str = eqx.field(static=True)  # type: ignore[misc]  # those before are keywords
    target: Scalar = number()

    def goals(self) -> dict[str, Scalar]:
        require_choice("element", self.element, ELEMENTS)
        return {self.element: self.target}

    def _slope(self, state: State, engine: ControlSet) -> tuple[Sequence[Scalar], Scalar]:
        name, here = self.element, self._ellipse(state)

        def value(ellipse: Ellipse) -> Scalar:
            if name not in ("pericentre", "apocentre"):
                return getattr(ellipse, name)
            # The apsides swap at e = 0. Round that corner, or the thrust would chatter on it.
            blur = self._band(state, engine) / here.cost("e")
            e = jnp.sqrt(ellipse.f**2 + ellipse.g**2 + blur**2)
            return ellipse.a * (1 - e if name == "pericentre" else 1 + e)

        _, gradient = self._differentiated(value, state)
        cost = here.cost(name)
        distance = here.miss(name) * cost
        return [distance * cost * x for x in gradient], distance**2
