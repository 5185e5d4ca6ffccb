"""A folder of results: what it records, when it may be written, and how. Imports no JAX."""

import contextlib
import hashlib
import itertools
import json
import os
import platform
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxosc
from jaxosc.base.errors import InputError
from jaxosc.files.atomic import replacing
from jaxosc.files.formats.text import read_text

if TYPE_CHECKING:
    from jaxosc.files.scenario.read import Scenario

FORMAT_VERSION = 1
SUMMARY = "result.json"
TRANSFER_FILES = ("thrust.csv", "trajectory.csv", "trajectory.oem", "report.html")

_LIBRARIES = ("jax", "jaxlib", "diffrax", "optax", "optimistix", "equinox", "numpy", "pyerfa")
_IDENTITY = ("kind", "scenario", "inputs")


def provenance(kind: str, scenario: "Scenario | None" = None, **inputs: Any) -> dict[str, Any]:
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


def claim(
    out: str | os.PathLike[str] | None,
    default_name: str,
    record: Mapping[str, Any],
    names: Collection[str],
    *,
    overwrite: bool = False,
) -> Path:
    """The folder to write to, checked before the work starts.

    A run may replace an earlier run of the same inputs, and nothing else unless `overwrite`. With
    no `out`, the folder is `default_name`, or the first of `default_name-2`, … that is free.

    Args:
        record: the `provenance` of the coming result.
        names: the files that it will write.
    """
    if out is None:
        numbered = (f"{default_name}-{n}" for n in itertools.count(2))
        folders = map(Path, itertools.chain([default_name], numbered))
        folder = next(x for x in folders if not _obstacle(x, record, names, overwrite))
    else:
        folder = Path(out)
        if obstacle := _obstacle(folder, record, names, overwrite):
            fix = ", or allow overwriting (--force, or overwrite=True)" * os.path.isdir(folder)
            raise InputError(f"{folder} {obstacle}. Choose another folder{fix}.")
    _require_writable(folder)
    return folder


def write_folder(
    folder: str | os.PathLike[str], summary: Mapping[str, Any], files: Mapping[str, Any]
) -> Path:
    """Write `files` and the summary, in place of any result that is there.

    Nothing is replaced until all is on disk, and the summary is the first to go and the last to
    come, so a folder that has one is whole.
    """
    folder = Path(folder)
    contents = {SUMMARY: to_json({**summary, "files": sorted(files)}), **files}
    stale = [SUMMARY, *(name for name in _files_of_result(folder) if name not in files)]
    with contextlib.ExitStack() as written:
        for name, content in contents.items():
            scratch = written.enter_context(replacing(folder / name))
            pieces = [content] if isinstance(content, str | bytes) else content  # or a stream
            with scratch.open("wb") as file:
                file.writelines(x.encode() if isinstance(x, str) else x for x in pieces)
        for name in stale:
            (folder / name).unlink(missing_ok=True)
    return folder


def read_summary(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """The `result.json` of a folder, if this release can read it."""
    path = Path(folder) / SUMMARY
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


def to_json(summary: Mapping[str, Any]) -> str:
    """Strict JSON, with null for NaN and infinity, and each list of numbers on one line."""
    return _json(summary, "\n") + "\n"


def _json(value: Any, newline: str) -> str:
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
    path = path / SUMMARY if path.is_dir() else path
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _obstacle(folder: Path, record: Mapping, names: Collection[str], overwrite: bool) -> str:
    """Why the result may not go into `folder`, or ""."""
    if os.path.lexists(folder) and not os.path.isdir(folder):
        return "is a file"
    present = [name for name in (SUMMARY, *names) if os.path.lexists(folder / name)]
    if inner := [name for name in present if os.path.isdir(folder / name)]:
        return f"has a folder named {inner[0]}"
    if overwrite or not present:
        return ""
    try:
        earlier = read_summary(folder)
    except InputError:
        return f"already has a {present[0]}"
    same = all(earlier.get(key) == record.get(key) for key in _IDENTITY)
    identified = record.get("scenario") or record.get("inputs")
    return "" if same and identified else "holds another result"


def _files_of_result(folder: Path) -> list[str]:
    """The files that the result now in `folder` wrote beside its summary."""
    try:
        listed = read_summary(folder).get("files")
    except InputError:
        return []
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


@contextlib.contextmanager
def damaged(folder: str | os.PathLike[str]) -> Iterator[None]:
    """Report a summary whose keys or types are not as they were written."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{Path(folder) / SUMMARY} is damaged: {cause}.") from None
