import gzip
import subprocess
import sys

import pytest

import jaxosc as jo
from jaxosc.formats import records
from jaxosc.formats import text as limits


def test_a_file_that_is_too_large_is_not_opened(tmp_path):
    with (path := tmp_path / "large").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(jo.InputError, match="limit of 512 MiB"):
        jo.read_orbits(path)


def test_the_limit_holds_after_decompression(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    with pytest.raises(jo.InputError, match="limit of 1 MiB"):
        read(gzip.compress(b"1" * 2**21))


@pytest.mark.parametrize("text", ["<a>" * 100_000, "[" * 100_000, '{"a":' * 100_000])
def test_nesting(read, text):
    with pytest.raises(jo.InputError, match="nesting is deeper than the limit of 32"):
        read(text)


def test_a_long_line(read):
    with pytest.raises(jo.InputError, match="line 1: it is longer than the limit"):
        read("1," * limits.MAX_LINE)


@pytest.mark.parametrize("kind", ["oem", "tle", "sp3", "states", "omm-json", "horizons", "opm"])
def test_the_count_of_states(made, read, monkeypatch, kind):
    monkeypatch.setattr(limits, "MAX_STATES", 1)
    with pytest.raises(jo.InputError, match="than the limit of 1"):
        read(made.SAMPLES[kind] * (1 if kind in ("oem", "sp3") else 2))


@pytest.mark.parametrize("kind", ["oem", "tle", "sp3", "states", "horizons", "omm-json"])
def test_too_many_rows_are_refused_before_any_is_parsed(made, read, monkeypatch, kind):
    text = made.SAMPLES[kind]
    monkeypatch.setattr(limits, "MAX_STATES", 5)
    monkeypatch.setattr(records.Document, "add", None)
    with pytest.raises(jo.InputError, match="than the limit of 5"):
        read(f"[{', '.join([text[1:-1]] * 7)}]" if kind == "omm-json" else text * 7)


def test_entities_are_never_expanded(made, read, tmp_path):
    (other := tmp_path / "other.txt").write_text("OTHER")
    body = made.SAMPLES["omm-xml"].replace("PROBE", "&name;")
    for doctype in (
        '<!DOCTYPE ndm [<!ENTITY name "OTHER">]>',
        f'<!DOCTYPE ndm [<!ENTITY name SYSTEM "{other.as_uri()}">]>',
        f'<!DOCTYPE ndm SYSTEM "{other.as_uri()}">',
    ):
        with pytest.raises(jo.InputError, match="entities are never expanded"):
            read(doctype + body)
    assert read(made.SAMPLES["omm-xml"].replace("PROBE", "A &amp; B")).names == ["A & B"]


def test_parsing_needs_no_jax():
    code = "import sys, jaxosc.formats.detect; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
