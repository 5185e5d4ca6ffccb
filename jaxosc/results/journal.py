"""The solved cells of a scan, appended to a file as they come, so that a killed scan resumes."""

import base64
import contextlib
import json
import os
import zlib
from pathlib import Path

import numpy as np

from jaxosc.base.errors import InputError
from jaxosc.planning.scan.answer import Answer, Key

NAME = "journal.txt"


class Journal:
    """A line for the scan's fingerprint, then one for each answer, each with its own checksum.

    The caller holds the folder's lock.

    Attributes:
        content: the file as it was found, or nothing if it was another scan's.
    """

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._path, head = folder / NAME, _head(fingerprint)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("a+b", buffering=0)
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}.") from None
        self._file.seek(0)
        self.content = self._file.readall()
        if not self.content.startswith(head):
            self._file.truncate(0)
            self.content = b""
            self._append(head)
        elif not self.content.endswith(b"\n"):  # a line that a kill cut short
            self._append(b"\n")

    def add(self, answers: dict[Key, Answer]) -> None:
        self._append(b"".join(_line(key, answer) for key, answer in answers.items()))

    def close(self) -> None:
        self._file.close()

    def _append(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}.") from None


def holds_scan(folder: Path, fingerprint: str) -> bool:
    """Whether the folder has this scan's journal, whatever a kill has left of its other files."""
    head = _head(fingerprint)
    with contextlib.suppress(OSError), (folder / NAME).open("rb") as file:
        return file.read(len(head)) == head
    return False


def _head(fingerprint: str) -> bytes:
    return f"jaxosc scan 1 {fingerprint}\n".encode()


def answers_in(content: bytes) -> dict[Key, Answer]:
    """The answers on the whole lines of a journal. A damaged one is left to be solved again."""
    answers = {}
    for line in content.split(b"\n")[1:]:
        checksum, _, record = line.partition(b" ")
        with contextlib.suppress(ValueError, TypeError):
            if int(checksum, 16) == zlib.crc32(record):
                (wave, cell, source), *fields, packed, reason = json.loads(record)
                guess = np.frombuffer(base64.b64decode(packed), "<f4").reshape(-1, 4)
                answer = Answer(*fields)._replace(guess=guess if packed else None, reason=reason)
                answers[wave, cell, source] = answer
    return answers


def _line(key: Key, answer: Answer) -> bytes:
    packed = b"" if answer.guess is None else base64.b64encode(answer.guess.astype("<f4").tobytes())
    record = json.dumps([key, *answer._replace(guess=packed.decode())]).encode()  # type: ignore[arg-type]
    return b"%08x %s\n" % (zlib.crc32(record), record)
