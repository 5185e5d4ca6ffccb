"""`jaxosc transfer`: solve a scenario, verify it, and save the result."""

import argparse
import contextlib
import dataclasses
from pathlib import Path

from jaxosc.base.errors import InputError
from jaxosc.cli.console import Console
from jaxosc.cli.signals import uninterrupted
from jaxosc.files.folder import TRANSFER_FILES, claim, provenance, read_summary
from jaxosc.files.scenario import examples
from jaxosc.files.scenario.read import check_for_transfer, read_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        default=examples.DEFAULT,
        metavar="SCENARIO",
        help="a TOML file, or the name of a built-in scenario (default: %(default)s)",
    )


def run(args: argparse.Namespace, console: Console) -> int:
    scenario = read_scenario(args.scenario)
    check_for_transfer(scenario)
    record = provenance("transfer", scenario)
    folder = claim(args.out, scenario.stem, record, TRANSFER_FILES, overwrite=args.force)
    console.progress("starting")

    from jaxosc.files.scenario import build
    from jaxosc.files.transfer_extras import extras
    from jaxosc.transfer.solve import solve

    problem, options = build.transfer(scenario), build.solver_options(scenario)
    with scenario.blaming():
        result = solve(problem, progress=console.progress, **options)
    summary = record | result.summary | extras(scenario, result, console.progress)
    with uninterrupted():
        console.progress("saving")
        result = dataclasses.replace(result, summary=summary)
        if not (result.converged or args.force) and _holds_a_solution(folder):
            folder = claim(None, f"{folder.resolve()}-unsolved", record, TRANSFER_FILES)
        try:
            result.save(folder, overwrite=args.force)
        except InputError as error:  # as when another run took the folder meanwhile
            console.warn(str(error))
            folder = result.save(claim(None, scenario.stem, record, TRANSFER_FILES))
        text = f"{scenario.name}\n\n{result}\n\nSaved in {folder}; open {folder / 'report.html'}."
        console.finish(read_summary(folder), text)
    return 0 if result.converged else 3


def _holds_a_solution(folder: Path) -> bool:
    with contextlib.suppress(InputError):
        return read_summary(folder).get("converged") is True
    return False
