"""The orbits that a request starts from, with what is known of each spacecraft."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.formats.catalogue import Catalogue, Entry, row_of, rows_with
from jaxosc.formats.read import catalogue_of
from jaxosc.orbit.orbit import Orbit
from jaxosc.scenario import build
from jaxosc.scenario.read import Scenario
from jaxosc.sky.epoch import Epoch
from jaxosc.studies.propagation.identity import identity
from jaxosc.studies.propagation.request import Request

_FROM_SCENARIO = {
    "mass": "mass",
    "drag_area": "area",
    "solar_area": "area",
    "cd": "cd",
    "cr": "cr",
}


@dataclass
class Fleet:
    """One row an orbit, in the input's order.

    Attributes:
        orbit: of shape (n,), on the host; NaN where there is a fault.
        lines: where each starts in its file; None for a scenario's own orbit.
        faults: by row, why it cannot be flown.
        spacecraft: columns named as in `Entry.spacecraft`, NaN where unknown.
        entries: the rows that are flown alone: the only one, or those with burns or a covariance.
    """

    orbit: Orbit
    names: list[str]
    lines: np.ndarray | None
    faults: dict[int, str]
    spacecraft: dict[str, np.ndarray]
    entries: dict[int, Entry]
    format: str = "scenario"
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def sound(self) -> np.ndarray:
        """For each row, whether it has no fault."""
        return ~np.isin(np.arange(len(self)), list(self.faults))

    def refuse(self, unfit: np.ndarray, reason: str) -> None:
        """Give a fault to more rows. If none is left, the input is bad."""
        for row in np.flatnonzero(unfit & self.sound).tolist():
            line = "" if self.lines is None else f"line {self.lines[row]}: "
            self.faults[row] = line + reason
            if len(self.faults) == len(self):
                first = int(np.argmax(unfit))
                others = f" None of the {len(self)} orbits can be flown." * (len(self) > 1)
                raise InputError(
                    f"{self.names[first]}{', ' if line else ': '}{self.faults[first]}.{others}"
                )


def fleet_of(request: Request) -> Fleet:
    """The fleet of a request, whose parsed file is let go."""
    scenario, document = request.scenario, request.document
    request.document = None
    if document is None:
        start, named = build.start(scenario), identity(scenario) or {}
        entry = Entry(named.get("name", scenario.name), start, object_id=named.get("id", ""))
        return _alone(scenario, entry, build.mass(scenario))
    date = None if scenario.get("epoch") is None else Epoch(scenario.get("epoch"))
    undated = all(record.tt is None and not record.segments for record in document.records)
    catalogue = catalogue_of(
        document,
        scenario.get("start.file"),
        body=build.stated_body(scenario),
        frame=scenario.get("frame"),
        epoch=date if undated else None,
        eop=scenario.get("propagate.eop"),
        ephemeris=scenario.get("ephemeris"),
    )
    if (name := scenario.get("start.name")) is not None or len(catalogue) == 1:
        row = 0 if name is None else row_of(catalogue, name)
        fleet = _alone(scenario, _at(scenario, catalogue[row], None if undated else date))
        fleet.lines = catalogue.lines[row : row + 1]
    else:
        fleet = _many(scenario, catalogue)
        if date is not None and not undated:
            _start_at(fleet, catalogue, date)
    fleet.format, fleet.notes = catalogue.format, list(catalogue.notes)
    for part in ("covariance", "manoeuvres") if date is not None else ():
        stated = [n for n in rows_with(catalogue, part) if name is None or n == row]
        kept = (getattr(entry, part) for entry in fleet.entries.values())
        if stated and not any(x is not None and len(x) for x in kept):
            fleet.notes.append(f"The flight starts at another date, without the file's {part}.")
    if date is None and rows_with(catalogue, "ephemeris"):
        fleet.notes.append("An ephemeris is flown from its first state; --epoch picks another.")
    return fleet


def _at(scenario: Scenario, entry: Entry, date: Epoch | None) -> Entry:
    """The entry at the scenario's date, as any other command takes it."""
    if date is None or entry.orbit.epoch is None or abs(date - entry.orbit.epoch) < 1e-6:
        return entry
    orbit = entry.ephemeris.at(date) if entry.ephemeris else build.start(scenario)
    return dataclasses.replace(entry, orbit=orbit, covariance=None, manoeuvres=())


def _alone(scenario: Scenario, entry: Entry, mass: float | None = None) -> Fleet:
    known = entry.spacecraft | ({} if mass is None else {"mass": mass}) | _stated(scenario)
    entry = dataclasses.replace(entry, spacecraft=known)
    orbit = entry.orbit
    r, v = (np.asarray(x, float)[None] for x in orbit.cartesian())
    epoch = None if orbit.epoch is None else Epoch(np.reshape(orbit.epoch.tt, 1))
    columns = {key: np.array([known.get(key, np.nan)]) for key in (*_FROM_SCENARIO, "ballistic")}
    batch = Orbit(orbit.body, r, v, epoch, orbit.frame)
    return Fleet(batch, [entry.name], None, {}, columns, {0: entry})


def _many(scenario: Scenario, catalogue: Catalogue) -> Fleet:
    stated = _stated(scenario)
    columns = {key: catalogue.spacecraft(key) for key in (*_FROM_SCENARIO, "ballistic")}
    columns |= {key: np.full(len(catalogue), value) for key, value in stated.items()}
    entries = {}
    for row in sorted({*rows_with(catalogue, "manoeuvres"), *rows_with(catalogue, "covariance")}):
        entry = catalogue[row]
        entries[row] = dataclasses.replace(entry, spacecraft=entry.spacecraft | stated)
    faults = dict(catalogue.faults)
    return Fleet(catalogue.orbit, catalogue.names, catalogue.lines, faults, columns, entries)


def _stated(scenario: Scenario) -> dict[str, float]:
    given = scenario.get("spacecraft", {})
    return {key: given[name] for key, name in _FROM_SCENARIO.items() if name in given}


def _start_at(fleet: Fleet, catalogue: Catalogue, date: Epoch) -> None:
    """Start each ephemeris of a file from its state at `date`."""
    rows, uncovered = rows_with(catalogue, "ephemeris"), np.zeros(len(fleet), bool)
    if len(rows) < fleet.sound.sum():
        raise InputError(
            "epoch is given, but each orbit of this file has its own. To bring them all to one "
            "date, give until."
        )
    r, v = (np.array(x) for x in fleet.orbit.cartesian())
    for row in rows:
        ephemeris = catalogue[row].ephemeris
        assert ephemeris is not None
        try:
            r[row], v[row] = ephemeris.at(date).cartesian()
        except InputError:
            uncovered[row] = True
    epoch = Epoch(np.full(len(fleet), date.tt))
    fleet.orbit, fleet.entries = Orbit(fleet.orbit.body, r, v, epoch, fleet.orbit.frame), {}
    fleet.refuse(uncovered, f"its ephemeris does not hold {date}, or cannot be interpolated there")
