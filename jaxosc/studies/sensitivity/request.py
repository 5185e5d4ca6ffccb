"""What `jaxosc sensitivity` is asked: of which flight, and with which errors. Imports no JAX."""

import hashlib
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxosc.base.errors import InputError
from jaxosc.results.commit import current
from jaxosc.results.folder import SUMMARY, provenance, read_summary
from jaxosc.scenario import examples
from jaxosc.scenario.propagate import THRUST_KEYS
from jaxosc.scenario.read import Scenario, check_for_transfer, check_scenario, read_scenario
from jaxosc.studies.propagation.request import Request, read_request

_TABLES = ("budget", "samples", "history", "influence", "missed_thrust")
FILES = (*(f"{name}.csv" for name in _TABLES), "report.html")


@dataclass(frozen=True)
class Study:
    """The flight is a saved transfer, or a propagation, or else the scenario's own transfer.

    Attributes:
        scenario: with the options laid over it. Of a saved transfer, only `[sensitivity]`.
        record: the provenance of the result.
    """

    scenario: Scenario
    record: dict[str, Any]
    saved: Path | None = None
    propagation: Request | None = None

    @property
    def settings(self) -> dict[str, Any]:
        return self.scenario.get("sensitivity", {})


def read_study(source: str, options: Mapping[str, Any]) -> Study:
    """`options` are checked values, by their dotted keys within `[sensitivity]`."""
    if os.path.basename(source) == SUMMARY:
        source = os.path.dirname(source) or "."
    inputs, propagation = dict(options), None
    if os.path.isfile(Path(source) / SUMMARY) or _is_folder(source):
        saved: Path | None = Path(source)
        scenario = _scenario_saved_in(source)
    elif source.lower().endswith(".toml") or not os.path.isfile(source):
        scenario = read_scenario(source)
        saved = Path(path) if (path := scenario.get("sensitivity.result")) else None
    else:  # a file of one orbit, or a scenario under another name
        scenario, saved = read_request(source, {}).scenario, None
    if saved is not None:
        _require_transfer(saved)
        inputs["transfer.sha256"] = hashlib.sha256(current(saved, SUMMARY).read_bytes()).hexdigest()
    elif _is_transfer(scenario):
        check_for_transfer(scenario)
    else:
        propagation = read_request(source, {})
        inputs |= propagation.record["inputs"]
    scenario = _overlaid(scenario, options)
    if propagation is not None and scenario.get("sensitivity.missed_thrust", False) is not False:
        raise InputError(
            f"{source}: missed thrust needs a transfer to optimise, and this is a propagation."
        )
    record = provenance("sensitivity", scenario if scenario.text else None, **inputs)
    return Study(scenario, record | {"name": scenario.name}, saved, propagation)


def _is_folder(source: str) -> bool:
    return os.path.isdir(source) and source not in examples.names()


def _is_transfer(scenario: Scenario) -> bool:
    """A scenario with a target is solved, unless `[propagate]` says how to thrust."""
    steered = any(key in scenario.get("propagate", {}) for key in (*THRUST_KEYS, "impulses"))
    return bool(scenario.get("target") or scenario.get("transfer")) and not steered


def _require_transfer(folder: Path) -> None:
    if (kind := read_summary(folder)["kind"]) != "transfer":
        raise InputError(
            f"{folder} holds a result of {kind!r}. Give a saved transfer, or a scenario."
        )


def _scenario_saved_in(folder: str) -> Scenario:
    """The name and the `[sensitivity]` of the scenario that a saved result came from."""
    summary, source = read_summary(folder), str(Path(folder).resolve())
    text = summary["scenario"] if isinstance(summary.get("scenario"), str) else ""
    try:
        section = tomllib.loads(text).get("sensitivity", {})
    except ValueError:
        raise InputError(
            f"{Path(folder) / SUMMARY} is damaged: its scenario is not TOML."
        ) from None
    if isinstance(section, dict):
        section.pop("result", None)
    tables = {"sensitivity": section} | ({"name": summary["name"]} if summary.get("name") else {})
    return check_scenario(tables, source, text)


def _overlaid(scenario: Scenario, options: Mapping[str, Any]) -> Scenario:
    if isinstance(scenario.get("sensitivity.missed_thrust"), bool) and any(
        key.startswith("missed_thrust.") for key in options
    ):
        scenario = scenario.replace({"sensitivity.missed_thrust": {}})
    return scenario.replace({f"sensitivity.{key}": value for key, value in options.items()})
