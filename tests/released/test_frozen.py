"""The frozen lists and samples stay as they are, and the package still fits the lists."""

import functools
import hashlib
import inspect
import runpy
from pathlib import Path

import pytest

import jaxosc as jo

HERE = Path(__file__).parent
DIGESTS = [line.split() for line in (HERE / "digests.txt").read_text("utf-8").splitlines()]


@pytest.mark.parametrize(("digest", "path"), DIGESTS, ids=[path for _, path in DIGESTS])
def test_a_file_of_the_release_is_never_rewritten(digest, path):
    content = (HERE.parent / path).read_bytes().replace(b"\r\n", b"\n")  # as git may check it out
    assert hashlib.sha256(content).hexdigest() == digest, "Restore it, and add yours beside it."


def test_every_released_item_is_claimed_by_a_test(frozen):
    tests = [x for file in HERE.glob("test_*.py") for x in runpy.run_path(str(file)).items()]
    marks = [
        x for name, test in tests if name[:5] == "test_" for x in vars(test).get("pytestmark", ())
    ]
    claims = [frozen.claimed(mark) for mark in marks if mark.name == "released"]
    assert sorted(frozen.items.difference(*claims)) == []


def test_each_argument_keeps_its_name_place_and_default_and_new_ones_are_optional(frozen):
    for name, released in frozen.names.items():
        if released is None or name in ("InputError", "JaxoscWarning"):
            continue
        today = inspect.signature(functools.reduce(getattr, name.split("."), jo)).parameters
        today = {key: x for key, x in today.items() if key != "self"}
        for place, (key, old) in enumerate(released.parameters.items()):
            assert key in today, f"{name} has lost {key}"
            new = today[key]
            assert new.kind in (old.kind, new.POSITIONAL_OR_KEYWORD), f"{name}: {key}"
            assert old.default is old.empty or new.default == old.default, f"{name}: {key}"
            if old.kind is old.POSITIONAL_OR_KEYWORD:
                assert list(today).index(key) == place, f"{name} has moved {key}"
        for new in (x for key, x in today.items() if key not in released.parameters):
            optional = new.default is not new.empty or new.kind in (
                new.VAR_KEYWORD,
                new.VAR_POSITIONAL,
            )
            assert optional, f"{name} now requires {new.name}"
