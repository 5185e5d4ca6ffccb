"""The orbits of a file: one batch to propagate, and what else the file says of each."""

import difflib
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxosc.base.checks import require_choice
from jaxosc.base.errors import InputError
from jaxosc.forces.force import Force
from jaxosc.formats import manoeuvre
from jaxosc.formats.ephemeris import Ephemeris
from jaxosc.formats.manoeuvre import Manoeuvre
from jaxosc.orbit.orbit import Orbit
from jaxosc.propagation.sgp4 import Sgp4
from jaxosc.sky.epoch import Epoch
from jaxosc.thrust.impulse import Impulse

_SPACECRAFT = ("mass", "drag_area", "solar_area", "cd", "cr", "ballistic")


@dataclass(frozen=True, eq=False)
class Entry:
    """One object of a file.

    Attributes:
        name: as in the file, or "orbit 7" for a seventh entry that has none.
        orbit: osculating, in an inertial frame. Of an ephemeris, the first usable state.
        object_id: the international designator or another identifier, if the file has one.
        spacecraft: those of "mass" (kg), "drag_area" and "solar_area" (m²), "cd", "cr" and
            "ballistic" (Cd·A/m in m²/kg, from a TLE's B*) that the file gives.
        covariance: (6, 6), of position and velocity in the orbit's frame and at its epoch, or None.
        manoeuvres: the burns of an OPM or an OCM. `impulses` and `burns` give them to `propagate`.
        ephemeris: all the states of a file that has several, such as an OEM, or None.
        sgp4: the element set of a TLE or an OMM, whose `.at(epoch)` is the orbit by SGP4, or None.
    """

    name: str
    orbit: Orbit
    object_id: str = ""
    spacecraft: dict[str, float] = field(default_factory=dict)
    covariance: np.ndarray | None = field(default=None, repr=False)
    manoeuvres: tuple[Manoeuvre, ...] = ()
    ephemeris: Ephemeris | None = None
    sgp4: Sgp4 | None = None

    @property
    def impulses(self) -> list[Impulse]:
        """The impulsive manoeuvres, and the mass spent by the others, for `impulses=`."""
        return manoeuvre.impulses(self.manoeuvres, self.spacecraft.get("mass"))

    @property
    def burns(self) -> list[Force]:
        """The finite manoeuvres, to be added to `forces=`."""
        return list(manoeuvre.burns(self.manoeuvres, self.spacecraft.get("mass")))


def spacecraft_at(entry: Entry, date: Epoch | None) -> dict[str, float]:
    """An entry's `spacecraft`, less the mass that its ephemeris has spent by `date`."""
    first = entry.orbit.epoch
    if date is None or first is None or entry.ephemeris is None or "mass" not in entry.spacecraft:
        return entry.spacecraft
    spent = manoeuvre.mass_spent(entry.manoeuvres, float(date - first))
    return entry.spacecraft | {"mass": entry.spacecraft["mass"] - spent}


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The orbits of a file, in its order. `catalogue[key]` is an `Entry`, by row or, if the key is
    text, by name, catalogue number or identifier. Iteration gives the entries that are `ok`.

    Attributes:
        orbit: of shape (n,), each row at its own epoch. A row with a fault is NaN.
        names: of the rows.
        lines: where each row starts in the file.
        faults: for each row that could not be read, the line and the reason.
        format: what the file was found to be.
        notes: what was assumed or left out in reading it.
    """

    orbit: Orbit
    names: list[str]
    lines: np.ndarray
    faults: dict[int, str]
    format: str
    notes: list[str]
    _aliases: dict[int, tuple[str, ...]]  # identifiers and catalogue numbers, by row
    _details: dict[int, dict[str, Any]]  # further fields of `Entry`, for the rows that have any

    @property
    def ok(self) -> np.ndarray:
        """For each row, whether it was read."""
        return ~np.isin(np.arange(len(self)), list(self.faults))

    def problems(self) -> list[str]:
        """One line for each fault, with the name of its entry."""
        return [f"{self.names[row]}, {fault}" for row, fault in self.faults.items()]

    def spacecraft(self, key: str) -> np.ndarray:
        """One quantity of `Entry.spacecraft`, such as "mass", for every row; NaN where unknown."""
        require_choice("key", key, _SPACECRAFT)
        column = np.full(len(self), np.nan)
        for row in rows_with(self, "spacecraft"):
            column[row] = self._details[row]["spacecraft"].get(key, np.nan)
        return column

    def only(self) -> Entry:
        """The entry of a file that has just one."""
        if len(self) > 1:
            names = ", ".join(map(repr, self.names[:5])) + ", ..." * (len(self) > 5)
            raise InputError(f"The file holds {len(self)} orbits ({names}): choose one by name.")
        return self[0]

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Entry]:
        return (self[row] for row in range(len(self)) if row not in self.faults)

    def __getitem__(self, key: int | str) -> Entry:
        row = row_of(self, key) if isinstance(key, str) else range(len(self))[operator.index(key)]
        if row in self.faults:
            raise InputError(f"{self.names[row]}, {self.faults[row]}.")
        whole = self.orbit
        epoch = None if whole.epoch is None else whole.epoch[row]
        orbit = Orbit(whole.body, whole.position[row], whole.velocity[row], epoch, whole.frame)
        return Entry(self.names[row], orbit, **self._details.get(row, {}))

    def __repr__(self) -> str:
        faults = f", {len(self.faults)} of them faulty" * bool(self.faults)
        count = "1 orbit" if len(self) == 1 else f"{len(self)} orbits"
        body, frame = self.orbit.body.name or "a body", self.orbit.frame
        where = f"about {body} in {frame}" if frame else f"about {body}"
        return f"<Catalogue of {count}{faults}, from {self.format}, {where}>"


def row_of(catalogue: Catalogue, key: str) -> int:
    """The row with this name, catalogue number or identifier."""
    wanted = " ".join(key.casefold().split())
    rows = [row for row, name in enumerate(catalogue.names) if name.casefold() == wanted]
    rows = rows or [
        row for row, names in catalogue._aliases.items() if wanted in map(str.casefold, names)
    ]
    if not rows and catalogue.orbit.body.name == "sun":
        rows = [
            row
            for row, name in enumerate(catalogue.names)
            if wanted in _designations(name, catalogue._aliases.get(row, ("",))[0], wanted)
        ]
    if len(rows) > 1:
        lines = ", ".join(map(str, catalogue.lines[rows[:5]])) + ", ..." * (len(rows) > 5)
        raise InputError(
            f"{len(rows)} entries answer to {key!r}, at lines {lines}: choose one by its "
            "catalogue number, or by its row."
        )
    if not rows:
        near = [name for name in catalogue.names if wanted in name.casefold()]
        near = near or difflib.get_close_matches(key, catalogue.names[:50_000], n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise InputError(f"The file has no entry {key!r}.{hint}")
    return rows[0]


def _designations(name: str, identifier: str, wanted: str) -> list[str]:
    """What a small body goes by: "(1) Ceres" is also 1, Ceres and 1 Ceres; "1P/Halley", 1P."""
    name = name.casefold()
    if wanted.split(" ")[-1] not in name and wanted not in identifier:  # quick, for a million rows
        return []
    if found := re.fullmatch(r"\((\d+)\) (.+)", name):
        return [*found.groups(), " ".join(found.groups())]
    outer, _, inner = name.removesuffix(")").partition(" (")
    found = re.fullmatch(r"(\d+[pdi](?:-\w+)?)/(.+)|(\d+) ([^\d]{3,}|\d{4} .+)", outer)
    number = identifier.strip("()")
    return [
        outer,
        inner,
        number,
        f"{number} {outer}",
        *filter(None, found.groups() if found else ()),
    ]


def rows_with(catalogue: Catalogue, part: str) -> list[int]:
    """The sound rows whose `Entry` has this part, such as "manoeuvres"."""
    rows = (row for row, details in catalogue._details.items() if details.get(part) is not None)
    return [row for row in rows if row not in catalogue.faults]
