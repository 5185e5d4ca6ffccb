"""Record the optima and the timings, or compare today's with the record.

    python experiments/baseline/baseline.py record                 # writes recorded.json here
    python experiments/baseline/baseline.py compare                # exit status 1 if one is worse
    python experiments/baseline/baseline.py compare few jobs --only Mars deorbit

| group | cases |
|---|---|
| few | the published transfers of `transfers/published.py` |
| many | those of `raising/cases.py` |
| jobs | the other built-in transfers |
| random | some seeds of `transfers/random_problems.py` |
| raisings | some seeds of `raising/random_raisings.py` |
| speed | the works of `speed/benchmark.py` |
| waits | the first calls and commands of `speed/waits.py` |
| scans | every cell of the built-in scans; only if it is named |

`record` writes after each case, and keeps the cases that it did not run. `compare` fails if a
case raises an error, is gone, is no longer verified, or costs more than its margin allows: 0.01%
if the indirect stage found the recorded optimum, and 0.1% otherwise. Times never fail it.

Each group runs in a new process with no compilation cache, on one core (`waits` on all), on Linux.
A "first" time includes what the group's earlier cases have not compiled, so it compares only if
the same cases are chosen; "again" is after compilation. Ratios are today's over the record's. The
calibrated one is of CPU times over those of a peer that ran beside the case: heyoka or SciPy on
the same work in `speed`, and else a fixed flight in SciPy. Read that one on another machine.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
USUAL = ("few", "many", "jobs", "random", "raisings", "speed", "waits")
GROUPS = (*USUAL, "scans")


def measured(group, only):
    """The name and the figures of each case, as a new process finishes it."""
    command = [sys.executable, str(HERE / "groups.py"), group, *only]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "0", "JAX_PLATFORMS": "cpu"}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        yield from map(json.loads, process.stdout)
    if process.returncode:
        yield "the whole group", {"error": f"exit status {process.returncode}"}


def verdict(now, then):
    """Whether a case has got worse, and in words how its optima stand."""
    if "error" in now:
        return True, now["error"]
    if "optima" not in then:
        return False, "" if then else "not recorded"
    if (now["objective"], len(now["optima"])) != (then["objective"], len(then["optima"])):
        return True, "not the recorded problem"
    pairs = [
        pair for pair in zip(now["optima"], then["optima"], strict=True) if pair[1] is not None
    ]
    if lost := sum(new is None for new, _ in pairs):
        return True, f"{lost} no longer verified"
    sign = -1 if then["objective"].startswith("maximize") else 1
    rise = max((sign * (new - old) / abs(old) for new, old in pairs), default=0.0)
    return rise > then["margin"], f"cost {rise:+.4%}" if pairs else "was not verified"


def timing(now, then, kind):
    if kind not in now:
        return ""
    text = f"{now[kind]['cpu']:.3g} s"
    if kind in then:
        cpu, wall = (now[kind][clock] / then[kind][clock] for clock in ("cpu", "wall"))
        text += f": {cpu:.2f}, {wall:.2f}, {cpu * then['peer']['cpu'] / now['peer']['cpu']:.2f}"
    return text


def report(group, name, now, then):
    """Print a row, and return whether the case has got worse."""
    worse, words = verdict(now, then)
    optima = now.get("optima", ())
    optimum = f"{optima[0]:.8g}" if len(optima) == 1 and optima[0] is not None else ""
    cells = group, name, now.get("result", ""), optimum, "WORSE: " * worse + words
    print("|", " | ".join((*cells, *(timing(now, then, x) for x in ("first", "again")))), "|")
    return worse


def main():
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("groups", nargs="*", default=USUAL, metavar="GROUP")
    parser.add_argument(
        "--only", nargs="+", default=[], help="cases with any of these in their name"
    )
    parser.add_argument("--file", type=Path, default=HERE / "recorded.json", help="the record")
    args = parser.parse_args()
    if unknown := set(args.groups) - set(GROUPS):
        parser.error(f"there is no group {min(unknown)!r}. Choose among {', '.join(GROUPS)}.")
    record = json.loads(args.file.read_text("utf-8")) if args.file.exists() else {}
    comparing = args.action == "compare"
    if comparing and (absent := set(args.groups) - set(record)):
        parser.error(f"{args.file} has no record of {', '.join(sorted(absent))}.")

    sys.stdout.reconfigure(line_buffering=True)
    ratios = "CPU time: ratios of CPU, wall, calibrated"
    print(f"| group | case | result | optimum | change | first, {ratios} | again |\n{'|---' * 7}|")
    failed, setups = [], {}
    for group in args.groups:
        recorded = dict(record.get(group, {}))
        for name, now in measured(group, args.only):
            then = recorded.pop(name, {})
            worse = report(group, name, now, then)
            failed.append(worse if comparing else "error" in now)
            setups |= {f"Today: {now.get('setup')}": now, f"Recorded: {then.get('setup')}": then}
            if not comparing and "error" not in now:
                record.setdefault(group, {})[name] = now
                partial = args.file.with_suffix(".partial")
                partial.write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n", "utf-8")
                partial.replace(args.file)
        if comparing and not args.only:
            failed += [report(group, name, {"error": "it did not run"}, {}) for name in recorded]
    if not failed:
        parser.error(f"no case has {' or '.join(args.only)} in its name.")
    print("", *sorted(line for line, case in setups.items() if "setup" in case), sep="\n")
    print(f"{sum(failed)} of {len(failed)} cases {'are worse' if comparing else 'failed'}.")
    return int(any(failed))


if __name__ == "__main__":
    sys.exit(main())
