"""The model that moves a target, as a result states it, and what that model leaves out."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxosc.base.types import Json
from jaxosc.forces.eclipse import accelerates
from jaxosc.forces.force import ForceLike, felt_by
from jaxosc.transfer.leg import Leg
from jaxosc.transfer.motion import Drift, Followed, Kepler, Planet
from jaxosc.transfer.names import ANGLE_TOLERANCE
from jaxosc.verification.arrival import compare
from jaxosc.verification.target import TargetPath


def model_record(problem: Leg) -> Json | None:
    """How the target moves; None unless it is an object in motion."""
    motion = problem.target.motion
    if isinstance(motion, Planet):
        words = f"by {motion.ephemeris or 'the built-in theory'}"
        return {"name": motion.name.title(), "model": "planet", "description": words}
    if not isinstance(motion, Kepler | Drift):
        return None
    record: Json = {"name": motion.source and motion.source.name}
    if isinstance(motion, Kepler):
        return record | {"model": "kepler", "description": "in Kepler motion"}
    if isinstance(motion, Followed):
        assert motion.source is not None
        words = "by SGP4" if motion.source.model == "sgp4" else "by its ephemeris"
        return record | {"model": motion.source.model, "description": words}
    ballistic, names = motion.ballistic_under(problem.forces), _names(felt_by(problem.forces))
    words = f"drifting under {_listed(names)}, without drag" if names else "drifting, unperturbed"
    if ballistic:
        drag = "drag"
        if motion.ballistic is None and motion.source is not None:
            drag += f" from its {'B*' if motion.source.model == 'sgp4' else 'file'}"
        words = f"drifting under {_listed([*names, drag])}"
    return record | {"model": "drifting", "description": words, "ballistic_m2_kg": ballistic}


def model_text(problem: Leg) -> str | None:
    """How the target moves and, short of a rendezvous, what of it is matched."""
    record, target = model_record(problem), problem.target
    if record is None:
        return None
    partly = len(target.conditions) < 6
    return record["description"] + f", matched only in {_listed(target.stated)}" * partly


def target_record(problem: Leg, final: np.ndarray, state: np.ndarray | None) -> Json | None:
    """The model, the target's `state` on arrival, and how far the `final` state is from that."""
    record, target = model_record(problem), problem.target
    if record is None or state is None:
        return None
    record |= {"position_km": state[:3], "velocity_km_s": state[3:]}
    if target.has_phase or record["name"]:  # otherwise it is only an orbit, with no place on it
        position, velocity = np.linalg.norm((final[:6] - state).reshape(2, 3), axis=1)
        record |= {"position_miss_km": position, "velocity_miss_km_s": velocity}
    return record


def left_out(problem: Leg, t: float, state: np.ndarray) -> list[Json]:
    """For each fuller model of the target that is at hand, how far it is from `state` at time `t`,
    and a warning if an arrival at the one would miss the other."""
    motion, found = problem.target.motion, []
    if not isinstance(motion, Kepler | Drift) or isinstance(motion, Followed):
        return []
    path = TargetPath(problem)
    for name, subject, fix, other in _other_models(problem, motion, t):
        distance, warning = np.linalg.norm(other[:3] - state[:3]), None
        if not np.isfinite(distance):
            warning = f"{subject} has re-entered by the arrival."
        else:
            places = ((x, path.elements(x, t)) for x in (other, state))
            checks = compare(problem.target, *places)
            if missed := [x.name.removesuffix("_miss") for x in checks if not x.passed]:
                warning = (
                    f"{subject} is {distance:,.{3 if distance < 10 else 0}f} km from where its "
                    f"model puts it, which is beyond the tolerance in {_listed(missed)}. {fix}"
                )
        found.append({"model": name, "distance_km": distance, "warning": warning})
    return found


def unmatched(problem: Leg, record: Json) -> list[str]:
    """A warning if the elements that were left free put the arrival far from the object."""
    target, distance = problem.target, record.get("position_miss_km", 0.0)
    near = ANGLE_TOLERANCE * np.linalg.norm(record["position_km"])
    if len(target.conditions) == 6 or not distance > near:
        return []
    return [
        f"The transfer ends {distance:,.1f} km from the target, as it matches only "
        f"{_listed(target.stated)}. For a rendezvous, give the target a tolerance in position."
    ]


def _other_models(
    problem: Leg, motion: Kepler | Drift, t: float
) -> Iterator[tuple[str, str, str, np.ndarray]]:
    """For each fuller model: its name, the subject of a warning, the remedy, and its state."""
    source, drifts = motion.source, isinstance(motion, Drift)
    forces = tuple(filter(accelerates, problem.forces))
    if missing := [force for force in forces if not motion.forces((force,))]:
        ballistic = motion.ballistic_under(forces)
        unknown = [force for force in missing if not felt_by([force], ballistic)]
        names = _listed(_names(missing))
        subject = f"Under {names}{', as the spacecraft feels it' * bool(unknown)}, the target"
        fix = "Follow an ephemeris of it."
        if not drifts and felt_by(missing, 1.0):
            fix = 'Give it motion = "drifting" (Target.drifting).'
        elif felt_by(missing, 1.0):
            fix = "Give its Cd·A/m as ballistic, or 0 if it holds its orbit against drag."
        fuller = tuple((felt_by([force], ballistic) or [force])[0] for force in forces)
        yield f"with {names}", subject, fix, TargetPath(problem).state(t, fuller)
    if source is not None and source.track is not None:
        state = source.states(problem.start, [t])[0]
        subject = f"By {'SGP4' if source.model == 'sgp4' else 'its ephemeris'}, the target"
        fix = f'To follow that, give it motion = "{source.model}" (Target.following).'
        if source.model == "sgp4" or np.isfinite(state).all():
            yield source.model, subject, fix, state


def _names(forces: Sequence[ForceLike]) -> list[str]:
    named = (getattr(force, "name", None) for force in forces)
    return [
        name.title() if isinstance(name, str) else getattr(force, "__name__", type(force).__name__)
        for name, force in zip(named, forces, strict=True)
    ]


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
