import os

import pytest


@pytest.fixture
def hold_open(monkeypatch):
    """Make a file act as Windows does while a spreadsheet has it open. Returns what closes it."""
    held = set()

    def guarded(real):
        def operation(*paths, **options):
            if held & {os.path.abspath(path) for path in paths}:
                raise PermissionError(13, "Access is denied", str(paths[0]), None, str(paths[-1]))
            return real(*paths, **options)

        return operation

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return lambda path: held.add(os.path.abspath(path)) or held.clear
