"""The body's oblateness."""

from jaxosc.base.vector import STW, Scalar
from jaxosc.forces.force import Force
from jaxosc.orbit.state import State


class J2(Force):
    """The second zonal harmonic, from the `j2` and `radius` of the orbit's body."""

    def __call__(self, t: Scalar, state: State) -> STW:
        body = state.body
        pole = STW(state.radial.z, state.transverse.z, state.normal.z)
        k = -3 * body.mu * body.j2 * body.radius**2 * (1 / state.radius) ** 4
        return STW(k * (0.5 - 1.5 * pole.s**2), k * pole.s * pole.t, k * pole.s * pole.w)
