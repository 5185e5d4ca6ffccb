"""What `jaxosc propagate` and `jaxosc sensitivity` are asked to do. Imports no JAX."""

import hashlib
import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.formats.detect import parse_text
from jaxosc.formats.records import Document
from jaxosc.formats.text import read_text
from jaxosc.results.commit import current
from jaxosc.results.folder import SUMMARY, provenance, read_summary
from jaxosc.scenario import examples
from jaxosc.scenario.command_keys import THRUST_KEYS
from jaxosc.scenario.read import (
    Scenario,
    check_for_transfer,
    check_scenario,
    not_found,
    read_scenario,
)

_TOML = re.compile(r"^[ \t]{0,16}(\[(start|propagate|spacecraft)\]|body[ \t]*=[ \t]*[\"'{])", re.M)
_END_KEYS = ("propagate.duration", "propagate.until")


@dataclass
class PropagationRequest:
    """A scenario, with the command's options applied. A file of orbits becomes its `start.file`.

    Attributes:
        document: the parsed file that it starts from, if any, until its orbits are taken.
        record: the provenance of the result.
    """

    scenario: Scenario
    document: Document | None
    record: Json

    @property
    def is_bare_file(self) -> bool:
        return not self.scenario.text


def read_propagation_request(source: str, options: Json) -> PropagationRequest:
    """`options` are checked values, by the dotted keys of a scenario."""
    text = None if _names_a_scenario(source) else _file_text(source)
    if text is None or _TOML.search(text[: 2**18]):
        scenario, text = read_scenario(source), None
        scenario.require("start")
    else:
        scenario = Scenario(source, "", {"start": {"file": source}})
    changes = dict(options)
    if not options.keys().isdisjoint(_END_KEYS):
        changes = dict.fromkeys(_END_KEYS) | changes
    if options.get("propagate.lifetime") and scenario.get("propagate.lifetime"):
        del changes["propagate.lifetime"]  # the scenario's may be a table
    scenario, inputs, document = scenario.replace(changes), dict(options), None
    if path := scenario.get("start.file"):
        text = read_text(path) if text is None else text
        inputs |= {
            "file": os.path.basename(path),
            "sha256": hashlib.sha256(text.encode(errors="replace")).hexdigest(),
        }
        document = parse_text(text, path)
    elif "start.name" in options:
        raise InputError(f"--name picks one orbit of a file, but {source} starts from none.")
    record = provenance("propagate", scenario if scenario.text else None, **inputs)
    return PropagationRequest(scenario, document, record | {"name": scenario.name})


def _names_a_scenario(source: str) -> bool:
    return source.lower().endswith(".toml") or (
        source in examples.names() and not os.path.isfile(source)
    )


def _file_text(source: str) -> str:
    if not os.path.exists(source):
        raise not_found(source)
    return read_text(source)


@dataclass(frozen=True)
class SensitivityRequest:
    """What to analyse: a saved transfer, or a propagation, or else the scenario's own transfer.

    Attributes:
        scenario: with the command's options applied. Of a saved transfer, only `[sensitivity]`.
        record: the provenance of the result.
    """

    scenario: Scenario
    record: Json
    saved: Path | None = None
    propagation: PropagationRequest | None = None

    @property
    def settings(self) -> Json:
        return self.scenario.get("sensitivity", {})


def read_sensitivity_request(source: str, options: Json) -> SensitivityRequest:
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
        scenario, saved = read_propagation_request(source, {}).scenario, None
    if saved is not None:
        _require_transfer(saved)
        inputs["transfer.sha256"] = hashlib.sha256(current(saved, SUMMARY).read_bytes()).hexdigest()
    elif _is_transfer(scenario):
        check_for_transfer(scenario)
    else:
        propagation = read_propagation_request(source, {})
        inputs |= propagation.record["inputs"]
    scenario = _with_options(scenario, options)
    if propagation is not None and scenario.get("sensitivity.missed_thrust", False) is not False:
        raise InputError(
            f"{source}: missed thrust needs a transfer to optimise, and this is a propagation."
        )
    if propagation is not None and scenario.get("sensitivity.leg"):
        raise InputError(f"{source}: leg is that of a mission, and this is a propagation.")
    record = provenance("sensitivity", scenario if scenario.text else None, **inputs)
    return SensitivityRequest(scenario, record | {"name": scenario.name}, saved, propagation)


def _is_folder(source: str) -> bool:
    return os.path.isdir(source) and source not in examples.names()


def _is_transfer(scenario: Scenario) -> bool:
    """A scenario with a target is solved, unless `[propagate]` says how to thrust."""
    steered = any(key in scenario.get("propagate", {}) for key in (*THRUST_KEYS, "impulses"))
    stated = any(scenario.get(key) for key in ("target", "transfer", "avoid"))
    return (stated or scenario.is_mission) and not steered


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


def _with_options(scenario: Scenario, options: Json) -> Scenario:
    if isinstance(scenario.get("sensitivity.missed_thrust"), bool) and any(
        key.startswith("missed_thrust.") for key in options
    ):
        scenario = scenario.replace({"sensitivity.missed_thrust": {}})
    return scenario.replace({f"sensitivity.{key}": value for key, value in options.items()})
