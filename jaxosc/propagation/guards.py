"""The functions of the state whose zeros end a step: surface, gates, edges and events."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxosc.base.vector import Scalar
from jaxosc.dynamics.formulation import Formulation, Variables
from jaxosc.propagation.job import Job, Point
from jaxosc.propagation.trial import mass_of

_DIRECTIONS = {"rising": 1, "falling": -1, "either": 0}


@dataclasses.dataclass(frozen=True)
class Guards:
    """One vector: the surface, the gates, the edges and the events. The first `limits` of the
    edges are where the thrust asked for reaches the engine's."""

    job: Job
    formulation: Formulation
    gates: int
    edges: int
    limits: int

    @staticmethod
    def of(job: Job, formulation: Formulation, point: Point) -> "Guards":
        bare = Guards(job, formulation, 0, 0, 0)
        _, gates, limits, edges, _ = jax.eval_shape(bare._groups, point.s, point.variables)
        return Guards(job, formulation, len(gates), len(limits + edges), len(limits))

    @property
    def everywhere(self) -> bool:
        """Whether every step must be searched, because no quick test rules a zero out."""
        return self.gates + self.edges + len(self.job.events) > 0

    def first_signs(self) -> np.ndarray:
        """The engine is tried first, and the other signs are left to be found."""
        known, unknown = 1 + self.gates, self.edges + len(self.job.events)
        return np.array([1.0] * known + [0.0] * unknown)

    def gates_open(self, signs: Array) -> Scalar:
        return jnp.all(signs[1 : 1 + self.gates] > 0) if self.gates else True

    def any_edge(self, flags: Array) -> Scalar:
        return flags[1 + self.gates :][: self.edges].any()

    @property
    def is_limit(self) -> np.ndarray:
        """Marks the guard of the engine's limit, which jumps where the thrust does. Derivatives
        need not follow its true zeros, since the thrust is continuous there."""
        index = np.arange(len(self.first_signs())) - 1 - self.gates
        return (index >= 0) & (index < self.limits)

    def values(self, s: Scalar, variables: Variables) -> Float[Array, " guards"]:
        height, *groups = self._groups(s, variables)
        return jnp.stack([jnp.asarray(x, float) for x in (height, *sum(groups, ()))])

    def stopping_event(self, fired: Array, signs: Array) -> Scalar:
        """The first of the user's events that fired in its own direction, or −1."""
        if not (count := len(self.job.events)):
            return -1
        wanted = np.array([_DIRECTIONS[event.direction] for event in self.job.events])
        stops = fired[-count:] & (wanted * signs[-count:] * self.job.direction <= 0)
        return jnp.where(stops.any(), stops.argmax(), -1)

    def _groups(self, s: Scalar, variables: Variables) -> tuple[Any, ...]:
        formulation, spacecraft, y = self.formulation, self.job.spacecraft, variables.orbit
        state = formulation.state(spacecraft, formulation.place(s), y, mass_of(self.job, variables))
        t = formulation.mark("time", spacecraft, s, y)
        events = tuple(formulation.event(spacecraft, e, s, y, state) for e in self.job.events)
        switches: tuple = (), (), ()
        if formulation.switched:
            switches = (
                spacecraft.gates(t, state),
                spacecraft.limits(t, state),
                spacecraft.edges(t, state),
            )
        return formulation.height(spacecraft, s, y, state), *switches, events
