import json
from pathlib import Path

import numpy as np
import pytest

from jaxosc import InputError
from jaxosc.results.folder import claim, provenance, read_summary, to_json, write_folder

NAMES = ["table.csv"]


def claimed(*arguments, **options):
    with claim(*arguments, **options) as folder:
        return folder


def listing(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


@pytest.fixture
def saved(tmp_path):
    return write_folder(tmp_path / "out", provenance("scan", size=1), {"table.csv": "1"})


def test_only_the_same_inputs_may_overwrite(saved):
    assert claimed(saved, "", provenance("scan", size=1), NAMES) == saved
    for other in (provenance("scan", size=2), provenance("transfer", size=1)):
        with pytest.raises(InputError, match=r"holds another result.*--force"):
            claimed(saved, "", other, NAMES)
        assert claimed(saved, "", other, NAMES, overwrite=True) == saved


def test_files_of_the_user_are_not_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert claimed(tmp_path, "", provenance("scan", size=1), NAMES) == tmp_path
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already has a table\.csv"):
        claimed(tmp_path, "", provenance("scan", size=1), NAMES)
    for folder in (tmp_path / "notes.txt", tmp_path / "notes.txt" / "out"):
        with pytest.raises(InputError, match="is a file"):
            claimed(folder, "", provenance("scan", size=1), NAMES, overwrite=True)


def test_with_no_folder_given_a_free_one_is_chosen(saved, monkeypatch):
    monkeypatch.chdir(saved.parent)
    assert claimed(None, "out", provenance("scan", size=1), NAMES) == Path("out")
    assert claimed(None, "out", provenance("scan", size=2), NAMES) == Path("out-2")


def test_overwriting_removes_the_old_result_and_nothing_else(saved):
    (saved / "notes.txt").write_text("mine")
    write_folder(saved, provenance("scan", size=2), {"other.csv": b"2"})
    assert sorted(listing(saved)) == ["notes.txt", "other.csv", "result.json"]


def test_a_failed_write_leaves_the_old_result_whole(saved):
    before = listing(saved)
    with pytest.raises(TypeError):
        write_folder(saved, provenance("scan", size=2), {"table.csv": "2", "late.csv": None})
    assert listing(saved) == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format_version": 2, "kind": "transfer"}', "format 2.*Upgrade"),
        ('{"format_version": 1, "ki', "damaged"),
        ("[" * 100_000, "damaged"),
        ("[1]", "not a jaxosc result"),
    ],
)
def test_a_summary_that_cannot_be_read_says_why(tmp_path, text, message):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_summary(tmp_path)


def test_json_is_strict_and_exact():
    text = to_json({"a": np.array([[0.1 + 0.2, np.nan]]), "b": {}, "c": [], "d": np.bool_(True)})
    assert json.loads(text) == {"a": [[0.1 + 0.2, None]], "b": {}, "c": [], "d": True}
