"""`jaxosc sensitivity`: the error budget of a flight, and the missed thrust of a transfer."""

import argparse
import dataclasses
import functools
from pathlib import Path
from typing import Any

from jaxosc.base.errors import InputError
from jaxosc.cli.console import BAD_INPUT, INTERRUPTED, NO_SOLUTION, SUCCESS, Console
from jaxosc.cli.saving import announce, save_somewhere
from jaxosc.cli.signals import uninterrupted
from jaxosc.results.folder import claim, provenance
from jaxosc.scenario import sensitivity
from jaxosc.scenario.fields import Place
from jaxosc.studies.reuse import saved_before
from jaxosc.studies.sensitivity.request import FILES, Study, read_study

_TRANSFER = "transfer"  # the folder, within the result, of a transfer that had to be solved


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SCENARIO",
        help="a TOML file, a built-in scenario, a saved transfer's folder, or one orbit's file",
    )
    add = parser.add_argument_group("errors (each overrides [sensitivity])").add_argument
    add(
        "--error", action="append", metavar="NAME=SIGMA", help='a bias, as "thrust=2%%"; repeatable'
    )
    add("--replay", metavar="HOW", help="fly the plan by time, by longitude, or by steering")
    add("--samples", type=int, metavar="N", help="Monte Carlo flights (default: 1000)")
    add("--seed", type=int, metavar="N", help="of the samples (default: 0)")
    add = parser.add_argument_group("missed thrust (any of these turns replanning on)").add_argument
    add("--outage", action="append", metavar="TIME", help='its length, as "10 d"; repeatable')
    add("--delay", metavar="TIME", help="how much later a new plan may arrive")
    add("--reserve", metavar="MASS", help="how much more propellant it may use")


def run(args: argparse.Namespace, console: Console) -> int:
    study = read_study(args.source, _options(args))
    name = f"{study.scenario.stem}-sensitivity"
    with claim(args.out, name, study.record, FILES, overwrite=args.force) as folder:
        return _study(study, folder, name, args.force, console)


def _study(study: Study, folder: Path, default_name: str, force: bool, console: Console) -> int:
    console.progress("starting")

    from jaxosc.studies.sensitivity.flight import propagation_of

    status = SUCCESS
    if study.propagation is not None:
        orbit, duration, options, covariance, notes = propagation_of(study.propagation)
        thrusts = options["thrust"] is not None or bool(options["impulses"])
        if "replay" in study.settings and not thrusts:
            notes.append("The flight has no thrust, so replay has no effect.")
        errors = _errors(study, notes, orbit, options["forces"], thrusts, covariance)
        result = _dispersion(study, notes, console, orbit, duration, errors=errors, **options)
    else:
        problem, transfer, notes = _transfer_problem(study)
        errors = _errors(study, notes, problem.start, problem.forces, True)
        transfer = transfer or _solved(study, problem, folder / _TRANSFER, console)
        if not transfer.converged:
            return _refuse(transfer, study.saved or folder / _TRANSFER, console)
        result = _dispersion(study, notes, console, transfer, errors=errors)
        result, status = _with_outages(study, transfer, result, console)
    with uninterrupted():
        console.progress("saving")
        save = functools.partial(result.save, overwrite=force)
        folder = save_somewhere(save, folder, default_name, study.record, FILES, console)
        announce(folder, f"{study.scenario.name}\n\n{result}", console)
    return status


def _options(args: argparse.Namespace) -> dict[str, Any]:
    """The checked value of each option that is given, by its key within `[sensitivity]`."""
    values = {
        key: sensitivity.SECTION.fields[key].read(given, Place((f"--{key}",)))
        for key in ("replay", "samples", "seed")
        if (given := getattr(args, key)) is not None
    }
    for text in args.error or ():
        name, equals, sigma = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f'--error is {text!r}, but it must be NAME=SIGMA, as in "thrust=2%".')
        given = sigma.split(",") if "," in sigma else sigma
        values[f"errors.{name}"] = sensitivity.ERRORS.read({name: given}, Place(("--error",)))[name]
    for key, option in (("outages", "outage"), ("delay", "delay"), ("reserve", "reserve")):
        if (given := getattr(args, option)) is not None:
            field = sensitivity.MISSED_THRUST.fields[key]
            values[f"missed_thrust.{key}"] = field.read(given, Place((f"--{option}",)))
    return values


def _errors(
    study: Study, notes: list[str], start: Any, forces: Any, thrusts: bool, covariance: Any = None
) -> dict[str, Any]:
    from jaxosc.studies.sensitivity.errors import ASSUMED, stated_errors, usual_errors

    if table := study.settings.get("errors"):
        if covariance is not None and not {"position", "velocity", "covariance"} & set(table):
            table = table | {"covariance": covariance}
        elif covariance is not None:
            notes.append("The stated errors of the start take the place of its file's covariance.")
        with study.scenario.blaming("sensitivity.errors"):
            return stated_errors(table, forces, thrusts)
    errors = usual_errors(start, forces, thrusts, covariance)
    notes += [ASSUMED] if set(errors) != {"covariance"} else []
    return errors


def _transfer_problem(study: Study) -> tuple[Any, Any, list[str]]:
    """The problem; and if it is saved, its result and what has changed in its tables."""
    from jaxosc.results.load import read_result
    from jaxosc.results.transfer import read_transfer
    from jaxosc.scenario import build

    if study.saved is None:
        return build.transfer(study.scenario), None, []
    transfer, changed = read_result(study.saved, read_transfer)
    return transfer.problem, transfer, changed


def _solved(study: Study, problem: Any, folder: Path, console: Console) -> Any:
    """The scenario's transfer, saved in `folder`; or as an earlier run left it there."""
    from jaxosc.planning.solve import solve
    from jaxosc.scenario import build
    from jaxosc.studies.propagation.identity import identity

    record = provenance("transfer", study.scenario)
    if (earlier := saved_before(folder, record)) is not None:
        return earlier
    named = {"object": identity(study.scenario)}
    with study.scenario.blaming():
        result = solve(problem, progress=console.progress, **build.solver_options(study.scenario))
    if result.status == "interrupted":
        raise KeyboardInterrupt
    with uninterrupted():
        result = dataclasses.replace(result, summary=record | result.summary | named)
        result.save(folder, overwrite=True)
        console.note(f"The transfer is saved in {folder}.")
    return result


def _refuse(transfer: Any, folder: Path, console: Console) -> int:
    message = f"the transfer does not reach its target, so there is no plan to study. See {folder}."
    console.error(message)
    failure = {"error": message, "exit_status": NO_SOLUTION, "status": transfer.status}
    console.finish(failure, str(transfer))
    return NO_SOLUTION


def _dispersion(study: Study, notes: list[str], console: Console, *flight: Any, **more: Any) -> Any:
    from jaxosc.sensitivity.dispersion import dispersion

    more |= {x: study.settings[x] for x in ("replay", "samples", "seed") if x in study.settings}
    with study.scenario.blaming():
        result = dispersion(*flight, progress=console.progress, **more)
    return dataclasses.replace(result, summary=study.record | result.summary | {"notes": notes})


def _with_outages(study: Study, transfer: Any, result: Any, console: Console) -> tuple[Any, int]:
    """The result with its missed thrust, or as it was if that is cut off; and the exit status."""
    from jaxosc.sensitivity.outages.analysis import missed_thrust

    stated = study.settings.get("missed_thrust", {"replan": False})
    if stated is False:
        return result, SUCCESS
    options = ({} if stated is True else stated) | {"replay": study.settings.get("replay")}
    try:
        with study.scenario.blaming("sensitivity.missed_thrust"):
            outages = missed_thrust(transfer, progress=console.progress, **options)
    except KeyboardInterrupt:
        console.warn("Interrupted: the error budget is saved without missed thrust.")
        return result, INTERRUPTED
    except InputError as error:
        console.error(f"{error} The error budget is saved without missed thrust.")
        return result, BAD_INPUT
    summary = result.summary | {"missed_thrust": outages.summary}
    return dataclasses.replace(result, summary=summary), SUCCESS
