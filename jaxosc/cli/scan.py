"""`jaxosc scan`: solve a grid of transfers, saving each as it comes."""

import argparse
import contextlib
import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING

from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.cli import processes
from jaxosc.cli.console import INTERRUPTED, NO_SOLUTION, SUCCESS, Console
from jaxosc.cli.saving import announce, save_somewhere, solve_once
from jaxosc.cli.signals import uninterrupted
from jaxosc.results.folder import provenance
from jaxosc.scenario.fields import File, Place
from jaxosc.scenario.read import Scenario, read_scenario

if TYPE_CHECKING:
    from jaxosc.planning.result import TransferResult
    from jaxosc.planning.scan.result import ScanResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a TOML file with [scan], or a built-in one: porkchop")
    add("--targets", metavar="FILE", help="a table of orbits, in place of the scenario's targets")
    add("--verify", type=int, metavar="N", help="solve the N best cells in full (default: 1)")
    processes.add_arguments(parser)


def run(args: argparse.Namespace, console: Console) -> int:
    scenario = _scenario(args)
    console.progress("starting")

    from jaxosc.studies.scan import grid_of

    grid = grid_of(scenario)
    fingerprint = grid.fingerprint()
    processes.agree(fingerprint)

    from jaxosc.numerics.distributed import leave
    from jaxosc.planning.scan.scan import run as run_scan
    from jaxosc.results.scan import ScanFolder

    record = provenance("scan", scenario, sha256=fingerprint)
    name = f"{scenario.stem}-scan"
    with ScanFolder(args.out, fingerprint, record, name, overwrite=args.force) as folder:
        if folder.known:
            console.note(f"Resuming from {len(folder.known):,} optimisations in {folder.path}.")
        result = run_scan(grid, folder, console.progress)
        if args.process_id:
            return SUCCESS
        if result.complete and (count := scenario.get("scan.verify", 1)):
            with contextlib.suppress(KeyboardInterrupt):  # the scan itself is done
                with uninterrupted():
                    folder.show(result)
                leave()
                checked = _verify(result, count, folder.path, fingerprint, console)
                result = dataclasses.replace(result, summary=result.summary | {"verified": checked})
        with uninterrupted():
            save = functools.partial(folder.finish, result)
            saved = save_somewhere(save, folder.path, name, record, console)
            _say_problems(result.summary, console)
            announce(saved, f"{scenario.name}\n\n{result}", console)
    if not result.complete:
        return INTERRUPTED
    return SUCCESS if result.summary["statuses"]["solved"] else NO_SOLUTION


def _scenario(args: argparse.Namespace) -> Scenario:
    scenario = read_scenario(args.scenario)
    if args.targets is not None:
        scenario = scenario.replace(
            {"scan.targets": File().read(args.targets, Place(("--targets",)))}
        )
    if not set(scenario.get("scan", {})) - {"verify"}:
        raise InputError(
            f"{scenario.source} has nothing to scan over. Add a [scan] table with a list or a "
            "range for departure, duration, thrust, isp, mass or excess_speed, such as duration = "
            '{ from = "300 d", to = "500 d", count = 9 }; or give targets there or with --targets. '
            "`jaxosc example porkchop` shows a whole scan."
        )
    if args.verify is not None:
        if args.verify < 0:
            raise InputError(f"--verify is {args.verify}, but it cannot be negative.")
        scenario = scenario.replace({"scan.verify": args.verify})
    scenario.require("start")
    return scenario


def _verify(
    result: "ScanResult", count: int, folder: Path, fingerprint: str, console: Console
) -> list[Json]:
    """Solve the best cells in full, each into a folder of its own, unless an earlier run has."""
    checked = []
    for rank, row in enumerate(result.ranking(count), 1):
        if row["status"] != "solved":
            break
        where = folder / f"rank-{rank}"
        record = provenance("transfer", scan=fingerprint, cell=row["index"])
        try:
            solve = functools.partial(_solve, result, row, rank, console)
            summary = solve_once(solve, where, record).summary
        except KeyboardInterrupt:
            break
        except InputError as error:
            console.warn(f"Number {rank} could not be solved in full: {error}")
            continue
        keys = ("converged", "status", "propellant_kg", "duration_s", "revolutions")
        checked.append({"rank": rank, "folder": where.name} | {x: summary[x] for x in keys})
    return checked


def _solve(scan: "ScanResult", row: Json, rank: int, console: Console) -> "TransferResult":
    from jaxosc.planning.scan.batch import in_this_process
    from jaxosc.planning.solve import solve

    console.note(f"Solving number {rank} in full.")
    problem = scan.problem(row["index"])
    with in_this_process():
        return solve(problem, progress=console.progress)


def _say_problems(summary: Json, console: Console) -> None:
    for reason in summary["refusals"]:
        console.warn(reason)
    if failed := summary["statuses"]["not_converged"] + summary["statuses"]["invalid"]:
        console.warn(
            f"{failed:,} of the {summary['cells']:,} cells did not converge or are invalid. "
            "scan.csv gives the status of each."
        )
