"""Tables and sentences from the `summary` of a dispersion or of missed thrust."""

import textwrap
from collections.abc import Sequence

from jaxosc.base.display import aligned, duration_text
from jaxosc.base.types import Json
from jaxosc.sensitivity.quantities import KEYS, MANY_REVOLUTIONS, MISS, QUANTITIES, UNITS

Rows = tuple[list[str], list[list[object]]]
"""The headings and the rows of a table."""

LABELS = {
    key: f"{name.replace('_', ' ')}, {UNITS[name]}".removesuffix(", ")
    for name, key in zip(QUANTITIES, KEYS, strict=True)
}
REPLAYS = {"time": "by time", "longitude": "by longitude", "steering": "as a steering law"}

_IN_BUDGET = KEYS[: len(MISS) + 3]  # the miss, a, e and i
_FAILURES = {"short_of_propellant": "too much", "unreachable": "too late"}
_TIME_UNITS = (("d", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0))


def flight_sentence(summary: Json) -> str:
    length, turns = duration_text(summary["duration_s"]), summary["revolutions"]
    how = f", with its thrust flown {REPLAYS[summary['replay']]}" * summary["thrusts"]
    return f"A flight of {length} and {turns:.1f} revolutions{how}."


def budget_table(summary: Json) -> Rows:
    """3σ by source, the largest miss first."""
    rows = [
        [
            line["source"],
            line["sigma"],
            round(100 * line["share"], 1),
            *_in_budget(line["three_sigma"]),
        ]
        for line in summary["budget"]
    ]
    rows.append(["all", "", 100.0, *_in_budget(summary["linear"])])
    return ["source", "1σ", "share, %", *(LABELS[key] for key in _IN_BUDGET)], rows


def spread_table(summary: Json) -> Rows:
    """3σ of each quantity that has any, by linear covariance and among the samples."""
    keys = [key for key in KEYS if summary["linear"][key] != 0 or _fails(summary, key)]
    if summary["sampled"] is None:
        return ["at the end", "3σ, linear"], [[LABELS[x], summary["linear"][x]] for x in keys]
    rows = [
        [LABELS[key], *(summary[column][key] for column in ("linear", "sampled", "mean")), word]
        for key in keys
        for word in ["holds" if summary["linear_holds"][key] else "FAILS"]
    ]
    return ["at the end", "3σ, linear", "3σ, samples", "mean, samples", "linear"], rows


def verdict(summary: Json) -> tuple[str, bool]:
    """A sentence on whether the linear answer holds, and whether it does for the miss."""
    if summary["linear_holds"] is None:
        return "There are no samples, so the linear answer is unchecked.", False
    count = f"{summary['samples'] - summary['lost']:,} samples"
    fails = [x for x, key in zip(QUANTITIES, KEYS, strict=True) if not summary["linear_holds"][key]]
    if not fails:
        return f"The linear answer holds: {count} follow it.", True
    names = ", ".join(name.replace("_", " ") for name in fails)
    text = f"The linear answer does not hold for {names}: read those from the {count}."
    when = summary["linear_miss_fails_at_s"]
    if when is not None and set(fails) & set(MISS):
        text += f" For the miss it first fails after {duration_text(when)}."
    return text, not set(fails) & set(MISS)


def cautions(summary: Json) -> list[str]:
    """Sentences on the samples that were lost or ran dry, and on what was assumed."""
    said = list(summary.get("notes", ()))
    if lost := summary["lost"]:
        said.append(
            f"{lost:,} of the {summary['samples']:,} samples hit the surface or never ended their "
            "plan, and are left out of the figures."
        )
    if dry := summary["ran_dry"]:
        said.append(f"{dry:,} of the {summary['samples']:,} samples ran out of propellant.")
    return said


def dispersion_text(summary: Json) -> str:
    """The budget, the spread and any missed thrust, for a terminal."""
    parts = [
        flight_sentence(summary),
        "Error budget: 3σ at the end, and each source's share of the squared miss\n"
        + aligned(*budget_table(summary)),
        aligned(*spread_table(summary)),
        *(textwrap.fill(text, 100) for text in (verdict(summary)[0], *cautions(summary))),
    ]
    if summary.get("missed_thrust"):
        parts.append(missed_thrust_text(summary["missed_thrust"]))
    return "\n\n".join(parts)


def chief_miss(summary: Json) -> tuple[str, str]:
    """The key and the name of the miss to show. After many revolutions the distance says little."""
    many = summary["revolutions"] > MANY_REVOLUTIONS
    return ("a_km", "miss in a") if many else ("distance_km", "miss")


def miss_table(summary: Json) -> tuple[str, Rows]:
    """The title and the table of the old plan's miss, by the outage's beginning and its length."""
    key, name = chief_miss(summary)
    title = f"The {name}, km, if the plan is flown on {REPLAYS[summary['replay']]}"
    return title, _by_outage(summary, summary["miss"][key])


def replan_table(summary: Json) -> Rows:
    """The extra propellant of each new plan, and the longest outage that leaves one."""
    pairs = zip(summary["extra_propellant_kg"], summary["status"], strict=True)
    cells = [[_cost(*cell) for cell in zip(*pair, strict=True)] for pair in pairs]
    headings, rows = _by_outage(summary, cells)
    name, size = _unit(summary["duration_s"] / 10)
    for row, seconds, limit in zip(
        rows, summary["longest_outage_s"], summary["limit"], strict=True
    ):
        row += [float(f"{seconds / size:.3g}"), limit]
    return [*headings, f"longest, {name}", "limited by"], rows


def delay_table(summary: Json) -> tuple[str, Rows] | None:
    """The unit and the table of the new plans' delays, if any is late."""
    if not any(late for row in summary["delay_s"] for late in row):
        return None
    name, size = _unit(summary["outages_s"][-1])
    late = [[None if x is None else round(x / size, 3) for x in row] for row in summary["delay_s"]]
    return name, _by_outage(summary, late)


def allowance(summary: Json) -> str:
    """A sentence on what a new plan may spend."""
    deadline, when = summary["deadline_s"], "at any date"
    if deadline is not None:
        spare = deadline - summary["duration_s"]
        when = f"up to {duration_text(spare)} late" if spare > 1e-6 * deadline else "on time"
    reserve = summary["reserve_kg"]
    spent = "any propellant" if reserve is None else f"{reserve:.4g} kg more"
    return f"A new plan may use {spent}, and arrives {when}."


def missed_thrust_text(summary: Json) -> str:
    """The tables of misses and of new plans, for a terminal."""
    title, table = miss_table(summary)
    parts = [f"Missed thrust. {title}\n{aligned(*table)}"]
    if summary["replanned"]:
        title = "Replanning: extra kg of propellant, and the longest outage that is survived"
        parts.append(f"{title}\n{aligned(*replan_table(summary))}\n{allowance(summary)}")
    if late := delay_table(summary):
        parts.append(f"Replanning: later arrival, {late[0]}\n{aligned(*late[1])}")
    return "\n\n".join(parts)


def length_text(seconds: float) -> str:
    """A length of time that a user gave, without needless digits."""
    name, size = _unit(seconds)
    return f"{seconds / size:.4g} {name}"


def _unit(seconds: float) -> tuple[str, float]:
    return next((unit for unit in _TIME_UNITS if seconds >= unit[1]), _TIME_UNITS[-1])


def _by_outage(summary: Json, cells: Sequence[Sequence[object]]) -> Rows:
    name, size = _unit(summary["duration_s"] / 3)
    headings = [f"from, {name}", *(f"for {length_text(x)}" for x in summary["outages_s"])]
    rows = [[round(t / size, 1), *row] for t, row in zip(summary["times_s"], cells, strict=True)]
    if summary["dates"] is None:
        return headings, rows
    width = 10 if name == "d" else 16
    dates = [date[:width].replace("T", " ") for date in summary["dates"]]
    return ["date", *headings], [[date, *row] for date, row in zip(dates, rows, strict=True)]


def _cost(extra: float | None, status: str) -> float | str | None:
    if status == "solved":
        return extra
    word = _FAILURES.get(status, status.replace("_", " "))
    return word if extra is None else f"{extra:.4g}, {word}"


def _in_budget(values: Json) -> list[float]:
    return [values[key] for key in _IN_BUDGET]


def _fails(summary: Json, key: str) -> bool:
    return summary["linear_holds"] is not None and not summary["linear_holds"][key]
