"""`jaxosc transfer` on a batch of conjunction messages: a folder for each, and one table."""

import dataclasses
import re
from pathlib import Path
from typing import TYPE_CHECKING

from jaxosc.base.display import aligned
from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.cli.console import INTERRUPTED, NO_SOLUTION, SUCCESS, Console
from jaxosc.cli.signals import uninterrupted
from jaxosc.results.folder import claim, provenance, write_folder
from jaxosc.scenario.read import Scenario

if TYPE_CHECKING:
    from jaxosc.formats.conjunctions import Cdm

TABLE = "conjunctions.csv"

_TEXT = ("file", "folder", "status", "note")
_NUMBERS = ("probability_before", "probability_after", "delta_v_km_s", "propellant_kg", "burns")


def run_batch(
    scenario: Scenario, found: list["Cdm"], out: Path | None, force: bool, console: Console
) -> int:
    """Exit 0 only if every message is read, and every conjunction is avoided or safe."""
    record, rows, stopped = provenance("conjunctions", scenario), list[Json](), False
    with claim(out, scenario.stem, record, [TABLE], overwrite=force) as folder:
        for n, (message, name) in enumerate(zip(found, _folder_names(found), strict=True)):
            row: Json = dict.fromkeys(_NUMBERS) | dict.fromkeys(_TEXT, "")
            row |= {"file": message.path.name, "status": "interrupted"}
            try:
                if not stopped:
                    console.progress("conjunctions", n / len(found))
                    row |= _one(scenario, message, folder / name)
            except InputError as error:
                row |= {"status": "refused", "note": str(error)}
            except KeyboardInterrupt:
                pass
            stopped = row["status"] == "interrupted"
            rows.append(row)
        solved = sum(row["status"] in ("optimal", "feasible") for row in rows)
        summary = record | {"converged": solved == len(rows), "conjunctions": rows}
        with uninterrupted():
            write_folder(folder, summary, {TABLE: _columns(rows)})
            tally = f"{solved} of {len(rows)} are safe or avoided. Saved in {folder}."
            console.finish(summary, f"{scenario.name}\n\n{_as_text(rows)}\n\n{tally}")
    return INTERRUPTED if stopped else SUCCESS if summary["converged"] else NO_SOLUTION


def _one(scenario: Scenario, message: "Cdm", folder: Path) -> Json:
    """Solve and save one, in place of what an earlier run of the batch left there."""
    from jaxosc.planning.solve import solve
    from jaxosc.scenario import avoidance
    from jaxosc.studies.inputs import solver_options
    from jaxosc.studies.transfer import extras

    if message.fault:
        raise InputError(message.fault)
    scenario = avoidance.with_message(scenario, message)
    result = solve(avoidance.transfer(scenario), **solver_options(scenario))
    summary = provenance("transfer", scenario) | result.summary
    summary |= extras(scenario, result, lambda *_: None)
    with uninterrupted():
        dataclasses.replace(result, summary=summary).save(folder, overwrite=True)
    chance = summary.get("collision_probability", {})
    return {
        "folder": folder.name,
        "status": result.status,
        "note": " ".join(summary["advice"][:1]),
        **{f"probability_{when}": chance.get(when) for when in ("before", "after")},
        **{key: summary[key] for key in ("delta_v_km_s", "propellant_kg")},
        "burns": summary["engine"]["starts"],
    }


def _folder_names(found: list["Cdm"]) -> list[str]:
    """After the files, with a number where two would share a name."""
    stems = [re.sub(r"[^\w-]", "_", message.path.stem)[:80] for message in found]
    lowered = [stem.lower() for stem in stems]
    return [x + f".{n}" * (lowered.count(x.lower()) > 1) for n, x in enumerate(stems, 1)]


def _columns(rows: list[Json]) -> Json:
    import numpy as np

    numbers = {key: np.array([row[key] for row in rows], float) for key in _NUMBERS}
    text = {key: np.array([row[key] for row in rows]) for key in _TEXT}
    note = text.pop("note")
    return text | numbers | {"note": note}


def _as_text(rows: list[Json]) -> str:
    cells = [
        [
            *(row[key] for key in ("file", "status", "probability_before", "probability_after")),
            row["delta_v_km_s"] and 1e6 * row["delta_v_km_s"],
            row["burns"],
        ]
        for row in rows
    ]
    table = aligned(["file", "status", "before", "after", "Δv, mm/s", "burns"], cells)
    notes = [f"\n{row['file']}: {row['note']}" for row in rows if row["note"]]
    return "\n".join([table, *notes])
