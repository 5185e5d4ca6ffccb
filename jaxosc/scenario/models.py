"""Forces and engines from a scenario's entries, and entries from them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.forces.activity import SolarActivity
from jaxosc.forces.atmosphere import ExponentialAtmosphere
from jaxosc.forces.drag import Drag
from jaxosc.forces.eclipse import Eclipse
from jaxosc.forces.gravity_field import GravityField
from jaxosc.forces.j2 import J2
from jaxosc.forces.radiation import RadiationPressure
from jaxosc.forces.third_body import ThirdBody
from jaxosc.forces.zonal import Zonal
from jaxosc.formats.gravity import read_gravity
from jaxosc.scenario.forces import FORCES
from jaxosc.sky.epoch import Epoch, as_epoch
from jaxosc.thrust.control_set import ControlSet
from jaxosc.thrust.engine import Engine, SolarPower

_CLASSES: dict[str, type] = {
    "j2": J2,
    "zonal": Zonal,
    "gravity": GravityField,
    "drag": Drag,
    "radiation": RadiationPressure,
    "eclipse": Eclipse,
}
_FROM_SPACECRAFT = {"drag": ("area", "cd"), "radiation": ("area", "cr")}
_CURVES = ("thrust_curve", "isp_curve")


class Polynomial(eqx.Module):
    """c₀ + c₁ x + c₂ x² + …"""

    coefficients: np.ndarray

    def __call__(self, x: Any) -> Any:
        return jnp.polyval(jnp.asarray(self.coefficients)[::-1], x)


def force_list(
    entries: Sequence[Mapping[str, Any]],
    spacecraft: Mapping[str, Any] | None = None,
    *,
    epoch: Epoch | None = None,
    ephemeris: str | None = None,
) -> list[Callable]:
    """The forces of checked entries. `spacecraft` gives any area, cd and cr that they leave out,
    `epoch` dates a gravity field that changes, and `ephemeris` places the third bodies."""
    return [_force(dict(entry), spacecraft or {}, epoch, ephemeris) for entry in entries]


def _force(
    options: dict[str, Any], spacecraft: Mapping, epoch: Epoch | None, ephemeris: str | None
) -> Callable:
    name = options.pop("name")
    if name not in _CLASSES:
        return ThirdBody(name, options.get("mu"), ephemeris=options.get("ephemeris", ephemeris))
    if "file" in options:
        return read_gravity(options.pop("file"), epoch=epoch, **options)
    if name in _FROM_SPACECRAFT:
        options = {k: spacecraft[k] for k in _FROM_SPACECRAFT[name] if k in spacecraft} | options
        if "area" not in options:
            raise InputError(f'{name} needs an area. Give one under [spacecraft], as "2 m2".')
    if isinstance(options.get("atmosphere"), dict):
        options["atmosphere"] = ExponentialAtmosphere(**options["atmosphere"])
    if isinstance(activity := options.get("activity"), dict):
        dates = {"dates": Epoch(activity["dates"])} if "dates" in activity else {}
        options["activity"] = SolarActivity(**activity | dates)
    return _CLASSES[name](**options)


def force_entry(force: Any) -> dict[str, Any]:
    """A force as a scenario states it."""
    name = next((name for name, kind in _CLASSES.items() if type(force) is kind), None)
    if type(force) is ThirdBody and force.position is None:
        name = force.name
    if name is None:
        raise InputError(f"the force {getattr(force, '__name__', type(force).__name__)} is code")
    keys = [key for key in FORCES[name].fields if hasattr(force, key)]
    if name == "gravity":
        keys = [key for key in keys if key not in ("degree", "order")]
    return {"name": name, **_options(force, keys)}


def _options(model: Any, keys: Sequence[str]) -> dict[str, Any]:
    given = {key: getattr(model, key) for key in keys}
    return {key: _stated(key, value) for key, value in given.items() if value is not None}


def _stated(key: str, value: Any) -> Any:
    if key == "dates":
        return [f"{date} TT" for date in np.atleast_1d(as_epoch(value).iso("TT", 9))]
    if isinstance(value, ExponentialAtmosphere):
        return _options(value, ("density", "height", "scale_height"))
    if isinstance(value, SolarActivity):
        return _options(value, ("f107", "ap", "f107_mean", "dates"))
    if isinstance(value, Polynomial):
        return value.coefficients.tolist()
    if hasattr(value, "__fspath__"):
        return str(value)
    if not isinstance(value, str) and np.asarray(value).dtype.kind not in "bif":
        raise InputError(f"the {key} is code")
    return value if isinstance(value, str) else np.asarray(value).tolist()


def engine_of(spacecraft: Mapping[str, Any], dry_mass: float) -> Engine:
    """The engine of a checked `[spacecraft]`."""
    power = spacecraft.get("solar_power", False)
    options = dict(power) if isinstance(power, dict) else {}
    for key in set(_CURVES) & set(options):
        if not options[key]:
            raise InputError(f"{key} is empty. Give the coefficients of 1, P, P², and so on.")
        options[key] = Polynomial(np.array(options[key]))
    return Engine(
        thrust=spacecraft["thrust"],
        isp=spacecraft["isp"],
        dry_mass=dry_mass,
        power=None if power is False else SolarPower(**options),
        duty=spacecraft.get("duty", 1.0),
    )


def engine_entry(engine: ControlSet) -> dict[str, Any]:
    """An engine as the keys of `[spacecraft]`."""
    if type(engine) is not Engine or type(engine.power) not in (SolarPower, type(None)):
        raise InputError("the engine is code")
    entry = _options(engine, ("thrust", "isp", "dry_mass", "duty"))
    if engine.power is not None:
        entry["solar_power"] = _options(engine.power, ("cap", "cutoff", *_CURVES))
        if entry["solar_power"]["cap"] >= 1e30:
            del entry["solar_power"]["cap"]
    return entry
