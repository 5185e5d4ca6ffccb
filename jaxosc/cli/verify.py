"""`jaxosc verify`: fly a saved transfer's `thrust.csv` again, and check it."""

import argparse
from pathlib import Path

from jaxosc.cli.console import NO_SOLUTION, SUCCESS, Console
from jaxosc.results.folder import read_summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a saved transfer")


def run(args: argparse.Namespace, console: Console) -> int:
    read_summary(args.folder)

    from jaxosc.planning.figures import checks_text, target_rows
    from jaxosc.planning.summary import verification_record
    from jaxosc.results.transfer import verify_saved
    from jaxosc.transfer.plan import plain

    verification = verify_saved(args.folder, lambda done: console.progress("verification", done))
    record, flown = verification_record(verification), verification.flown
    verdict = "Verified: the thrust table meets the target and every constraint."
    if not verification.passed:
        stopped = f" The flight stopped early: {flown.fault}." * bool(flown.fault)
        verdict = f"NOT verified: {'; '.join(map(str, verification.failures))}.{stopped}"
    summary = {
        "converged": verification.passed,
        "duration_s": flown.times[-1],
        "final_mass_kg": flown.states[-1, 6],
        "target": plain(verification.target),
        "verification": record,
    }
    target = "".join(f"{label}: {text}\n" for label, text in target_rows(summary["target"]))
    console.finish(summary, f"{checks_text(record['checks'])}\n\n{target}{verdict}")
    return SUCCESS if verification.passed else NO_SOLUTION
