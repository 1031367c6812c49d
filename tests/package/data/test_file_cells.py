"""Missing values, labels that look like numbers, and rows that are not data, in text and in workbooks."""

import numpy as np
import pandas as pd
import pytest

from simeq import read_table
from tests.package.file_helpers import cells, refused, write, write_rows

NAMES = ["town", "wage", "educ"]
BODY = [["Ayr", 1.5, 12], ["Ely", -2.25, 16], ["Ayr", 4.0, 9], ["Rye", 3.5, 12], ["Ely", 0.5, 11]]
CLEAN = pd.DataFrame(BODY, columns=NAMES)


@pytest.fixture(params=[".csv", ".tsv", ".xlsx"])
def saved(request, tmp_path):
    return lambda rows: write_rows(tmp_path / f"data{request.param}", rows)


def column_of(values):
    return [["a", "b"], *([value, "x"] for value in values)]


@pytest.mark.parametrize("code", [".a", ".z", "..", ":", "#DIV/0!", "#VALUE!", "#REF!"])
def test_codes_are_missing_and_noted(saved, code):
    table = read_table(saved([["n", "word"], [0, "yes"], [code, "no"], [1, code]]))
    assert (cells(table.n), cells(table.word)) == ([0, None, 1], ["yes", "no", None])
    assert all(repr(code) in table.attrs["notes"][name] for name in ("n", "word"))


def test_marks_of_ones_own(saved):
    path = saved([["n", "area"], [-99, "NA"], ["-99.0", "EU"], [".b", "?"], [5, "EU"]])
    table = read_table(path, missing=["-99", "?"])
    assert (cells(table.n), cells(table.area)) == ([None, None, None, 5], ["NA", "EU", None, "EU"])
    assert "'NA' were kept" in table.attrs["notes"]["area"]
    assert read_table(path, missing=()).n[2] == ".b"


def test_na_among_country_codes_is_noted(saved):
    assert "if it is a label" in read_table(saved(column_of(["DE", "NA", "FR"]))).attrs["notes"]["a"]
    assert not read_table(saved(column_of(["north", "NA", "south"]))).attrs["notes"]


@pytest.mark.parametrize(
    "labels",
    [
        ["1.1", "1.10", "1.2", "1.1"],
        ["011", "11", None, "12"],
        ["1E2", "10E1", "3"],
        ["12345678901234567890123", "12345678901234567890124"],
        ["123456789012345677", "0.5"],
    ],
)
def test_labels_that_numbers_would_merge_or_round_stay_text(saved, labels):
    table = read_table(saved(column_of(labels)))
    assert cells(table.a) == [label and label.lower() for label in labels]
    assert table.attrs["numbers_as_text"] == ("a",)


def test_labels_kept_as_text_have_decimal_points(tmp_path):
    table = read_table(write(tmp_path / "a.csv", "a;b\n1,1;5\n1,10;6\n"))
    assert table.a.tolist() == ["1.1", "1.10"]


def test_mere_spellings_are_numbers(saved):
    table = read_table(saved(column_of(["5", "5.0", "0.0", "-0.0", ".5", "0.5", "+5"])))
    assert table.a.tolist() == [5, 5, 0, 0, 0.5, 0.5, 5]
    assert table.attrs["numbers_as_text"] == ()


@pytest.mark.parametrize("gap", [None, "NA", ".a"])
def test_long_identifiers_with_a_gap_keep_every_digit(saved, gap):
    table = read_table(saved(column_of(["123456789012345677", gap, "123456789012345678"])))
    assert cells(table.a) == [123456789012345677, None, 123456789012345678]


def test_a_sheet_may_mix_numbers_and_text(tmp_path):
    rows = [["id", "kind"], [11, 7], ["011", "7"], [12, "a"], [13, "b"], [14, "a"]]
    table = read_table(write_rows(tmp_path / "a.xlsx", rows))
    assert table.to_dict("list") == {"id": ["11", "011", "12", "13", "14"], "kind": ["7", "7", "a", "b", "a"]}


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ([[None, 7.25, 60]], "Row 7 holds the sum"),
        ([["World", 7.25, 60]], "Row 7 holds the sum"),
        ([[None, None, 60]], "sum of the other rows in column 'educ'"),
        ([[None, 7.25, None]], "sum of the other rows in column 'wage'"),
        ([["All", 1.4, 12]], "marked 'All' in column 'town'"),
        ([["TOTAL:", 7, 61]], "marked 'TOTAL:'"),
        ([[None, 7.25, 60], [None, 5, 5]], "Row 7 holds the sum"),
        ([[None, 7.25, 60], ["Source: a survey", None, None]], "Row 7 holds the sum"),
        ([[None, "Source: a survey", None]], "'Source: a survey' .* 'wage', so it looks like a footer"),
        ([["Source: a survey", None, None], ["in 1980", None, None]], "only 'Source: a survey'.* footer"),
        ([[None, "a) provisional", None], [None, "b) revised", None]], "footer"),
    ],
)
def test_totals_and_footers_are_refused_and_the_remedy_works(saved, ending, cause):
    path = saved([NAMES, *BODY, *ending])
    refused(path, rf"{cause}.* skip_last \(--skip-last\) to {len(ending)}")
    pd.testing.assert_frame_equal(read_table(path, skip_last=len(ending)), CLEAN)
    assert len(read_table(path, skip_last=0)) == len(BODY) + len(ending)


def test_a_footer_does_not_hide_the_totals_above_it(tmp_path):
    path = write_rows(tmp_path / "a.csv", [NAMES, *BODY, [None, 7.25, 60], [], ["Source: a survey"]])
    refused(path, "Row 9 has 1 cell.* footer, set the option skip_last .* to 1")
    refused(path, "Row 7 holds the sum.* to 2", skip_last=1)
    pd.testing.assert_frame_equal(read_table(path, skip_last=2), CLEAN)


def test_means_and_sums_of_rounded_cells_are_refused(saved):
    refused(saved([["a", "b"], [1, 2], [2, 4], [4, 5], [7, 8], [3.5, 4.75]]), "holds the mean")
    refused(saved([["a"], [10.3], [20.3], [30.3], [40.3], [50.3], [151.7]]), "holds the sum")
    refused(
        saved([["a", "b"], [1.111, 2.001], [-2.222, 4.001], [4.444, -5.001], [3.33, 1.001]]), "holds the sum"
    )


@pytest.mark.parametrize(
    ("first", "cause"),
    [([None, "$ an hour", "years"], r"'\$ an hour' .* 'wage', .* units"), (["UK", 7.25, 60], "the sum")],
)
def test_units_or_totals_below_the_names(saved, first, cause):
    path = saved([NAMES, first, *BODY])
    refused(path, f"Row 2 holds {cause}.* skip_first .* to 1")
    pd.testing.assert_frame_equal(read_table(path, skip_first=1), CLEAN)


def test_subtotals_inside_the_table_are_noted(saved):
    table = read_table(saved([NAMES, *BODY, ["Subtotal", 7.25, 60], *BODY]))
    assert "'Subtotal' in column 'town'" in table.attrs["notes"][""]


def test_ordinary_rows_are_not_taken_for_totals(tmp_path):
    rng = np.random.default_rng(1)
    for rows in [8, 12, 30, 100] * 25:
        centred = rng.normal(size=rows)
        columns = {
            "centred": (centred - centred.mean()).round(2),
            "sign": rng.choice([-1, 1], rows),
            "rare": rng.poisson(2 / rows, rows),
            "constant": 1,
        }
        pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
        assert len(read_table(tmp_path / "a.csv")) == rows


def test_columns_far_from_zero_are_not_all_near_their_means(saved):
    rows = 1e6 + np.random.default_rng(1).normal(size=(20, 3))
    assert len(read_table(saved([["a", "b", "c"], *rows.tolist()]))) == 20


def test_a_last_observation_with_only_its_label_is_kept(saved):
    assert read_table(saved([NAMES, *BODY, ["Wick", None, None]])).town.iloc[-1] == "Wick"


def test_identifiers_that_were_rounded_before_they_were_saved_are_noted(saved):
    table = read_table(saved(column_of([1.23457e17, 1.23457e17, 1.23458e17])))
    assert "rounded together" in table.attrs["notes"]["a"]
    assert not read_table(saved(column_of(["123456789012345677"] * 2))).attrs["notes"]
