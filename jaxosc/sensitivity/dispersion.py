"""What errors do to a flight, by linear covariance and by samples."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.base.types import Json
from jaxosc.orbit.orbit import Orbit
from jaxosc.planning.result import TransferResult
from jaxosc.sensitivity.budget import ErrorModel, ErrorSource, error_model, error_sources
from jaxosc.sensitivity.ensemble import even_stops, monte_carlo
from jaxosc.sensitivity.linear import Influence, adjoint_sweep, covariance_factors, linearise
from jaxosc.sensitivity.quantities import (
    KEYS,
    LONGITUDE,
    MASS,
    MISS,
    QUANTITIES,
    TIME,
    TO_FILE,
    deviation_jacobian,
)
from jaxosc.sensitivity.reference import Nominal, ReferenceTrajectory, reference_trajectory
from jaxosc.sensitivity.result import LINEAR_WITHIN, Dispersion, History
from jaxosc.transfer.plan import Listener, Progress, plain

MOST_SAMPLES = 2_000_000

_HISTORY = 32  # intervals in the history of the spread
# These two are fractions of each quantity's scale, such as the radius for a length.
_INTEGRATION_ERROR = 1e-9  # a sample may differ from its linear prediction by this in any case
_ROUNDING = 1e-15  # a smaller σ is reported as zero


def dispersion(
    source: Orbit | TransferResult,
    duration: ArrayLike | None = None,
    *,
    errors: Mapping[str, object],
    replay: str | None = None,
    samples: int = 1000,
    seed: int = 0,
    progress: Listener | None = None,
    **flight: Any,
) -> Dispersion:
    """The spread of a flight's end under errors: linear covariance, and Monte Carlo beside it.

    Args:
        source: the orbit at the start, or a solved transfer.
        duration: seconds; a transfer has its own.
        errors: the standard deviation of each, all independent. A number is a bias, a `Noise`
            wanders, and a list may hold both.
            "thrust": a share of the thrust, and of each impulse, at constant Isp.
            "pointing": radians about each of S, T and W.
            "acceleration": unmodelled, km/s² along each of S, T and W.
            A force's name, such as "drag", or a model's number, such as "engine.isp" or
            "radiation.cr": a share of its nominal value.
            "position", "velocity": at the start, km and km/s along each of S, T and W.
            "covariance": (6, 6), of the first position and velocity, in the orbit's frame.
            "mass": at the start, kg.
        replay: how the plan is flown: by "time", by true "longitude", or as a "steering" law. The
            default is a law's own feedback, and for a table "longitude" above 10 revolutions.
        samples: the number of Monte Carlo flights; 0 gives the linear answer alone, unchecked.
        seed: the same seed gives the same samples, on any number of devices.
        progress: called with `(stage, fraction, figures)` as the work goes on.
        flight: other keywords of `propagate`.
    """
    _require_whole("samples", samples, MOST_SAMPLES)
    _require_whole("seed", seed, 2**63 - 1)
    if samples == 1:
        raise InputError("samples is 1, but a spread needs two or more. Give 0 for none.")
    nominal, report = Nominal.of(source, duration, flight), Progress(progress)
    sources = error_sources(errors)
    report("nominal flight")
    reference = reference_trajectory(nominal, replay)
    model = error_model(reference, sources)
    report("linear covariance")
    matrices = linearise(reference, model.considered)

    last, mu = reference.segments, nominal.orbit.body.mu
    shown = np.unique(np.linspace(0, last, _HISTORY + 1).round().astype(int))
    nodes = reference.nodes[shown]
    shown[-1] += 1  # the end of the coast stands for the last node
    jacobians = {
        n: np.asarray(deviation_jacobian(mu, node, n <= last))
        for n, node in zip(shown, nodes, strict=True)
    }
    factors = enumerate(covariance_factors(reference, matrices, model))
    mapped = [jacobians[n] @ factor for n, factor in factors if n in jacobians]
    variances = np.square(mapped).sum(axis=-1)  # by node, process and quantity
    variances[variances < (_ROUNDING * _scales(reference)) ** 2] = 0.0
    linear = np.sqrt(variances.sum(axis=1))
    covariance = np.einsum("cik,cjk->ij", mapped[-1], mapped[-1])

    sampled, discrepancy, final, dry = _sample_statistics(
        reference, matrices, model, jacobians, samples, seed, report
    )
    discrepancy /= np.maximum(linear, _least_sigma(reference))
    history = History(nodes[:, TIME], 3 * linear, 3 * sampled, discrepancy)
    summary = _flight_summary(nominal, reference) | {"seed": int(seed), "ran_dry": dry}
    summary |= _spread_summary(history, final) | {
        "budget": _budget(sources, model, variances[-1]),
        "covariance": covariance * np.outer(TO_FILE, TO_FILE),
    }
    if lost := summary["lost"]:
        note = f"{lost} of the {samples} samples did not end their plan, and are left out."
        warnings.warn(note, JaxoscWarning, stacklevel=2)
    adjoints = adjoint_sweep(reference, matrices, jacobians[shown[-1]])
    influence = Influence(reference.nodes[:, TIME], QUANTITIES, adjoints)
    by_name = dict(zip(QUANTITIES, final.T, strict=True))
    return Dispersion(plain(summary), covariance, by_name, history, influence)


def _require_whole(field: str, value: object, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 0 <= value <= most:
        raise InputError(f"{field} is {value!r}, but it must be a whole number from 0 to {most:,}.")


def _sample_statistics(
    reference: ReferenceTrajectory,
    matrices: np.ndarray,
    model: ErrorModel,
    jacobians: dict[int, np.ndarray],
    count: int,
    seed: int,
    report: Progress,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """At each node of `jacobians`, the samples' σ and their rms distance from their own linear
    predictions; then their last deviations, and how many ran dry."""
    sigma, discrepancy = np.full((2, len(jacobians), len(QUANTITIES)), np.nan)
    if not count:
        return sigma, discrepancy, np.zeros((0, len(QUANTITIES))), 0
    stops = np.union1d(even_stops(reference, _HISTORY), list(jacobians)[:-1])
    if model.rates.any():  # noise takes a new value on every segment
        stops = np.arange(reference.segments + 1)
    for node, ensemble, predicted in monte_carlo(reference, matrices, model, stops, count, seed):
        report("samples", node / (reference.segments + 1))
        if node not in jacobians:
            continue
        found = ensemble.deviations(node)
        flying, row = np.isfinite(ensemble.states[:, 0]), list(jacobians).index(node)
        if flying.sum() > 1:
            kept: Any = slice(None) if flying.all() else flying  # which copies nothing
            sigma[row] = _rms(found[kept] - found[kept].mean(axis=0), 1)
            discrepancy[row] = _rms((found - predicted @ jacobians[node].T)[kept])
    return sigma, discrepancy, found, int(ensemble.dry.sum())


def _rms(rows: np.ndarray, lost_degrees: int = 0) -> np.ndarray:
    """Of each column. On a GPU these sums take as long as the flights, so they make no array."""
    return np.sqrt(np.einsum("ij,ij->j", rows, rows) / (len(rows) - lost_degrees))


def _least_sigma(reference: ReferenceTrajectory) -> np.ndarray:
    """For each quantity, the σ below which integration error alone would fail the linear answer."""
    turned = 1 + abs(reference.nodes[-1, LONGITUDE] - reference.nodes[0, LONGITUDE])
    growth = np.where(np.isin(QUANTITIES, (*MISS, "a")), turned, 1.0)
    return _scales(reference) * growth * _INTEGRATION_ERROR / LINEAR_WITHIN


def _scales(reference: ReferenceTrajectory) -> np.ndarray:
    end = reference.nodes[-1]
    scales = dict.fromkeys((*MISS, "a"), np.linalg.norm(end[:3]))
    scales |= {"mass": end[MASS], "delay": end[TIME]}
    return np.array([scales.get(name, 1.0) for name in QUANTITIES])


def _flight_summary(nominal: Nominal, reference: ReferenceTrajectory) -> Json:
    start, end = reference.start, reference.nodes[-1]
    final: Json = {"position_km": end[:3], "velocity_km_s": end[3:6]}
    if nominal.result is not None and nominal.duration == nominal.result.duration:
        final["from_plan_km"] = np.linalg.norm(end[:3] - nominal.result.final.position)
    return {
        "replay": reference.replay,
        "thrusts": reference.thrusts,
        "duration_s": reference.duration,
        "revolutions": (end[LONGITUDE] - reference.nodes[0, LONGITUDE]) / (2 * np.pi),
        "legs": reference.segments,
        "body": start.body.name or None,
        "epoch": None if start.epoch is None else f"{start.epoch.iso('UTC', 6)} UTC",
        "frame": start.frame,
        "nominal": final,
    }


def _spread_summary(history: History, deviations: np.ndarray) -> Json:
    flown = deviations[np.isfinite(deviations[:, 0])]
    checked = len(flown) > 1
    fails = ~(history.discrepancy <= LINEAR_WITHIN)
    early = history.times[fails[:, : len(MISS)].any(axis=1)]
    return {
        "samples": len(deviations),
        "lost": len(deviations) - len(flown),
        "linear": _keyed(history.linear[-1]),
        "sampled": _keyed(history.sampled[-1]) if checked else None,
        "mean": _keyed(flown.mean(axis=0)) if checked else None,
        "linear_holds": dict(zip(KEYS, ~fails[-1], strict=True)) if checked else None,
        "linear_miss_fails_at_s": early[0] if checked and early.size else None,
    }


def _budget(sources: list[ErrorSource], model: ErrorModel, variances: np.ndarray) -> list[Json]:
    """A line for each source, the largest miss first. `variances` has a row for each process."""
    totals = [variances[np.array(model.labels) == x.label].sum(axis=0) for x in sources]
    misses = np.array(totals)[:, : len(MISS)].sum(axis=1)
    return [
        {
            "source": sources[n].label,
            "sigma": sources[n].sigma_text(),
            "share": misses[n] / misses.sum() if misses.sum() else 0.0,
            "three_sigma": _keyed(3 * np.sqrt(totals[n])),
        }
        for n in np.argsort(-misses, kind="stable")
    ]


def _keyed(values: np.ndarray) -> dict[str, float]:
    return dict(zip(KEYS, values * TO_FILE, strict=True))
