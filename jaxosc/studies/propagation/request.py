"""What is to be propagated: a file of orbits is a scenario that starts from it. Imports no JAX."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxosc.base.errors import InputError
from jaxosc.formats.detect import parse_text
from jaxosc.formats.records import Document
from jaxosc.formats.text import read_text
from jaxosc.results.folder import provenance
from jaxosc.scenario import examples
from jaxosc.scenario.fields import suggestion
from jaxosc.scenario.read import Scenario, read_scenario

FINAL, TRAJECTORY, COVARIANCE = "final.csv", "trajectory.csv", "covariance.csv"
EPHEMERIS, STATE, REPORT = "trajectory.oem", "final.opm", "report.html"
FILES = (FINAL, TRAJECTORY, COVARIANCE, EPHEMERIS, STATE, REPORT)

_TOML = re.compile(r"^[ \t]{0,16}(\[(start|propagate|spacecraft)\]|body[ \t]*=[ \t]*[\"'{])", re.M)
_ENDS = ("propagate.duration", "propagate.until")


@dataclass
class Request:
    """A scenario with the options laid over it.

    Attributes:
        document: the parsed file that it starts from, if any, until its orbits are taken.
        record: the provenance of the result.
    """

    scenario: Scenario
    document: Document | None
    record: dict[str, Any]

    @property
    def is_bare_file(self) -> bool:
        return not self.scenario.text


def read_request(source: str, options: Mapping[str, Any]) -> Request:
    """`options` are checked values, by the dotted keys of a scenario."""
    text = None if _names_a_scenario(source) else _orbit_text(source)
    if text is None or _TOML.search(text[: 2**18]):
        scenario, text = read_scenario(source), None
        scenario.require("start")
    else:
        scenario = Scenario(source, "", {"start": {"file": source}})
    changes = dict(options)
    if not options.keys().isdisjoint(_ENDS):
        changes = dict.fromkeys(_ENDS) | changes
    if options.get("propagate.lifetime") and scenario.get("propagate.lifetime"):
        del changes["propagate.lifetime"]  # the scenario's may be a table
    scenario, inputs, document = scenario.replace(changes), dict(options), None
    if path := scenario.get("start.file"):
        text = read_text(path) if text is None else text
        inputs |= {"file": os.path.basename(path), "sha256": _digest(text)}
        document = parse_text(text, path)
    elif "start.name" in options:
        raise InputError(f"--name picks one orbit of a file, but {source} starts from none.")
    record = provenance("propagate", scenario if scenario.text else None, **inputs)
    return Request(scenario, document, record | {"name": scenario.name})


def _names_a_scenario(source: str) -> bool:
    return source.lower().endswith(".toml") or (
        source in examples.names() and not os.path.isfile(source)
    )


def _orbit_text(source: str) -> str:
    if not os.path.exists(source):
        hint = suggestion(source, examples.names())
        raise InputError(
            f"There is no file {source!r}, and no built-in scenario of that name.{hint}"
        )
    return read_text(source)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
