"""The key figures of a propagation, for a terminal and for its page. Imports no JAX."""

import math
from collections.abc import Mapping
from typing import Any

_DAY, _YEAR = 86400.0, 365.25 * 86400.0


def settings(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What was flown, and how."""
    body, frame = (summary["body"]["name"] or "the given body").title(), summary["frame"]
    until = (summary["until"] or "").replace(".000000", "")
    end = ("Until", until) if until else ("For", _time(summary["duration_s"]))
    driven = ", ".join(summary.get("propulsion", ()))
    coasts = not (driven or summary.get("final", {}).get("delta_v_km_s"))
    return [
        ("Input", summary["format"]),
        ("Frame", f"{frame or 'that of the input, which has no date'}, about {body}"),
        ("Forces", ", ".join(summary["forces"]) or "none" + " (Kepler motion)" * coasts),
        *[("Thrust", driven)] * bool(driven),
        ("Formulation", summary["formulation"]),
        end,
    ]


def findings(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What was found beyond the final state: errors and lifetimes."""
    final, found = summary.get("final", {}), []
    if "sigma_stw_km" in final:
        found.append(("1σ in S, T, W", f"{_numbers(final['sigma_stw_km'], '.4g')} km"))
    if (distance := final.get("distance_from_ephemeris_km")) is not None:
        found.append(("From the file's own state", f"{distance:.3f} km"))
    lifetime = summary.get("lifetime", {})
    for activity in lifetime.get("activity", ()):
        suffix = f"_{activity}" * (len(lifetime["activity"]) > 1)
        left, date = final.get(f"lifetime{suffix}_s"), final.get(f"reentry{suffix}_utc")
        text = f"{lifetime['reentered'][activity]:,} re-enter within {_time(lifetime['horizon_s'])}"
        unknown = lifetime.get("unknown", {}).get(activity, 0)
        if unknown:
            text = "not known" if final else f"{text}; that of {unknown:,} is not known"
        elif final and lifetime["reentered"][activity] and left is not None:
            text = _time(left) + (f", to {date[:10]}" if date else "")
        elif final:
            text = f"no re-entry is found within {_time(lifetime['horizon_s'])}"
        found.append(("Lifetime" + f", {activity} activity" * (activity != "given"), text))
    return found


def as_text(summary: Mapping[str, Any]) -> str:
    """The summary as a command prints it."""
    final = summary.get("final")
    counts = ", ".join(f"{count:,} {status}" for status, count in summary["statuses"].items())
    ending = _ending(final) if final else [("Orbits", f"{summary['orbits']:,}: {counts}")]
    lines = [*settings(summary), *ending, *findings(summary)]
    width = max(len(label) for label, _ in lines)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in lines)


def _ending(final: Mapping[str, Any]) -> list[tuple[str, str]]:
    lines = [("Object", final["name"]), ("Status", final["status"])]
    if not _known(final["t_s"]):
        return lines
    date = f", at {final['epoch_utc'][:23]} UTC" if final.get("epoch_utc") else ""
    a = f"a {final['a_km']:.3f} km, " if _known(final["a_km"]) else ""
    angles = ", ".join(f"{x} {final[f'{x}_deg']:.4f}°" for x in ("i", "raan", "argp", "nu"))
    lines += [
        ("Ends", f"after {_time(final['t_s'])} and {final['revolutions']:.2f} revolutions{date}"),
        ("Position", f"{_numbers([final[f'{x}_km'] for x in 'xyz'], '.6f')} km"),
        ("Velocity", f"{_numbers([final[f'v{x}_km_s'] for x in 'xyz'], '.9f')} km/s"),
        ("Osculating", f"{a}e {final['e']:.7f}, {angles}"),
    ]
    if _known(final.get("mass_kg")):
        lines.append(("Mass", f"{final['mass_kg']:.3f} kg"))
    if final["delta_v_km_s"]:
        lines.append(("Δv", f"{final['delta_v_km_s']:.6g} km/s"))
    return lines


def _known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _numbers(values: Any, layout: str) -> str:
    return ", ".join(format(value, layout) for value in values)


def _time(seconds: float) -> str:
    for unit, size, least in (("yr", _YEAR, 2), ("d", _DAY, 1), ("h", 3600.0, 2)):
        if abs(seconds) >= least * size:
            return f"{seconds / size:.6g} {unit}"
    return f"{seconds:.6g} s"
