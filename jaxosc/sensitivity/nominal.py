"""The flight without errors: an orbit with the arguments of `propagate`, or a solved transfer."""

import inspect
import warnings
from dataclasses import dataclass
from typing import Any

from jaxosc.base.checks import as_floats, require_choice
from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.orbit.orbit import Orbit
from jaxosc.planning.result import TransferResult
from jaxosc.propagation.propagate import propagate


@dataclass(frozen=True)
class Nominal:
    """`propagate(orbit, duration, **options)`. `result` is the transfer whose plan that flies."""

    orbit: Orbit
    duration: Any
    options: dict[str, Any]
    result: TransferResult | None = None

    @staticmethod
    def of(source: Orbit | TransferResult, duration: Any, options: dict[str, Any]) -> "Nominal":
        """From the arguments of a public function. A transfer's options may be overridden."""
        keywords = list(inspect.signature(propagate).parameters)[2:]
        for name in options:
            require_choice("A keyword", name, keywords)
        options = {name: value for name, value in options.items() if value is not None}
        if "mass" in options:
            options["mass"] = as_floats("mass", options["mass"])
        if not isinstance(options.get("forces", ()), list | tuple):
            raise InputError(f"forces is {options['forces']!r}, but it must be a list.")
        if isinstance(source, Orbit):
            if duration is None:
                raise InputError(
                    "duration is missing. Give the seconds for which to fly the orbit."
                )
            return Nominal(source, as_floats("duration", duration), options)
        if not isinstance(source, TransferResult):
            raise InputError(
                f"source is a {type(source).__name__}, but it must be an Orbit, or the result of "
                "solve or load."
            )
        if not source.converged:
            note = "This transfer did not reach its target, so its plan is not one to be flown."
            warnings.warn(note, JaxoscWarning, stacklevel=3)
        stated = {"thrust": source.plan, "mass": source.trajectory.mass[0]}
        for name in {"forces", "engine"} - set(options):
            stated[name] = getattr(source.problem, name)
        duration = as_floats("duration", source.duration if duration is None else duration)
        planned = None if "thrust" in options else source
        return Nominal(source.departure, duration, stated | options, planned)
