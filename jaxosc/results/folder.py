"""A folder of results: what it records, when it may be written, and how. Imports no JAX."""

import contextlib
import hashlib
import itertools
import json
import os
import platform
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxosc
from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.base.types import Json
from jaxosc.formats.text import read_text
from jaxosc.results.commit import commit, complete, current, is_pending, locked, require_replaceable

if TYPE_CHECKING:
    from jaxosc.report.page import Page
    from jaxosc.scenario.read import Scenario

FORMAT_VERSION = 1
SUMMARY, REPORT = "result.json", "report.html"

_DISPERSION_TABLES = ("budget.csv", "samples.csv", "history.csv", "influence.csv")
EPHEMERIS, OCM, STK = "trajectory.oem", "trajectory.ocm", "trajectory.e"
ATTITUDE, INERTIAL_THRUST = "attitude.aem", "thrust_inertial.csv"
FLYABLE = (OCM, ATTITUDE, INERTIAL_THRUST, STK)
"""The files of a transfer that only a verified plan gets."""

FILES = {
    "transfer": ("thrust.csv", "trajectory.csv", EPHEMERIS, *FLYABLE),
    "propagate": (
        "final.csv",
        "trajectory.csv",
        "covariance.csv",
        "final.opm",
        EPHEMERIS,
        OCM,
        STK,
    ),
    "sensitivity": (*_DISPERSION_TABLES, "missed_thrust.csv"),
    "missed_thrust": (*_DISPERSION_TABLES, "missed_thrust.csv"),
    "scan": ("scan.csv", "ranking.csv"),
}
"""The files that each kind of result may write beside its summary and its report."""

Files = dict[str, Any]
"""By file name: text, bytes, or a table as `table_bytes` takes it."""

_LIBRARIES = ("jax", "jaxlib", "diffrax", "optax", "equinox", "numpy", "scipy", "pyerfa")
_IDENTITY = ("kind", "scenario", "inputs")


def provenance(kind: str, scenario: "Scenario | None" = None, **inputs: object) -> Json:
    """The head of every summary. `inputs` are what else, beside the scenario, made the result."""
    from importlib import metadata

    versions = {"jaxosc": jaxosc.__version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    for key, path in ({} if scenario is None else scenario.sources()).items():
        inputs[f"{key}.sha256"] = _digest(Path(path))
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "name": None if scenario is None else scenario.name,
        "versions": versions,
        "scenario": None if scenario is None else scenario.text,
        "inputs": json.loads(json.dumps(inputs, default=str)),
    }


def with_provenance(kind: str, summary: Json, identity: bytes | None = None) -> Json:
    """A summary with its head. One from Python has none yet, and is then identified by a digest of
    `identity`, or by default of itself."""
    if "format_version" in summary:
        return summary
    return (
        provenance(kind, sha256=hashlib.sha256(identity or repr(summary).encode()).hexdigest())
        | summary
    )


@contextlib.contextmanager
def claim(
    out: str | os.PathLike[str] | None,
    default_name: str,
    record: Json,
    names: Collection[str] | None = None,
    *,
    overwrite: bool = False,
) -> Iterator[Path]:
    """The folder to write to, checked before the work starts and locked until the block ends.

    A run may replace an earlier run of the same inputs, and nothing else unless `overwrite`. With
    no `out`, the folder is `default_name`, or the first of `default_name-2`, … that is free.

    Args:
        record: the `provenance` of the coming result.
        names: the files that it will write; by default those of its kind.
    """
    names = (*FILES[record["kind"]], REPORT) if names is None else names
    numbered = (f"{default_name}-{n}" for n in itertools.count(2))
    for folder in map(Path, itertools.chain([default_name], numbered) if out is None else [out]):
        with contextlib.ExitStack() as held:
            # Check before locking, to leave another's folder untouched, and again under the lock.
            obstacle = (
                _occupied(folder, record, names, overwrite)
                or _lock(folder, names, held)
                or _occupied(folder, record, names, overwrite)
            )
            if not obstacle:
                yield folder
                return
    raise InputError(f"{folder} {obstacle}.")


def write_folder(folder: str | os.PathLike[str], summary: Json, files: Files) -> Path:
    """Write `files` and the summary in place of any result that is there, all or none."""
    from jaxosc.results.saved_table import table_bytes

    folder, tables, contents = Path(folder), dict[str, Json](), dict[str, Iterable[bytes]]()
    for name, content in files.items():
        if isinstance(content, str | bytes):
            contents[name] = [content.encode() if isinstance(content, str) else content]
        else:
            contents[name] = table_bytes(content, tables.setdefault(name, {}))
    # The summary is made last, when the tables have been written and their records filled.
    whole = {**summary, "files": sorted(files), "tables": tables}
    contents[SUMMARY] = (to_json(x).encode() for x in [whole])
    with contextlib.ExitStack() as held:
        if obstacle := _lock(folder, (), held):
            raise InputError(f"{folder} {obstacle}.")
        try:
            earlier = _files_of_result(folder, summary["kind"])
            commit(folder, contents, [x for x in earlier if x not in contents])
        except OSError as error:
            raise InputError(f"cannot save in {folder}: {_cause(error)}.") from None
        _complete_commit(folder)
    return folder


def page_file(build: "Callable[[], Page]") -> Files:
    """The report by its file name. A failure only warns, so that the figures are still saved."""
    try:
        return {REPORT: build().html()}
    except Exception as error:
        warnings.warn(f"{REPORT} could not be made: {error}", JaxoscWarning, stacklevel=4)
        return {}


def read_summary(folder: str | os.PathLike[str]) -> Json:
    """The `result.json` of a folder, if this release can read it."""
    _complete_commit(Path(folder))
    path = current(folder, SUMMARY)
    if not os.path.isfile(path):
        cause = f"it has no {SUMMARY}" if os.path.isdir(folder) else "there is no such folder"
        raise InputError(f"{folder} holds no saved result: {cause}.")
    text = read_text(path)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if type(version) is not int or not isinstance(summary.get("kind"), str):
        raise InputError(f"{path} is not a jaxosc result: it has no format_version or no kind.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {version}, and jaxosc {jaxosc.__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade jaxosc."
        )
    return summary


def to_json(summary: Json) -> str:
    """Strict JSON, with null for NaN and infinity, and each list of numbers on one line."""
    return _json(summary, "\n") + "\n"


def _json(value: object, newline: str) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    inner = newline + "  "
    if isinstance(value, Mapping) and value:
        items = (f"{json.dumps(str(key))}: {_json(item, inner)}" for key, item in value.items())
        return "{" + inner + f",{inner}".join(items) + newline + "}"
    if isinstance(value, list | tuple):
        parts = [_json(item, inner) for item in value]
        if any(part[0] in '{["' for part in parts):
            return "[" + inner + f",{inner}".join(parts) + newline + "]"
        return f"[{', '.join(parts)}]"
    if isinstance(value, float) and not abs(value) < float("inf"):
        return "null"
    return json.dumps(os.fspath(value) if isinstance(value, os.PathLike) else value)


def _digest(path: Path) -> str | None:
    """A fingerprint of a file, or of a saved result."""
    path = current(path, SUMMARY) if path.is_dir() else path
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _complete_commit(folder: Path) -> None:
    """Complete a save that was committed, so that other programs find its files too."""
    if not is_pending(folder):
        return
    try:
        with locked(folder):
            complete(folder)
    except TimeoutError:  # its writer is still at work
        pass
    except OSError as error:
        warnings.warn(
            f"The result in {folder} is whole, but other programs will find some files of the one "
            f"before it until jaxosc opens it and can replace them: {_cause(error)}.",
            JaxoscWarning,
            stacklevel=3,
        )


def _cause(error: OSError) -> str:
    if isinstance(error, PermissionError) and (path := error.filename2 or error.filename):
        return f"{os.path.basename(path)} is open in another program, or may not be written"
    return str(error.strerror or error)


def _lock(folder: Path, names: Collection[str], held: contextlib.ExitStack) -> str:
    """Lock `folder` for as long as `held` lasts. Returns why it cannot be had just now, or ""."""
    _require_writable(folder)
    try:
        held.enter_context(locked(folder))
    except TimeoutError:
        return "is in use by another run. Wait for it to end, or choose another folder"
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}.") from None
    try:
        require_replaceable(folder, [SUMMARY, *names])
    except OSError as error:
        return f"cannot be saved in: {_cause(error)}. Close it, or choose another folder"
    return ""


def _occupied(folder: Path, record: Json, names: Collection[str], overwrite: bool) -> str:
    """Why what `folder` holds may not be replaced, and what to do; or ""."""
    if os.path.lexists(folder) and not os.path.isdir(folder):
        return "is a file. Choose another folder"
    present = [name for name in (SUMMARY, *names) if os.path.lexists(current(folder, name))]
    if inner := [name for name in present if os.path.isdir(folder / name)]:
        return f"has a folder named {inner[0]}. Choose another folder"
    if overwrite or not present:
        return ""
    fix = "Choose another folder, or allow overwriting (--force, or overwrite=True)"
    try:
        earlier = read_summary(folder)
    except InputError:
        return f"already has a {present[0]}. {fix}"
    same = all(earlier.get(key) == record.get(key) for key in _IDENTITY)
    identified = record.get("scenario") or record.get("inputs")
    return "" if same and identified else f"holds another result. {fix}"


def _files_of_result(folder: Path, kind: str) -> list[str]:
    """The files that the result now in `folder` wrote beside its summary. If that is lost, those
    that would pass for the plan of a new result of this `kind`."""
    try:
        listed = read_summary(folder).get("files")
    except InputError:
        listed = [name for name in FILES.get(kind, ()) if name in FLYABLE]
    present = {file.name for file in folder.iterdir() if file.is_file()}
    return (
        [x for x in listed if isinstance(x, str) and x in present] if type(listed) is list else []
    )


def _require_writable(folder: Path) -> None:
    nearest = next(x for x in (folder, *folder.absolute().parents) if os.path.lexists(x))
    if not os.path.isdir(nearest):
        raise InputError(f"cannot write to {folder}: {nearest} is a file.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: no permission in {nearest}.")
