"""`missed_thrust`: outages of the engine along a solved transfer."""

import functools
import itertools

import numpy as np
from numpy.typing import ArrayLike

from jaxosc.base.checks import as_floats, require, require_positive
from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.numerics.chunks import padded
from jaxosc.planning.result import TransferResult
from jaxosc.sensitivity.ensemble import Ensemble, even_stops
from jaxosc.sensitivity.outages.remainder import time_to_next_burn
from jaxosc.sensitivity.outages.replan import Coast, Replanner, with_margins
from jaxosc.sensitivity.quantities import KEYS, TO_FILE
from jaxosc.sensitivity.reference import (
    Nominal,
    ReferenceTrajectory,
    reference_trajectory,
    single_leg,
)
from jaxosc.sensitivity.result import MissedThrust
from jaxosc.transfer.plan import Listener, Progress, plain
from jaxosc.transfer.problem import Transfer

_USUAL_OUTAGES = (0.01, 0.02, 0.05)  # of the duration
_MOST_CASES = 100_000
_FEWEST_FLIGHTS = 16  # a smaller batch is padded, so that it needs no program of its own
_BURN_WEIGHT = 2  # of time under thrust against all time, in spreading the outages
_FEWEST_UNITS = 50  # days, hours or minutes in the duration, for outages to be rounded to those
_ON_TIME = 1e-5  # of the duration: less than this is the optimiser's residual


def missed_thrust(
    result: TransferResult,
    outages: ArrayLike | None = None,
    *,
    times: ArrayLike | int = 16,
    replay: str | None = None,
    replan: bool = True,
    delay: float | None = None,
    reserve: float | None = None,
    progress: Listener | None = None,
) -> MissedThrust:
    """What an outage of the engine does to a solved transfer, wherever it begins.

    It gives the miss if the old plan is flown on, the propellant that a new plan takes, and the
    longest outage after which there still is one.

    Args:
        result: from `solve` or `load`.
        outages: their lengths in seconds; by default about 1%, 2% and 5% of the duration.
        times: the seconds after departure at which they begin; or a whole number, for so many
            spread over the flight, more densely where the engine runs.
        replay: how the old plan is flown on, as for `dispersion`.
        replan: False gives the misses alone, with no optimisation.
        delay: the seconds by which a new plan may arrive later than the old. By default the
            problem's own limit holds.
        reserve: the kg of propellant that it may use beyond the old. By default it may use all
            down to the engine's dry mass.
        progress: called with `(stage, fraction, figures)` as the work goes on.
    """
    if not isinstance(result, TransferResult):
        raise InputError(
            f"result is a {type(result).__name__}, but missed thrust needs an optimised transfer, "
            "from solve or load."
        )
    result = single_leg(result)
    lengths, begins = _lengths(outages, result.duration), _begins(times, result)
    cases = len(lengths) * len(begins)
    require(cases <= _MOST_CASES, "The number of outages", cases, f"the limit is {_MOST_CASES:,}")
    problem = with_margins(result, _margin("delay", delay, "s"), _margin("reserve", reserve, "kg"))
    report = Progress(progress)
    report("outages")
    reference = reference_trajectory(Nominal.of(result, None, {}), replay)
    epoch, dry_mass = result.departure.epoch, problem.engine.dry_mass
    size = max(cases, _FEWEST_FLIGHTS)
    misses = _misses(reference, size, begins, lengths)
    if reference.replay != "steering":  # in a coast, all that an outage leaves is rounding
        harmless = lengths <= time_to_next_burn(result, begins)[:, None]
        misses = {key: np.where(harmless, 0.0, table) for key, table in misses.items()}
    summary = {
        "replay": reference.replay,
        "duration_s": result.duration,
        "revolutions": result.revolutions,
        "propellant_kg": result.propellant,
        "deadline_s": problem.longest,
        "reserve_kg": result.final_mass - dry_mass if dry_mass else None,
        "burns_s": result.burns,
        "times_s": begins,
        "dates": None if epoch is None else [f"{x} UTC" for x in (epoch + begins).iso("UTC", 0)],
        "outages_s": lengths,
        "miss": misses,
        "replanned": replan,
    }
    if replan:
        coast = functools.partial(_coast, reference, size)
        summary |= _new_plans(result, problem, coast, begins, lengths, report)
    else:
        unknown = np.full((len(begins), len(lengths)), np.nan)
        summary |= _record(np.full(unknown.shape, "pending"), unknown, unknown)
        summary |= {"longest_outage_s": unknown[:, 0], "limit": [None] * len(begins)}
    return MissedThrust(plain(summary))


def _misses(
    reference: ReferenceTrajectory, size: int, begins: np.ndarray, lengths: np.ndarray
) -> dict[str, np.ndarray]:
    """Tables by time and length, under the keys of a file, from a batch of `size` flights."""
    spans = np.array([(t, t + length) for t, length in itertools.product(begins, lengths)])
    stops, no_error = even_stops(reference, 1), {"thrust": np.zeros(size)}
    ensemble = Ensemble(reference, padded(reference.nodes[:1], size), stops)
    for first, last in itertools.pairwise(stops):
        ensemble.advance(first, last, no_error, padded(spans, size))
    ensemble.finish(no_error)
    found = ensemble.deviations(reference.segments + 1) * TO_FILE
    distance = np.linalg.norm(ensemble.states[:, :3] - reference.nodes[-1, :3], axis=1)
    tables = {"distance_km": distance} | dict(zip(KEYS, found.T, strict=True))
    return {key: x[: len(spans)].reshape(len(begins), -1) for key, x in tables.items()}


def _coast(
    reference: ReferenceTrajectory, size: int, states: np.ndarray, until: np.ndarray
) -> np.ndarray:
    """A `Coast`, padded to `size` flights so that it shares the program of `_misses`."""
    ensemble = Ensemble(reference, padded(states, size), even_stops(reference, 1))
    ensemble.coast(padded(until, size), {"thrust": np.zeros(size)})
    return ensemble.states[: len(states)]


def _new_plans(
    result: TransferResult,
    problem: Transfer,
    coast: Coast,
    begins: np.ndarray,
    lengths: np.ndarray,
    report: Progress,
) -> Json:
    report("replanning")
    replanner = Replanner(result, problem, coast)
    baseline = Replanner(result, with_margins(result, None, None), coast)
    harmful = lengths > time_to_next_burn(result, begins)[:, None]
    t, length = np.meshgrid(begins, lengths, indexing="ij")
    # Each is measured against a new plan after no outage, so that the optimiser's bias cancels.
    mass, arrival = np.full(t.shape, result.final_mass), np.full(t.shape, result.duration)
    rows = np.flatnonzero(harmful.any(axis=1))
    for row, new in zip(rows, baseline.after(begins[rows], np.zeros(len(rows))), strict=True):
        if new.status == "solved":
            mass[row] = new.final_mass
            arrival[row] = new.arrival if result.problem.objective == "time" else result.duration
    status, (extra, late) = np.full(t.shape, "solved", object), np.zeros((2, *t.shape))
    found = replanner.after(t[harmful], length[harmful])
    status[harmful] = [new.status for new in found]
    extra[harmful] = mass[harmful] - [new.final_mass for new in found]
    late[harmful] = [new.arrival for new in found] - arrival[harmful]
    late[np.abs(late) < _ON_TIME * result.duration] = 0.0
    longest, limit = replanner.longest(
        begins, lengths, status, lambda share: report("longest outage", share)
    )
    return _record(status, extra, late) | {"longest_outage_s": longest, "limit": limit}


def _record(status: np.ndarray, extra: np.ndarray, late: np.ndarray) -> Json:
    return {"status": status, "extra_propellant_kg": extra, "delay_s": late}


def _lengths(outages: object, duration: float) -> np.ndarray:
    if outages is None:
        unit = next((x for x in (86400.0, 3600.0, 60.0) if duration > _FEWEST_UNITS * x), 1.0)
        return unit * np.unique(
            [float(f"{share * duration / unit:.1g}") for share in _USUAL_OUTAGES]
        )
    lengths = np.atleast_1d(np.asarray(as_floats("outages", outages)))
    sound = lengths.ndim == 1 and lengths.size and (np.isfinite(lengths) & (lengths > 0)).all()
    require(bool(sound), "outages", lengths, "it must be a list of positive lengths, in seconds")
    return np.unique(lengths)


def _begins(times: object, result: TransferResult) -> np.ndarray:
    duration = result.duration
    if isinstance(times, int | np.integer) and not isinstance(times, bool):
        require(1 <= times <= _MOST_CASES, "times", times, "a count must be at least 1")
        edges = np.r_[0.0, result.burns.ravel(), duration]
        burning = np.cumsum(np.diff(edges, prepend=0.0) * (np.arange(len(edges)) % 2 == 0))
        progress = edges / duration + _BURN_WEIGHT * burning / max(burning[-1], 1e-300)
        return np.interp(np.linspace(0, progress[-1], times, endpoint=False), progress, edges)
    begins = np.atleast_1d(np.asarray(as_floats("times", times)))
    sound = begins.ndim == 1 and begins.size and ((begins >= 0) & (begins < duration)).all()
    rule = f"it must be a count, or a list of seconds from 0 to below the duration, {duration:g} s"
    require(bool(sound), "times", begins, rule)
    return np.unique(begins)


def _margin(field: str, given: object, unit: str) -> float | None:
    if given is None:
        return None
    value = as_floats(field, given)
    require(value.ndim == 0, field, value, "it must be one number")
    require_positive(field, value, unit, or_zero=True)
    return float(value)
