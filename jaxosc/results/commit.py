"""Replace several files of a folder as one, by a redo log, with one writer at a time.

The new files are written to a hidden folder, and renaming that folder commits them. They are then
moved into place. A kill before the rename leaves the old files; after it, `current` finds the new
ones, and `complete` finishes the moves. A writer holds the folder's lock, which the system frees
if the process is killed.
"""

import contextlib
import errno
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

LOCK = ".jaxosc-lock"

_WAIT = 1.0  # s: outlasts a reader that completes a cut-off save, but not another command
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP)  # some network file systems
_PARTIAL, _COMMITTED = ".jaxosc-partial", ".jaxosc-committed"
_REMOVE = ".remove"  # within those, an empty file for each that is to be removed


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder` against other threads and processes, or raise `TimeoutError`.

    Calls may nest. The folder is made if need be, and removed again if nothing is put in it.
    """
    from filelock import FileLock

    folder = folder.resolve()
    made = [x for x in (folder, *folder.parents) if not os.path.lexists(x)]
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK, is_singleton=True)
    try:
        lock.acquire(timeout=_WAIT)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    try:
        yield
    finally:
        if lock.lock_counter <= 1:
            with contextlib.suppress(OSError):  # on Windows, releasing the lock removes its file
                (folder / LOCK).unlink()
        lock.release()
        with contextlib.suppress(OSError):
            for empty in made:
                empty.rmdir()


def commit(folder: Path, files: Mapping[str, Iterable[bytes]], remove: Collection[str]) -> None:
    """Write `files`, in their order, and commit them. If this raises, the old files stand."""
    complete(folder)
    partial = folder / _PARTIAL
    shutil.rmtree(partial, ignore_errors=True)
    try:
        (partial / _REMOVE).mkdir(parents=True)
        for name in remove:
            (partial / _REMOVE / name).touch()
        for name, pieces in files.items():
            with (partial / name).open("wb") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
        require_replaceable(folder, [*files, *remove])
        partial.rename(folder / _COMMITTED)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def complete(folder: Path) -> None:
    """Move any committed files into place. It may be cut off and repeated."""
    if not is_pending(folder):
        return
    log = folder / _COMMITTED
    for marker in list(log.glob(f"{_REMOVE}/*")):
        (folder / marker.name).unlink(missing_ok=True)
    for file in sorted(log.iterdir()):
        if file.name != _REMOVE:
            file.replace(folder / file.name)
    shutil.rmtree(log)


def is_pending(folder: Path) -> bool:
    """Whether a commit is not yet complete."""
    return os.path.isdir(folder / _COMMITTED)


def waiting(folder: Path) -> set[str]:
    """The names that are committed, and not yet moved into place."""
    with contextlib.suppress(OSError):
        return set(os.listdir(folder / _COMMITTED))
    return set()


def current(folder: str | os.PathLike[str], name: str) -> Path:
    """Where the last committed version of a file is."""
    committed = Path(folder, _COMMITTED, name)
    return committed if os.path.isfile(committed) else Path(folder, name)


def require_replaceable(folder: Path, names: Iterable[str]) -> None:
    """Raise `PermissionError` for a file that Windows will not replace, as one in a spreadsheet."""
    for name in names:
        with contextlib.suppress(FileNotFoundError):
            (folder / name).replace(folder / name)
