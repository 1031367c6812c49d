"""What is peculiar to workbooks, and to the files of Stata, SPSS, R and Parquet."""

import sys
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
import xlsxwriter
import xlwt

from simeq import read_table
from simeq.data.files import typed_formats
from tests.package.file_helpers import cells, refused, write

pytestmark = pytest.mark.filterwarnings("error")

PANEL = pd.DataFrame({"firm": list("aaabbb"), "year": [1, 2, 3] * 2, "y": [1.5, 2.5, np.nan, 4, 0.5, 7]})


def test_cells_merged_down_a_column_are_filled_and_other_gaps_are_not(tmp_path):
    PANEL.set_index(["firm", "year"]).to_excel(tmp_path / "a.xlsx")
    table = read_table(tmp_path / "a.xlsx")
    pd.testing.assert_frame_equal(table, PANEL)
    assert list(table.attrs["notes"]) == ["firm"]


def doubling_book(path, formula):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", ["x", "double"])
        sheet.write_column("A2", [1, 5, 3])
        formula(sheet)
    return path


def edited(path, old, new):
    """A copy of a workbook with a change to its XML, for what the writing libraries cannot produce."""
    copy = path.with_stem("edited")
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return copy


def test_long_integers_stored_as_numbers_in_a_sheet(tmp_path):
    path = write(tmp_path / "a.xlsx", {"s": [["id", "b"], [7771, "x"], [None, "x"], [7772, "x"]]})
    table = read_table(edited(path, b"<v>777", b"<v>12345678901234567"))
    assert cells(table.id) == [123456789012345671, None, 123456789012345672]


def test_formulas_whose_results_are_placeholders_are_refused(tmp_path):
    path = doubling_book(tmp_path / "a.xlsx", lambda s: s.write_column("B2", ["=2*A2", "=2*A3", "=2*A4"]))
    refused(path, "column 'double', the formulas .* only zeros")
    path = doubling_book(tmp_path / "b.xlsx", lambda s: s.write_array_formula("B2:B4", "{=2*A2:A4}"))
    refused(path, "column 'double', the formulas .* only zeros")


def test_placeholders_in_a_row_that_is_left_out_do_no_harm(tmp_path):
    path = doubling_book(tmp_path / "a.xlsx", lambda sheet: sheet.write("A5", "=SUM(A2:A4)"))
    refused(path, "column 'x', the formulas")
    assert read_table(path, skip_last=1).x.tolist() == [1, 5, 3]


def test_the_stored_results_of_an_array_formula_are_read(tmp_path):
    def formula(sheet):
        sheet.write_array_formula("B2:B4", "{=2*A2:A4}", None, 2)
        sheet.write_column("B3", [10, 6])

    assert read_table(doubling_book(tmp_path / "a.xlsx", formula)).double.tolist() == [2, 10, 6]


def test_zeros_that_a_spreadsheet_calculated_are_read_with_a_note(tmp_path):
    path = doubling_book(tmp_path / "a.xlsx", lambda s: s.write_column("B2", ["=0*A2", "=0*A3", "=0*A4"]))
    table = read_table(edited(path, b' fullCalcOnLoad="1"', b""))
    assert table.double.tolist() == [0, 0, 0]
    assert "stored result 0" in table.attrs["notes"][""]


def test_text_that_begins_like_a_formula_and_a_hidden_row(tmp_path):
    def labels(sheet):
        for row in (1, 2, 3):
            sheet.write_string(row, 1, "=1+1")
        sheet.set_row(2, options={"hidden": True})

    table = read_table(doubling_book(tmp_path / "a.xlsx", labels))
    assert table.double.tolist() == ["=1+1"] * 3
    assert "1 row that the sheet hides" in table.attrs["notes"][""]


def test_short_rows_in_a_sheet(tmp_path):
    table = read_table(write(tmp_path / "a.xlsx", {"s": [["a", "b", "c"], [1], [2, 3], [4, 5]]}))
    assert [cells(table[name]) for name in "abc"] == [[1, 2, 4], [None, 3, 5], [None] * 3]


def test_an_old_workbook(tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("about").write(0, 0, "Firms")
    sheet = book.add_sheet("panel")
    for j, name in enumerate(PANEL):
        sheet.write(0, j, name)
    sheet.write_merge(1, 3, 0, 0, "a ")
    sheet.write_merge(4, 6, 0, 0, "b")
    for i, (year, y) in enumerate(zip(PANEL.year, PANEL.y, strict=True), 1):
        sheet.write(i, 1, year)
        if np.isnan(y):
            sheet.row(i).set_cell_error(2, "#DIV/0!")  # stored as the number 7
        else:
            sheet.write(i, 2, y)
    book.save(tmp_path / "a.xls")
    refused(tmp_path / "a.xls", "'about', 'panel'")
    table = read_table(tmp_path / "a.xls", sheet="panel")
    pd.testing.assert_frame_equal(table, PANEL)
    assert "'panel' was read" in table.attrs["notes"][""]


WRITERS = {
    ".dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    ".sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    ".rds": lambda table, path: rdata.write_rds(path, table),
    ".parquet": lambda table, path: table.to_parquet(path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_typed_formats_are_trimmed_and_keep_their_text(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    stored = pd.DataFrame({"g": ["a", "a ", " NA", " "], "id": ["011", "11", "5", "6"]}, dtype=object)
    WRITERS[suffix](stored.assign(y=[1.5, np.nan, -99, 4]), path)
    table = read_table(path)
    assert [cells(table[name]) for name in table] == [
        ["a", "a", "NA", None],
        ["011", "11", "5", "6"],
        [1.5, None, -99, 4],
    ]
    assert not table.attrs["notes"]
    table = read_table(path, missing=["-99", "NA"], skip_last=1)
    assert (cells(table.g), cells(table.y)) == (["a", "a", None], [1.5, None, None])


@pytest.mark.parametrize("suffix", [".rds", ".parquet"])
def test_factors_keep_their_order_and_lose_their_padding(tmp_path, suffix):
    factor = pd.Categorical(["low", "high ", "high", None], categories=["low", "high", "high "])
    WRITERS[suffix](pd.DataFrame({"g": factor}), tmp_path / f"a{suffix}")
    column = read_table(tmp_path / f"a{suffix}").g
    assert (cells(column), list(column.cat.categories)) == (["low", "high", "high", None], ["low", "high"])


def test_spss_labels_stay_numbers_and_its_declared_codes_are_missing(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"educ": [12.0, 99, 16]}),
        str(tmp_path / "a.sav"),
        variable_value_labels={"educ": {12: "school"}},
        missing_ranges={"educ": [99]},
    )
    assert cells(read_table(tmp_path / "a.sav").educ) == [12, None, 16]


def test_parquet_keeps_an_index_long_integers_and_decimals(tmp_path):
    PANEL.set_index(["firm", "year"]).to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.parquet"), PANEL)
    stored = {"id": [2**60 + 1, None], "pay": [Decimal("1.10"), None], "small": pa.array([100, 7], pa.int8())}
    pq.write_table(pa.table(stored), tmp_path / "b.parquet")
    table = read_table(tmp_path / "b.parquet")
    assert (cells(table.id), cells(table.pay)) == ([2**60 + 1, None], [1.1, None])
    assert (table.small**2).tolist() == [10_000, 49]


def test_r_columns_of_one_name(tmp_path):
    path = tmp_path / "a.rds"
    rdata.write_rds(path, pd.DataFrame({"wage": [1.5], "wag2": [2.5]}), compression=None)
    path.write_bytes(path.read_bytes().replace(b"wag2", b"wage"))
    refused(path, "2 columns named 'wage'")


def test_long_integers_in_r():
    stored = np.array([2**60 + 1, -(2**63)]).view(float)  # as the package bit64 keeps them, the second for NA
    assert cells(pd.Series(typed_formats._long_integers(stored, {}))) == [2**60 + 1, None]


def test_an_r_object_that_is_no_data_frame(tmp_path):
    rdata.write_rds(tmp_path / "a.rds", np.arange(3.0))
    refused(tmp_path / "a.rds", "does not hold a data frame")


@pytest.mark.parametrize(
    ("suffix", "library"),
    [(".xls", "xlrd"), (".sav", "pyreadstat"), (".rds", "rdata"), (".parquet", "pyarrow")],
)
def test_a_damaged_file_and_an_absent_library(tmp_path, monkeypatch, suffix, library):
    path = write(tmp_path / f"a{suffix}", "a,b\n1,2\n")
    refused(path, "damaged")
    monkeypatch.setitem(sys.modules, library, None)
    refused(path, f"pip install {library}")


def test_a_stata_format_that_is_too_new_is_not_called_damaged(tmp_path):
    path = tmp_path / "a.dta"
    WRITERS[".dta"](PANEL, path)
    path.write_bytes(path.read_bytes().replace(b"<release>118", b"<release>120"))
    refused(path, "Stata file of format 120.* export delimited")
