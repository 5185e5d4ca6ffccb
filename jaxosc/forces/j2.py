"""The body's oblateness."""

from jaxosc.base.module import changed
from jaxosc.base.vector import STW, Scalar
from jaxosc.forces import surroundings
from jaxosc.forces.force import Gravitation
from jaxosc.forces.surroundings import prepared
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.sky.spin import Spin

OBLATENESS = "the body's J2"


class J2(Gravitation):
    """The second zonal harmonic, from the `j2` and `radius` of the orbit's body.

    It is taken about the pole of date if the orbit has an epoch, and about z if it has no frame.
    """

    _spin: Spin | None = prepared()

    def effects(self) -> tuple[str, ...]:
        return (OBLATENESS,)

    def prepare(self, orbit: Orbit, duration: Scalar) -> "J2":
        return changed(self, _spin=surroundings.spin_for(orbit, duration))

    def __call__(self, t: Scalar, state: State) -> STW:
        body, pole = state.body, surroundings.pole(self._spin, t, state)
        k = -3 * body.mu * body.j2 * body.radius**2 * state.inverse_radius**4
        return STW(k * (0.5 - 1.5 * pole.s**2), k * pole.s * pole.t, k * pole.s * pole.w)
