"""The formulations that `propagate` knows by name."""

import functools
import importlib
from typing import Any

from jaxosc.base.checks import require_choice
from jaxosc.dynamics.formulation import Formulation

_NAMED = {
    "equinoctial": ("equinoctial", "InLongitude"),
    "cartesian": ("cartesian", "InCartesian"),
    "classical": ("classical", "InTime"),
    "latitude": ("classical", "InLatitude"),
    "latitude-approximate": ("classical", "InLatitudeApproximate"),
    "averaged": ("averaging.formulation", "Averaged"),
}


def as_formulation(formulation: Any) -> Formulation:
    """The `formulation` argument of a public call. Each is imported when first named."""
    if isinstance(formulation, Formulation):
        return formulation
    require_choice("formulation", formulation, _NAMED)
    return _named(formulation)


@functools.cache
def _named(formulation: str) -> Formulation:
    module, name = _NAMED[formulation]
    return getattr(importlib.import_module(f"jaxosc.dynamics.{module}"), name)()
