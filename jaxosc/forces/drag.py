"""The drag of the atmosphere."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxosc.base.checks import require_choice, require_positive
from jaxosc.base.errors import InputError
from jaxosc.base.module import changed, number
from jaxosc.base.vector import STW, Scalar
from jaxosc.forces import atmosphere, surroundings
from jaxosc.forces.activity import SolarActivity, as_activity, msis_indices
from jaxosc.forces.atmosphere import Profile
from jaxosc.forces.force import Force
from jaxosc.forces.nrlmsis import Nrlmsis
from jaxosc.forces.surroundings import prepared, without_leaves
from jaxosc.orbit.orbit import Orbit
from jaxosc.orbit.state import State
from jaxosc.sky.spin import Spin


class Drag(Force):
    """Drag on a sphere: −½ ρ (cd · area / mass) |u| u, where u is the velocity through the air.

    Args:
        area: cross-section, m².
        cd: the drag coefficient.
        mass: kg; by default the flight's, which falls as the engine burns.
        atmosphere: `"table"`, the global mean of NRLMSISE-00 by height, which needs no date;
            `"nrlmsis"`, that model with its day, season and latitude (an extra); an
            `ExponentialAtmosphere`; or a smooth JAX function `(t, state)` giving kg/m³.
        activity: for the first two: `"low"`, `"mean"`, `"high"` or a `SolarActivity`.
        rotating: whether the air turns with the body.
    """

    area: Scalar = number()
    cd: Scalar = number(default=2.2)
    mass: Scalar = number(default=None)
    atmosphere: str | Callable[[Scalar, State], Scalar] = eqx.field(
        default="table", converter=without_leaves
    )
    activity: str | SolarActivity = eqx.field(default="mean", converter=without_leaves)
    rotating: bool = eqx.field(static=True, default=True)
    _spin: Spin | None = prepared()
    _profile: Profile | None = prepared(ndim=1)
    _nrlmsis: Nrlmsis | None = prepared()

    def __check_init__(self) -> None:
        require_positive("area", self.area, "m²", or_zero=True)
        require_positive("cd", self.cd, "no unit", or_zero=True)
        if self.mass is not None:
            require_positive("mass", self.mass, "kg")
        as_activity(self.activity)
        if not callable(self.atmosphere) or isinstance(self.atmosphere, type):
            require_choice("atmosphere", self.atmosphere, ("table", "nrlmsis"))
        elif not isinstance(self.activity, str) or self.activity != "mean":
            raise InputError("activity drives only the 'table' and 'nrlmsis' atmospheres.")

    def felt_by(self, ballistic: Scalar) -> "Drag | None":
        if ballistic is None:
            return None
        return changed(self, area=ballistic, cd=np.ones(()), mass=np.ones(()))

    def prepare(self, orbit: Orbit, duration: Scalar) -> "Drag":
        if callable(self.atmosphere):
            return changed(self, _spin=surroundings.spin_for(orbit, duration))
        if orbit.body.name != "earth":
            raise InputError(
                f"The atmosphere {self.atmosphere!r} is the Earth's, but the orbit is about "
                f"{orbit.body.name or 'an unnamed body'}. Give an ExponentialAtmosphere, or name "
                "the body 'earth'."
            )
        activity, full = as_activity(self.activity), self.atmosphere == "nrlmsis"
        activity.check(orbit, duration)
        steady = activity.f107, activity.f107_mean, activity.ap
        return changed(
            self,
            _spin=surroundings.spin_for(orbit, duration, turning=full),
            _profile=atmosphere.mean_profile(*steady) if activity.dates is None else None,
            _nrlmsis=Nrlmsis.covering(orbit, duration) if full else None,
            activity=activity,
        )

    def __call__(self, t: Scalar, state: State) -> STW:
        relative = STW(state.radial.dot(state.v), state.transverse.dot(state.v), 0.0)
        if self.rotating:
            pole = surroundings.pole(self._spin, t, state)
            air_speed = state.body.rotation * state.radius
            relative = STW(relative.s, relative.t - air_speed * pole.w, air_speed * pole.t)
        ballistic = self.cd * self.area / surroundings.mass_of("Drag", self.mass, state)
        # 500 is ½ times the 1000 m in a km.
        return relative.times(-500 * ballistic * self.density(t, state) * relative.norm())

    def density(self, t: Scalar, state: State) -> Scalar:
        """Of the air, kg/m³."""
        if callable(self.atmosphere):
            density = self.atmosphere(t, state)
            if density is None or jnp.ndim(density) > jnp.ndim(state.radius):
                raise InputError("The atmosphere function must return one number, in kg/m³.")
            return density
        sine = surroundings.pole(self._spin, t, state).s
        height = atmosphere.geodetic_height(state.body.radius, state.radius, sine)
        indices = msis_indices(as_activity(self.activity), t, state)
        profile = atmosphere.mean_profile(*indices) if self._profile is None else self._profile
        log_density = atmosphere.mean_log_density(profile, height)
        if self.atmosphere == "nrlmsis":
            if self._nrlmsis is None:
                raise surroundings.unprepared()
            axes = surroundings.axes(self._spin, t, state)
            log_density = self._nrlmsis.log_density(t, state, axes, height, indices, log_density)
        return jnp.exp(log_density)
