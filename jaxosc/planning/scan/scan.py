"""`scan`: many transfers as one batch."""

import os
import warnings
from typing import Any, Protocol

from numpy.typing import ArrayLike

from jaxosc.base.errors import JaxoscWarning
from jaxosc.planning.scan.answer import Answer
from jaxosc.planning.scan.grid import Grid
from jaxosc.planning.scan.result import ScanResult
from jaxosc.planning.scan.waves import Key, Waves
from jaxosc.transfer.problem import Transfer
from jaxosc.transfer.progress import Listener, Progress


class Store(Protocol):
    """Where answers are kept as they come."""

    known: dict[Key, Answer]

    def keep(self, answers: dict[Key, Answer]) -> None: ...

    def due(self) -> bool:
        """Whether it is time to `show` the scan so far."""

    def show(self, result: ScanResult) -> None: ...


def scan(
    problem: Transfer,
    *,
    targets: Any = None,
    departures: Any = None,
    origin: str | None = None,
    durations: ArrayLike | None = None,
    thrusts: ArrayLike | None = None,
    isps: ArrayLike | None = None,
    masses: ArrayLike | None = None,
    excess_speeds: ArrayLike | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Listener | None = None,
) -> ScanResult:
    """Solve `problem` for every combination of the values given, on all devices.

    Each cell gets a status, and one that fails spoils no other. An interrupt (Ctrl-C) returns the
    cells done so far. Across `jax.distributed` processes, all make the same call.

    Args:
        targets: the result of `read_orbits`, a batch of orbits, or a list or a dict by name of
            orbits, entries, `Target`s and planets' names. An orbit or an entry moves, and is met,
            as the problem's own target is.
        departures: dates. The start must have an epoch.
        origin: the planet to leave from on each date, by the ephemeris of the problem's target.
            By default the start orbit coasts to each date.
        durations, thrusts, isps, masses, excess_speeds: lists in s, N, s, kg and km/s. The engine's
            dry mass is the same for every mass.
        out: a folder in which to save the cells as they come. The same call resumes from it.
        overwrite: whether `out` may hold the results of something else.
        progress: called with `(stage, fraction, figures)` as the work goes on.
    """
    numbers = {"duration": durations, "thrust": thrusts, "isp": isps, "mass": masses}
    ephemeris = getattr(
        getattr(getattr(problem, "target", None), "motion", None), "ephemeris", None
    )
    numbers["excess_speed"] = excess_speeds
    grid = Grid(problem, targets, departures, origin, ephemeris, **numbers)
    if out is None:
        result = run(grid, None, progress)
    else:
        from jaxosc.results.scan_folder import ScanFolder

        with ScanFolder(out, grid.fingerprint(), overwrite=overwrite) as folder:
            result = run(grid, folder, progress)
            folder.finish(result)
    if not result.complete:
        warnings.warn("The scan was interrupted, and is not complete.", JaxoscWarning, stacklevel=2)
    return result


def run(grid: Grid, store: Store | None, progress: Listener | None) -> ScanResult:
    """Solve what `store` does not hold already."""
    waves, report = Waves(grid, {} if store is None else dict(store.known)), Progress(progress)
    try:
        for wave, share in waves.run((lambda _: None) if store is None else store.keep):
            if store is not None and store.due():
                store.show(ScanResult.assemble(grid, waves.best, complete=False))
            report(f"mending, pass {wave}" if wave else "solving", share)
    except KeyboardInterrupt:
        return ScanResult.assemble(grid, waves.best, complete=False)
    return ScanResult.assemble(grid, waves.best, complete=True)
