"""One writer at a time in a folder. The system frees the lock of a process that is killed."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

LOCK = ".jaxosc-lock"

_WAIT = 1.0  # s: outlasts a reader that completes a cut-off save, but not another command
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP)  # some network file systems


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
