"""Damage to a saved table is never trusted, and a spreadsheet's rounding is no damage."""

import csv
import io
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxosc as jo
from jaxosc.results.folder import read_summary, write_folder
from jaxosc.results.saved_table import difference, read_saved_table, table_bytes
from jaxosc.scenario.read import read_scenario
from jaxosc.studies.propagation.setup import thrust_of

SAVED = Path(__file__).parents[1] / "files" / "saved"
TABLES = sorted(f"{x.parent.name}/{x.name}" for x in SAVED.glob("*/*.csv"))


def rows_of(path):
    return list(csv.reader(path.read_text("utf-8").splitlines()))


def number(cell):
    try:
        return float(cell or "nan")
    except ValueError:
        return None


def write_rows(path, rows, delimiter=",", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))


def through_a_spreadsheet(path, delimiter=";", point=",", encoding="utf-8-sig"):
    """Eleven characters a number, or three digits where it had an exponent."""

    def shown(cell):
        if not cell or (x := number(cell)) is None:
            return cell
        decimals = max(10 - len(str(int(abs(x)))), 0)
        return (f"{x:.2E}" if "e" in cell else f"{round(x, decimals):.10g}").replace(".", point)

    write_rows(path, [map(shown, row) for row in rows_of(path)], delimiter, encoding)


@pytest.fixture(params=["released", "today"])
def copy_of(request, tmp_path):
    """A sample as the first release saved it, or with today's record of its tables."""

    def copy_of(kind):
        folder = Path(shutil.copytree(SAVED / kind, tmp_path / kind))
        if request.param == "today":
            tables = {}
            for path in folder.glob("*.csv"):
                tables[path.name] = {
                    name: cells if None in (x := list(map(number, cells))) else np.array(x)
                    for name, *cells in zip(*rows_of(path), strict=True)
                }
            write_folder(folder, read_summary(folder), tables)
        return folder

    copy_of.has_record = request.param == "today"
    return copy_of


def complaint(folder):
    with warnings.catch_warnings(action="error", category=jo.JaxoscWarning):
        try:
            jo.load(folder)
        except (jo.InputError, jo.JaxoscWarning) as error:
            return str(error)
    return ""


@pytest.mark.parametrize("kind", sorted(x.name for x in SAVED.iterdir()))
@pytest.mark.parametrize("dialect", [(",", ".", "cp1252"), (";", ","), ("\t", ".", "utf-16")])
def test_tables_that_went_through_a_spreadsheet_open_in_silence(copy_of, kind, dialect):
    folder = copy_of(kind)
    assert complaint(folder) == ""
    for path in folder.glob("*.csv"):
        through_a_spreadsheet(path, *dialect)
        assert complaint(folder) == ""


@pytest.mark.parametrize("table", TABLES)
def test_a_table_that_lost_its_last_row_is_named(copy_of, table):
    kind, name = table.split("/")
    path = copy_of(kind) / name
    write_rows(path, rows_of(path)[:-1])
    assert name in complaint(path.parent)


@pytest.mark.parametrize(
    ("table", "column", "row", "factor", "seen_without_record"),
    [
        ("transfer/thrust.csv", "T_N", 70, 0.999, True),
        ("transfer/thrust.csv", "T_N", 70, -1, True),
        ("transfer/thrust.csv", "t_s", -1, 1.01, True),
        ("transfer/thrust.csv", "L_rad", 70, 1.001, False),
        ("transfer/trajectory.csv", "x_km", -1, 1.00001, True),
        ("transfer/trajectory.csv", "x_km", 200, 1.001, False),
        ("propagate/final.csv", "x_km", 1, 1.00001, True),
        ("propagate/covariance.csv", "CZ_Z", 1, 1.001, False),
        ("scan/scan.csv", "propellant_kg", 2, 1.001, True),
        ("scan/ranking.csv", "propellant_kg", 2, 1.001, True),
        ("sensitivity/samples.csv", "a_km", 3, 1.001, True),
        ("sensitivity/budget.csv", "a_km", 1, 1.001, True),
        ("missed_thrust/missed_thrust.csv", "miss_a_km", 1, 1.001, True),
    ],
)
def test_one_changed_number_is_noticed(copy_of, table, column, row, factor, seen_without_record):
    kind, name = table.split("/")
    path = copy_of(kind) / name
    rows = rows_of(path)
    place = rows[0].index(column)
    rows[row][place] = float(rows[row][place]) * factor
    write_rows(path, rows)
    said = complaint(path.parent)
    assert (f"{name} has changed" in said) == (copy_of.has_record or seen_without_record)


@given(st.integers(0, 2**32), st.integers(-12, 12), st.integers(2, 300))
def test_rounding_is_told_from_a_change_of_order(tmp_path_factory, seed, exponent, count):
    path, record = tmp_path_factory.getbasetemp() / "table.csv", {}
    values = np.random.default_rng(seed).normal(size=count) * 10.0**exponent
    table = {"name": ["Total"] * count, "t": np.arange(count) * 60.1, "x": values}
    parts = [{k: x[part] for k, x in table.items()} for part in (slice(1), slice(1, None))]
    path.write_bytes(b"".join(table_bytes(parts, record)))
    assert read_saved_table(path, count, ["x"], ["name"])["x"].tolist() == values.tolist()
    header, *rows = rows_of(path)
    through_a_spreadsheet(path)
    assert difference(path, record) == ""
    write_rows(path, [header, *rows[1:], rows[0]])
    assert difference(path, record) == "its column t has other numbers"


def test_a_scenario_that_replays_a_cut_thrust_table_is_warned(copy_of, tmp_path):
    table, path = copy_of("transfer") / "thrust.csv", tmp_path / "replay.toml"
    path.write_text(
        '[spacecraft]\nmass = "100 kg"\nthrust = "1 N"\nisp = "3000 s"\n'
        '[propagate]\nprofile = "transfer/thrust.csv"\n'
    )
    scenario, earth = read_scenario(path), jo.Body.named("earth")
    with warnings.catch_warnings(action="error"):
        thrust_of(scenario, earth)
    write_rows(table, rows_of(table)[:-3])
    with pytest.warns(jo.JaxoscWarning, match="thrust.csv has changed since it was saved"):
        thrust_of(scenario, earth)
    table.with_name("result.json").unlink()
    with warnings.catch_warnings(action="error"):
        thrust_of(scenario, earth)
