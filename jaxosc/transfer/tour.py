"""The statement of a tour: a mission whose objects are to be chosen from a catalogue."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxosc.base.checks import require, require_choice
from jaxosc.base.errors import InputError
from jaxosc.orbit.orbit import Orbit
from jaxosc.transfer.encounter import Encounter
from jaxosc.transfer.mission import MOST_ENCOUNTERS, Mission
from jaxosc.transfer.names import TOUR_KINDS
from jaxosc.transfer.target import Target

MOST_OBJECTS, WIDEST_BEAM = 100_000, 200_000


class Tour:
    """A mission through some of many objects, which `solve` chooses. Units are km, s and kg.

    A tour of intercepts meets as many objects as it can. A tour of rendezvous meets `count` of them
    for the least fuel or time. The result is that of the `Mission` that was chosen.

    Args:
        start: the osculating orbit at its epoch.
        targets: the result of `read_orbits`, or a dict of orbits by name.
        kind: "intercept" or "rendezvous".
        last: "rendezvous" ends a tour of intercepts with one, at one more object.
        count: how many objects to meet, before any `last`. For intercepts it is a limit.
        stay, drop: at each rendezvous, as for `Encounter`; a drop is made at an intercept too.
        motion: makes the `Target` of an entry or an orbit; by default `Target.moving`.
        width: of the beam that searches for intercepts. The time grows in proportion.
        mission: the keywords of `Mission`. A tour needs a `duration`.
    """

    def __init__(
        self,
        start: Orbit,
        targets: Any,
        kind: str = "intercept",
        *,
        last: str | None = None,
        count: int | None = None,
        stay: Any = 0.0,
        drop: float = 0.0,
        motion: Callable[[Any], Target] | None = None,
        width: int = 6000,
        **mission: Any,
    ) -> None:
        require_choice("kind", kind, TOUR_KINDS)
        if last is not None:
            require_choice("last", last, ("rendezvous",))
        self.kind, self.last, self.count, self.width = kind, last, count, width
        self._at_each, self._motion = (stay, drop), motion or Target.moving
        self.names, self.orbits, self._entry = _objects(targets)
        for name, value, most in (
            ("count", count, MOST_ENCOUNTERS - 1),
            ("width", width, WIDEST_BEAM),
        ):
            whole = value is None or (isinstance(value, int | np.integer) and 0 < value <= most)
            require(whole, name, value, f"it must be a whole number, 1 to {most}")
        if kind == "rendezvous" and (count is None or last is not None):
            raise InputError("A tour of rendezvous needs a count, and takes no last.")
        rule = f"there are only {len(self.names)} objects"
        require((count or 0) <= len(self.names), "count", count, rule)
        self.template = Mission(start, [self.encounter(0)], **mission)
        if self.template.whole.timing == "free":
            raise InputError("A tour needs a duration. Give one, or a range.")
        if kind == "rendezvous" and (most := self.most_encounters()) < (count or 0):
            raise InputError(f"count is {count}, but there is mass for only {most} drops.")

    def encounter(self, row: int, kind: str | None = None) -> Encounter:
        """With one of the objects; by default of the tour's own kind."""
        kind, (stay, drop) = kind or self.kind, self._at_each
        stay = 0.0 if kind == "intercept" and self.last else stay
        target = self._motion(self._entry(row))
        return Encounter(target, kind, stay=stay, drop=drop, name=self.names[row])

    def most_encounters(self) -> int:
        """What `count`, the catalogue and the mass that there is to drop allow, with any last."""
        mission, drop = self.template, self._at_each[1]
        most = (self.count or MOST_ENCOUNTERS - 1) + bool(self.last)
        payload = float(mission.engine.dry_mass) or np.nextafter(mission.mass, 0)
        return int(min(most, len(self.names), payload // drop if drop > 0 else np.inf))

    def __repr__(self) -> str:
        return f"<Tour of {self.kind}s among {len(self.names)} objects>"


def _objects(targets: Any) -> tuple[Sequence[str], Orbit, Callable[[int], Any]]:
    """The names, the orbits as a batch, and the entry of each row."""
    if hasattr(targets, "faults"):  # a Catalogue
        rows = np.flatnonzero(targets.ok)
        found = [targets.names[n] for n in rows], targets.orbit[rows], lambda n: targets[rows[n]]
    elif isinstance(targets, Mapping) and targets:
        entries = list(targets.values())
        orbits = [getattr(x, "orbit", x) for x in entries]
        if not all(isinstance(x, Orbit) and not x.shape for x in orbits):
            raise InputError("Each of targets must be one orbit, or an entry of read_orbits.")
        if len(set(map(jax.tree.structure, orbits))) > 1:
            raise InputError("The targets differ in their body, frame or epoch. State them alike.")
        batch = jax.tree.map(lambda *x: np.stack(x), *orbits)
        found = list(map(str, targets)), batch, entries.__getitem__
    else:
        raise InputError(
            f"targets is a {type(targets).__name__}, but it must be the result of read_orbits, or "
            "a dict of orbits by name that is not empty."
        )
    count = len(found[0])
    require(
        0 < count <= MOST_OBJECTS,
        "The number of objects",
        count,
        f"it must be 1 to {MOST_OBJECTS:,}",
    )
    return found
