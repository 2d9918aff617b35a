"""Tables as people save them give the clean file's values, or a message with the cause."""

from datetime import datetime

import numpy as np
import pytest
from study_helpers import message_of

from hpfkernel.files.tables import read_table
from sweep.study.timestamps import timestamps

CLEAN = "name,p_kw,q\nSüd,-12.5,0.125\nb,1234.5,2\n"
SEMICOLONS = "name;p_kw;q\nSüd;-12,5;0,125\nb;1234,5;2\n"


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def save(formats=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cell, number_format in formats:
                sheet[cell].number_format = number_format
        book.save(tmp_path / "t.XLSX")
        return tmp_path / "t.XLSX"

    return save


@pytest.mark.parametrize("expected", [(), ("name", "p_kw")])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("ü", "u\u0308").replace("-", "\u2212"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n\n") + ",,,\n",
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace("name,p_kw", "NAME,P kW"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        "Forecast 2026,,\n\n" + CLEAN,
        "# exported by Meier, Huber, Keller, Frei\n" + CLEAN + "# end\n",
        "Who,Power,\n" + CLEAN,
        f"```csv\n{CLEAN}```\n",
        ",name,p_kw,q\n0,Süd,-12.5,0.125\n1,b,1234.5,2\n",
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace("1234", "1.234"),
        SEMICOLONS.replace("1234", "1\u00a0234"),
        'name,p_kw,q\nSüd,"-12,5","0,125"\nb,"1234,5",2\n',
    ],
)
def test_any_spelling_gives_the_same_values(table, content, expected):
    read = table(content, expected=expected)
    assert read.texts("name") == ["Süd", "b"]
    assert read.numbers("p_kw").tolist() == [-12.5, 1234.5]
    assert read.numbers("q").tolist() == [0.125, 2]


@pytest.mark.parametrize(
    ("content", "decimal", "values"),
    [
        ("a,p\nx,1.234\n", None, [1.234]),
        ("a;p\n0,5;1,234\n", None, [1.234]),
        ("a;p\nx;1.234\ny;2.5\n", None, [1.234, 2.5]),
        ("a;p\nx;1.234\ny;2.000,5\n", None, [1234, 2000.5]),
        ("a;p\nx;1.234\n", "comma", [1234]),
        ("a;p\nx;1.234\n", "point", [1.234]),
        ("p\n1,5\n2\n", "comma", [1.5, 2]),
        ("# p,q\n1e-3,2\n", None, [0.001]),
    ],
)
def test_the_decimal_mark_comes_from_evidence_or_the_option(table, content, decimal, values):
    assert table(content, decimal=decimal, expected=["p"]).numbers("p").tolist() == values


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a;p\nx;1.234\n", ":2: column 'p': '1.234' could be 1.234 or 1234"),
        ("a;p\nx;1,234\n", "could be 1.234 or 1234"),
        ('a,p\nx,"1,234"\n', "could be 1.234 or 1234"),
        ("a;p\nx;0,5\ny;1.234\n", ":3: column 'p': '1.234' could be"),
        ("a;p\nx;0,5\ny;1.5\n", "decimal comma used here"),
        ("a,p\nx,1,5\n", ":2: has 3 cells"),
        ("a,p,\nx,1,5,\n", ":2: has 4 cells"),
        ("p\n1,5\n2,5\n", "decimal: comma"),
        ('a,p\n"two\nlines",1\n\ny,\n', ":5: column 'p': is empty"),
        ("a,p\nx\n", "is empty"),
        ("p\n1\n#N/A\n", ":3: column 'p': must be a number"),
        ("a,p\nx,nan\n", "must be a number"),
        ("a,p\nx,1e999\n", "finite"),
        ("a,p\nx,1_000\n", "must be a number"),
        ("a,p\nx,10\u00b3\n", "must be a number"),
        ("a,p\nx,5%\n", "percentage"),
        ("a,p\n,kW\nx,1\n", "row of units"),
        ("a,p\nx,1\ny,2\nTotal,3\n", ":4: this row holds the totals"),
        ('a,p\nx,1\n"y,2\nz,3\n', ":3: not valid CSV"),
        ("p,p\n1,2\n", "2 columns have this heading"),
        ("a,p\n", "no rows"),
        ("\n", "is empty"),
    ],
)
def test_what_is_faulty_or_ambiguous_is_refused(table, content, cause):
    assert cause in message_of(lambda: table(content).numbers("p"))


def test_a_scenario_may_be_called_total(table):
    assert len(table("a,p\nx,1\ny,2\ntotal loss,0.5\n")) == 3


def test_empty_cells_take_a_default(table):
    read = table("a,p,on\nx,,\n,2,No\n")
    np.testing.assert_array_equal(read.numbers("p", np.nan), [np.nan, 2])
    assert (read.texts("a", ""), read.flags("on", True).tolist()) == (["x", ""], [True, False])


@pytest.mark.parametrize(
    ("cells", "options", "expected", "in_utc"),
    [
        (["2026-03-01T14:30:05.5", "2026/3/2"], {}, ["2026-03-01T14:30:05.5", "2026-03-02"], False),
        (["01.02.2026 7:05", "13.02.2026"], {}, ["2026-02-01T07:05", "2026-02-13"], False),
        (
            ["1/2/2026 12:10 AM", "1/13/2026 1:00 pm"],
            {},
            ["2026-01-02T00:10", "2026-01-13T13"],
            False,
        ),
        (["01/02/2026"], {"date_order": "month_first"}, ["2026-01-02"], False),
        (["1 Feb 2026 24:00", "March 3, 2026"], {}, ["2026-02-02", "2026-03-03"], False),
        (
            ["2026-01-01 12:00+0530", "2026-01-01T12:00Z"],
            {},
            ["2026-01-01T06:30", "2026-01-01T12"],
            True,
        ),
        (
            ["2026-03-08 01:30", "2026-03-08 03:00"],
            {"time_zone": "America/New_York"},
            ["2026-03-08T06:30", "2026-03-08T07"],
            True,
        ),
        (
            [f"2026-10-25 {clock}" for clock in ("1:30", "2:00", "2:30", "2:00", "2:30")],
            {"time_zone": "Europe/Zurich"},
            np.datetime64("2026-10-24T23:30") + 30 * np.arange(5),
            True,
        ),
    ],
)
def test_timestamps(table, cells, options, expected, in_utc):
    times = timestamps(table("\n".join(["t;p", *(f"{cell};1" for cell in cells)])), "t", **options)
    np.testing.assert_array_equal(times.values, np.array(expected, dtype="M8[ns]"))
    assert times.in_utc == in_utc


@pytest.mark.parametrize(
    ("cells", "options", "cause"),
    [
        (["01/02/2026"], {}, "date_order"),
        (["13/02/2026", "02/13/2026"], {}, "date_order"),
        (["13/02/2026"], {"date_order": "month_first"}, "no real time"),
        (["2026-02-30"], {}, "no real time"),
        (["01/02/26"], {}, "must be a timestamp"),
        (["46083.5"], {}, "format the column as dates"),
        (["9999-01-01"], {}, "outside the years"),
        (["2026-01-01 00:00Z", "2026-01-01 01:00"], {}, "no offset"),
        (["2026-03-29 02:30"], {"time_zone": "Europe/Zurich"}, "does not exist"),
        (["2026-10-25 02:30"], {"time_zone": "Europe/Zurich"}, "comes twice"),
        (["2026-01-01"], {"time_zone": "Europe/Zurch"}, "did you mean 'Europe/Zurich'"),
    ],
)
def test_no_timestamp_is_guessed(table, cells, options, cause):
    assert cause in message_of(timestamps, table("\n".join(["t", *cells])), "t", **options)


def test_a_workbook_is_read_from_the_sheet_with_the_table(workbook):
    almost_one = datetime(2026, 2, 1, 0, 59, 59, 995000)
    rows = [["Forecast"], [], [None, "t", "p", "on"], [None, almost_one, 1.234, True]]
    rows.append([None, "2026-02-01 02:00", "2,5", False])
    read = read_table(workbook(notes=[["Read me"]], data=rows))
    assert (read.lines, read.numbers("p").tolist()) == ([4, 5], [1.234, 2.5])
    assert read.flags("on").tolist() == [True, False]
    assert timestamps(read, "t").values[0] == np.datetime64("2026-02-01T01:00")


def test_two_sheets_with_tables_need_a_choice(workbook):
    path = workbook(winter=[["p"], [1]], summer=[["p"], [2]], other=[["q"], [3]])
    assert "'winter', 'summer'; choose one" in message_of(read_table, path, expected=["p"])
    assert "did you mean 'summer'" in message_of(read_table, path, sheet="sumer")
    assert read_table(path, sheet="summer").numbers("p").tolist() == [2]
    assert read_table(path, expected=["q"]).numbers("q").tolist() == [3]


def test_a_workbook_hides_no_percentage_and_no_uncomputed_formula(workbook):
    read = read_table(workbook([("B2", "0%")], data=[["a", "p"], ["x", 0.05], ["y", "=1+1"]]))
    message = message_of(read.numbers, "p")
    assert ":2: column 'p': '5%' is a percentage" in message
    assert ":3: column 'p'" in message


def test_other_files_are_named_for_what_they_are(tmp_path):
    pytest.importorskip("openpyxl")
    (tmp_path / "t.xlsx").write_text(CLEAN)
    assert "cannot be read as an xlsx" in message_of(read_table, tmp_path / "t.xlsx")
    assert "save it as xlsx or CSV" in message_of(read_table, tmp_path / "t.xls")
    assert "No such file" in message_of(read_table, tmp_path / "absent.csv")
