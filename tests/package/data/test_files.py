"""Files as people save them give the clean table, or one line that names the cause and the remedy."""

import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest

from simeq import read_table
from simeq.data import files
from tests.package.file_helpers import refused, write

CLEAN = pd.DataFrame(
    {"región": ["Süd", "Nord €", "Süd"], "wage": [1234.5, np.nan, -0.25], "educ": [12, 16, 9]}
)
TEXT = "región,wage,educ\nSüd,1234.5,12\nNord €,,16\nSüd,-0.25,9\n"
GERMAN = TEXT.replace(",", ";").replace(".", ",")
ROWS = [["región", "wage", "educ"], ["Süd", 1234.5, 12], ["Nord €", None, 16], ["Süd", -0.25, 9]]


@pytest.fixture
def saved(tmp_path):
    return lambda content, name="data.csv": write(tmp_path / name, content)


FORMS = {
    **{code: TEXT.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{f"missing {mark}": TEXT.replace(",,", f",{mark},") for mark in (".", "NA", "#N/A", " NA ")},
    "separate accents": unicodedata.normalize("NFD", TEXT),
    "windows lines": TEXT.replace("\n", "\r\n"),
    "old mac lines": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "spaces": TEXT.replace("Nord €,,", '"Nord €",NA,').replace(",", "  "),
    "semicolons": TEXT.replace(",", ";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": TEXT.replace("1234.5", '"1234,5"').replace("-0.25", '"-0,25"'),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands commas": TEXT.replace("1234.5", '"1,234.5"'),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234"),
    "padded with zeros": TEXT.replace("Süd", "Süd\0\0"),
    "true minus": TEXT.replace("-", "−"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Wages in 1980\n\n" + TEXT,
    "padded title": "Wages, 1980;;\n;;\n" + GERMAN,
    "blank rows": "\n" + TEXT.replace("12\n", "12\n\n,,\n  \n") + "\n\n",
    "padding": TEXT.replace(",", " , "),
    "empty columns": "".join(f",{line},,\n" for line in TEXT.splitlines()),
    "trailing separators": TEXT.replace("\n", ",\n").replace("educ,", "educ"),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(saved, form):
    pd.testing.assert_frame_equal(read_table(saved(FORMS[form])), CLEAN)


@pytest.mark.parametrize("name", ["a.tsv", "a.TXT", "a.v2.csv.gz", "a.tab", "a.dat", "a.tab.gz"])
def test_suffixes(saved, name):
    content = gzip.compress(TEXT.encode()) if name.endswith("gz") else TEXT
    pd.testing.assert_frame_equal(read_table(str(saved(content, name))), CLEAN)


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("a;b\n1.234;1\n", "'a', '1.234' .* decimal", {"decimal": ","}, {"a": [1234], "b": [1]}),
        ("a\tb\n1.234\t1\n", "'a', '1.234' .* decimal", {"decimal": "."}, {"a": [1.234], "b": [1]}),
        ('a,b\n"1,234",1\n', "'a', '1,234' .* decimal", {"decimal": "."}, {"a": [1234], "b": [1]}),
        ("a;b\n5.123;0,5\n", "'a', '5.123' .* decimal", {"decimal": ","}, {"a": [5123], "b": [0.5]}),
        ("a;b\n5.123;0,5\n", "'a', '5.123' .* decimal", {"decimal": "."}, {"a": [5.123], "b": [0.5]}),
        ("a;b\n5,123;0.5\n", "'a', '5,123' .* decimal", {"decimal": ","}, {"a": [5.123], "b": [0.5]}),
        ("a;b\n5.123;1\n0,5;2\n", "'a', '5.123'", {"decimal": ","}, {"a": [5123, 0.5], "b": [1, 2]}),
        ("a b\n1,5 2,5\n3,5 4,5\n", "header", {"separator": "space"}, {"a": [1.5, 3.5], "b": [2.5, 4.5]}),
        ("a,b,\n1,2,\n3,4,5\n", "Row 3 has 3", {"skip_last": 1}, {"a": [1], "b": [2]}),
        ("a,1990\n1,2\n", "holds numbers.* header", {"header": 1}, {"a": [1], "1990": [2]}),
        (
            "By,me\na,b,c\n1,2,3\n",
            "Row 2 has 3 cells.* header",
            {"header": 2},
            {"a": [1], "b": [2], "c": [3]},
        ),
        ("a,b\nЃ,1\n".encode("cp1251"), "encoding", {"encoding": "cp1251"}, {"a": ["Ѓ"], "b": [1]}),
    ],
)
def test_an_ambiguous_file_is_refused_and_the_remedy_works(saved, content, message, options, expected):
    refused(saved(content), message)
    assert read_table(saved(content), **options).to_dict("list") == expected


def test_one_column_shows_the_decimal_mark_of_another(saved):
    assert read_table(saved("a;b\n1,234;0,5\n")).to_dict("list") == {"a": [1.234], "b": [0.5]}
    assert read_table(saved("a;b\n1.234;0.5\n")).to_dict("list") == {"a": [1.234], "b": [0.5]}


def test_text_stays_text_and_every_row_is_kept(saved):
    path = saved('area,note\nNA,=1+1\nNone,"two\nlines, quoted"\n.,.\n')
    assert read_table(path).isna().to_numpy().tolist() == [[True, False], [False, False], [True, True]]
    assert read_table(path, missing=()).to_dict("list") == {
        "area": ["NA", "None", "."],
        "note": ["=1+1", "two\nlines, quoted", "."],
    }


def test_unnamed_row_labels_do_not_hide_the_header(saved):
    expected = {"Unnamed: 0": [1, 2], "a": [5, 7], "b": [True, False]}
    assert read_table(saved('"";"a";"b"\n"1";5;TRUE\n"2";7;FALSE\n')).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (TEXT.replace("educ", " wage"), "a.csv", "2 columns named 'wage'. Rename"),
        (TEXT + "Süd,1\n", "a.csv", "Row 5 has 2 cells"),
        (TEXT + "Süd,1,5,12\n", "a.csv", "Row 5 has 4 cells"),
        (TEXT.replace("Nord", '"Nord'), "a.csv", "quotation marks from line 3"),
        (TEXT + "Total,1234.25,37\n", "a.csv", "marked 'Total'"),
        (TEXT.partition("\n")[2], "a.csv", "Add a row of names"),
        ("a,b\n", "a.csv", "no data below"),
        ("", "a.csv", "empty"),
        (bytes(range(256)), "a.csv", "not text"),
        (TEXT.encode() + b"S\xfcd,1,2\n", "a.csv", "not text in utf-8. Give its encoding.* line 5"),
        (TEXT, "a.ods", "Unknown suffix.* .xlsx"),
        (TEXT, "a.xlsx", "damaged"),
        (TEXT, "a.dta", "damaged"),
        (gzip.compress(TEXT.encode())[:-9], "a.csv.gz", "damaged"),
        ({"s": [["a", "b"], [1, "=A2+1"]]}, "a.xlsx", "formulas have no stored results"),
    ],
    ids=range(15),
)
def test_faults_are_named_in_one_line(saved, content, name, message):
    refused(saved(content, name), message)


def test_a_path_is_a_local_file(saved, tmp_path):
    refused(tmp_path / "absent.csv", "no such file")
    refused(tmp_path, "folder")
    with pytest.raises(ValueError, match="no such file"):
        read_table(saved(TEXT).as_uri())  # pandas would open this address


@pytest.mark.parametrize(
    ("content", "name", "limit"),
    [
        (TEXT, "a.csv", 50),
        (gzip.compress(TEXT.encode() * 99), "a.csv.gz", 999),
        ({"s": ROWS}, "a.xlsx", 9999),
    ],
    ids=["stored", "gzip", "workbook"],
)
def test_the_size_limit_holds_packed_and_unpacked(saved, monkeypatch, content, name, limit):
    monkeypatch.setattr(files, "MOST_BYTES", limit)
    refused(saved(content, name), f"limit of {limit:,} bytes")


def test_a_workbook_with_a_title_gaps_and_numbers_as_text(saved):
    rows = [["Wages"], [], [" región", "wage ", "educ"], ROWS[1], [], ["Nord €", "NA", "16"], ROWS[3]]
    pd.testing.assert_frame_equal(read_table(saved({"s": [[None, *row] for row in rows]}, "a.xlsx")), CLEAN)


def test_several_sheets_need_a_name(saved):
    path = saved({"notes": [["About"]], "wages": ROWS}, "a.xlsx")
    refused(path, "'notes', 'wages'. Name one with the option sheet")
    refused(path, "'notes', 'wages'", sheet="wage")
    pd.testing.assert_frame_equal(read_table(path, sheet="wages"), CLEAN)


def test_stata_labels_stay_numbers_and_its_codes_become_missing(tmp_path):
    path = tmp_path / "a.dta"
    stored = {"educ": np.int8([12, 16, 9]), "kids": np.int8([77, 78, 2]), "town": ["Ayr", "", "Ely"]}
    pd.DataFrame(stored).to_stata(path, write_index=False, value_labels={"educ": {12: "school"}}, version=118)
    # In one byte, Stata writes . as 101 and .a as 102.
    path.write_bytes(
        path.read_bytes().replace(b"\x0cMAyr", b"\x0c\x65Ayr").replace(b"\x10N\0", b"\x10\x66\0")
    )
    expected = pd.DataFrame({"educ": [12, 16, 9], "kids": [np.nan, np.nan, 2], "town": ["Ayr", None, "Ely"]})
    pd.testing.assert_frame_equal(read_table(path), expected)
    path.write_bytes(path.read_bytes().partition(b"Ely")[0][:-2])
    refused(path, "damaged")


def test_short_rows_of_text_are_padded_only_on_request(saved):
    path = saved("a,b,c\n1,2\n3,4,5\n6\n7,8,9\n")
    refused(path, "Row 2 has 2 cells.* short_rows")
    expected = pd.DataFrame({"a": [1, 3, 6, 7], "b": [2, 4, np.nan, 8], "c": [np.nan, 5, np.nan, 9]})
    pd.testing.assert_frame_equal(read_table(path, short_rows="pad"), expected)


def test_inf_and_years_are_names(saved):
    assert read_table(saved("open,inf\n31.4,9.4\n")).to_dict("list") == {"open": [31.4], "inf": [9.4]}
    world_bank = (
        '"Data Source","WDI",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Name","Country Code","1990","1991",\n'
        '"Aruba","ABW","1.5","",\n"Chad","TCD","2.5","3",\n"Peru","PER","4.5","7",\n"Fiji","FJI","1","2",\n'
    )
    table = read_table(saved(world_bank))
    assert list(table) == ["Country Name", "Country Code", "1990", "1991"]
    assert table["1990"].tolist() == [1.5, 2.5, 4.5, 1]
    refused(saved("Ayr,1990,1995\nEly,1991,1999\n"), "Add a row of names")


@pytest.mark.parametrize(
    "text",
    [
        '"town" "wage"\n"1" "Ayr, UK" 1.5\n"2" "Ely, UK" NA\n"5" "Rye, UK" 3\n',
        '"town"\t"wage"\n"a"\t"Ayr, UK"\t1.5\n"b"\t"Ely, UK"\tNA\n"c"\t"Rye, UK"\t3\n',
        "town\twage\n1\tAyr, UK\t1.5\n2\tEly, UK\tNA\n3\tRye, UK\t3\n",
    ],
    ids=["default", "named rows", "no quotes"],
)
def test_write_table_in_r_gives_its_row_labels_no_name(saved, text):
    expected = pd.DataFrame({"town": ["Ayr, UK", "Ely, UK", "Rye, UK"], "wage": [1.5, np.nan, 3]})
    pd.testing.assert_frame_equal(read_table(saved(text, "a.txt")).iloc[:, 1:], expected)


def test_a_surplus_cell_is_not_otherwise_taken_for_a_row_label(saved):
    refused(saved("y,x\n7,1,5\n8,2,5\n4,3,5\n"), "Row 2 has 3 cells")
    refused(saved('"id","y"\n"a",1,5\n"b",2,5\n'), "Row 2 has 3 cells")


def test_columns_lined_up_with_spaces(saved):
    table = read_table(saved("   y    x\n 1.5   10 \n-2.0    7\n", "a.dat"))
    assert table.to_dict("list") == {"y": [1.5, -2], "x": [10, 7]}


def test_a_clean_file_has_no_notes_and_a_title_has_one(saved):
    for path in (saved(TEXT), saved(GERMAN, "b.csv"), saved({"s": ROWS}, "a.xlsx")):
        assert read_table(path).attrs == {"notes": {}, "numbers_as_text": ()}
    assert "'Wages in 1980'" in read_table(saved(FORMS["title"])).attrs["notes"][""]


def test_an_option_that_cannot_apply_is_never_passed_over(saved):
    path = saved({"s": ROWS}, "a.xlsx")
    refused(path, "Only a text file has a separator", separator=";")
    refused(saved(TEXT), "Only a workbook has sheets", sheet="s")
    refused(path, "leave none", skip_first=1, skip_last=2)
    assert "encoding (--encoding) had no effect" in read_table(path, encoding="cp1251").attrs["notes"][""]


@pytest.mark.parametrize("options", [{"separator": ";;"}, {"skip_last": -1}, {"short_rows": "drop"}])
def test_a_bad_option_is_named(saved, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        read_table(saved(TEXT), **options)
