"""A scan's summary as an analyst reads it."""

from jaxosc.base.display import aligned
from jaxosc.base.types import Json
from jaxosc.sky.timescales import DAY

_SHOWN = 15
# For each column of a ranking: its heading, and the size of the unit in it.
HEADINGS = {
    "target": ("target", None),
    "departure": ("departure", None),
    "thrust_N": ("thrust, N", 1.0),
    "isp_s": ("Isp, s", 1.0),
    "mass_kg": ("mass, kg", 1.0),
    "excess_speed_km_s": ("excess speed, km/s", 1.0),
    "flight_time_s": ("flight, d", DAY),
    "status": ("status", None),
    "propellant_kg": ("propellant, kg", 1.0),
    "delta_v_km_s": ("Δv, km/s", 1.0),
    "revolutions": ("revolutions", 1.0),
    "objective": ("objective", 1.0),
}


def ranking_table(summary: Json) -> tuple[list[str], list[list[object]]]:
    """The headings and the rows of the ranking."""
    rows = summary["ranking"]
    keys = [key for key in HEADINGS if key in rows[0]]
    if summary["objective"] in ("minimize fuel", "minimize time"):
        keys.remove("objective")
    if "target" not in keys:
        rows = [row for row in rows if row["propellant_kg"] is not None]
    named = {"objective": "final mass, kg"} if summary["objective"].endswith("final_mass") else {}
    return [named.get(key, HEADINGS[key][0]) for key in keys], [
        [_cell(key, row) for key in keys] for row in rows
    ]


def counts(summary: Json) -> str:
    found = summary["statuses"].items()
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in found if count)


def motions(summary: Json) -> str:
    found = summary.get("target_motions", {}).items()
    return "; ".join(f"{count:,} {words}" for words, count in found)


def as_text(summary: Json) -> str:
    """The counts, the top of the ranking, and any verified cells, for a terminal."""
    shape = " × ".join(f"{len(x)} {key.split('_')[0]}" for key, x in summary["axes"].items())
    lines = [f"{summary['cells']:,} transfers ({shape}): {counts(summary)}."]
    if summary.get("target_motions"):
        lines.append(f"Targets: {motions(summary)}.")
    if not summary["complete"]:
        lines.append("The scan is NOT COMPLETE. Run it again to go on.")
    headings, rows = ranking_table(summary)
    if rows:
        lines += ["", aligned(headings, rows[:_SHOWN], digits=5)]
    lines += [f"\n{verified(entry)}" for entry in summary.get("verified", ())]
    return "\n".join(lines)


def verified(entry: Json) -> str:
    """A sentence on a cell that went through `solve` and its independent flight."""
    outcome = f"is NOT verified ({entry['status'].replace('_', ' ')})"
    if entry["converged"]:
        outcome = f"is verified, with {entry['propellant_kg']:.5g} kg of propellant"
    return f"Solved in full, number {entry['rank']} {outcome}: see {entry['folder']}."


def _cell(key: str, row: Json) -> object:
    value, unit = row[key], HEADINGS[key][1]
    if key == "status":
        return value.replace("_", " ")
    if key == "departure":
        return value[:16].replace("T", " ") if row["propellant_kg"] is not None else None
    return value if unit is None or value is None else float(f"{value / unit:.5g}")
