"""`jaxosc transfer`: solve a scenario, verify it, and save the result."""

import argparse
import contextlib
import dataclasses
import functools
from pathlib import Path

from jaxosc.base.errors import InputError
from jaxosc.base.types import Json
from jaxosc.cli.console import INTERRUPTED, NO_SOLUTION, SUCCESS, Console
from jaxosc.cli.saving import announce, save_somewhere
from jaxosc.cli.signals import uninterrupted
from jaxosc.results.folder import claim, provenance, read_summary
from jaxosc.scenario import examples
from jaxosc.scenario.read import Scenario, check_for_transfer, read_scenario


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
    with claim(args.out, scenario.stem, record, overwrite=args.force) as folder:
        return _solve(scenario, record, folder, args.force, console)


def _solve(scenario: Scenario, record: Json, folder: Path, force: bool, console: Console) -> int:
    console.progress("starting")

    from jaxosc.planning.solve import solve
    from jaxosc.scenario import build
    from jaxosc.studies.inputs import solver_options, with_earlier
    from jaxosc.studies.transfer import extras

    scenario = with_earlier(scenario)
    problem, options = build.transfer(scenario), solver_options(scenario)
    with scenario.errors_at():
        result = solve(problem, progress=console.progress, **options)
    summary = record | result.summary | extras(scenario, result, console.progress)
    with uninterrupted(), contextlib.ExitStack() as held:
        console.progress("saving")
        result = dataclasses.replace(result, summary=summary)
        if not (result.converged or force) and _holds_a_solution(folder):
            beside = claim(None, f"{folder.resolve()}-unsolved", record)
            folder = held.enter_context(beside)
        save = functools.partial(result.save, overwrite=force)
        folder = save_somewhere(save, folder, scenario.stem, record, console)
        announce(folder, f"{scenario.name}\n\n{result}", console)
    if result.status == "interrupted":
        return INTERRUPTED
    return SUCCESS if result.converged else NO_SOLUTION


def _holds_a_solution(folder: Path) -> bool:
    with contextlib.suppress(InputError):
        return read_summary(folder).get("converged") is True
    return False
