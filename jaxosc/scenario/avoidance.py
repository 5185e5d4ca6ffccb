"""The transfer that `[avoid]` states."""

import dataclasses
import warnings

from jaxosc.base.errors import InputError
from jaxosc.formats.conjunctions import Cdm, read_cdm_messages
from jaxosc.orbit.conjunction import Conjunction
from jaxosc.planning.avoidance import avoidance
from jaxosc.scenario import build
from jaxosc.scenario.examples import CDMS
from jaxosc.scenario.read import Scenario
from jaxosc.transfer.problem import Transfer

_OWN_KEYS = ("lead", "probability", "return_within")


def messages(scenario: Scenario) -> list[Cdm]:
    """Those of its file or folder, which are read once."""
    if "avoid" not in scenario.catalogues:
        with scenario.errors_at("avoid"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Row \d+ is NaN")  # a batch lists these itself
            file, radius = scenario.get("avoid.file"), scenario.get("avoid.radius")
            scenario.catalogues["avoid"] = read_cdm_messages(CDMS.get(file, file), radius)
    return scenario.catalogues["avoid"]


def with_message(scenario: Scenario, message: Cdm) -> Scenario:
    """The scenario for one message of a batch."""
    one = scenario.replace({"avoid.file": str(message.path)})
    return dataclasses.replace(one, catalogues={"avoid": [message]})


def transfer(scenario: Scenario) -> Transfer:
    message, *others = messages(scenario)
    with scenario.errors_at("avoid.file"):
        if others:
            raise InputError(
                f"it has {len(others) + 1} messages, and a transfer avoids one. Name one file; "
                "`jaxosc transfer` runs them all."
            )
    event = message.conjunction
    assert event is not None and event.epoch is not None
    stated = {"epoch": float(event.epoch.tt)}  # which dates a gravity field
    if mass := scenario.get("spacecraft.mass", message.objects[0].mass):
        stated["spacecraft.mass"] = mass
    if (body := build.stated_body(scenario)) is not None:
        with scenario.errors_at("body"):
            if body.name != event.primary.body.name:
                raise InputError(
                    f"the conjunction is about {event.primary.body.name}. Leave it out."
                )
        ours, theirs = (dataclasses.replace(x, body=body) for x in (event.primary, event.secondary))
        numbers = event.primary_covariance, event.secondary_covariance, event.radius
        event = Conjunction(ours, theirs, *numbers)
    options = build.transfer_options(scenario.replace(stated), event.primary)
    del options["duration"]
    own = {key: value for key, value in scenario.get("avoid").items() if key in _OWN_KEYS}
    with scenario.errors_at():
        return avoidance(event, **own, **options)
