"""Tables as people save them: each gives the clean file's result, or says what is ambiguous."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import STRICT, close, spec

import stdlang

pytestmark = STRICT
MATRIX = np.array([[0.5, 1200.25, 3], [4, 0.055, 6], [7, 8, 9.5]])
HEAD = 'group g = low, "mid range", "15-19"\nindex i, j in g\ncompartment x = 0\n'


def saved(folder, content):
    (folder / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)


def matrix(folder, content, options=""):
    saved(folder, content)
    return spec(HEAD, f'param C[i, j] = table("t.csv"{options})\nx\' = sum(C)', folder=folder).parameters["C"]


def vector(folder, content, options=""):
    saved(folder, content)
    return spec(HEAD, f'param v[i] = table("t.csv"{options})\nx\' = sum(v)', folder=folder).parameters["v"]


def series(folder, content, times, options="", unit="days"):
    saved(folder, content)
    return spec(f'time {unit}\ninput u = linear("t.csv"{options})\ncompartment x = 0\nx\' = u', folder=folder).simulate(
        times
    )["u"]


def workbook(*pages):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for k, rows in enumerate(pages):
        page = book.create_sheet(f"page {k}")
        for row in rows:
            page.append(row)
    book.save(stream)
    return stream.getvalue()


BARE = "0.5,1200.25,3\n4,0.055,6\n7,8,9.5\n"
LABELLED = ",low,mid range,15-19\nlow,0.5,1200.25,3\nmid range,4,0.055,6\n15-19,7,8,9.5\n"
FRAME = pd.DataFrame(MATRIX, *[["low", "mid range", "15-19"]] * 2)
LONG = FRAME.stack().rename_axis(["from", "to"]).rename("contacts").reset_index()
MATRICES = {
    "bare": BARE,
    "header": "low,mid range,15-19\n" + BARE,
    "row labels": LABELLED.partition("\n")[2],
    "both": LABELLED,
    "corner": "group" + LABELLED,
    "another order": FRAME.iloc[[2, 0, 1], [1, 2, 0]].to_csv(),
    "case and spacing": LABELLED.replace("low", " LOW ").replace("mid range", "Mid_Range").replace("15-19", "15 – 19"),
    "tabs": LABELLED.replace(",", "\t"),
    "spaces": BARE.replace(",", "   "),
    "decimal commas": LABELLED.replace(",", ";").replace(".", ","),
    "German thousands": LABELLED.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "quoted decimal commas": '"0,5","1200,25",3\n4,"0,055",6\n7,8,"9,5"',
    "quoted thousands and percentages": BARE.replace("1200.25", '"1,200.25"').replace("0.055", "5.5%"),
    "titles and footnotes": "Table 1: contacts\nSurvey of adults, 2021\n\n"
    + LABELLED
    + '\nSource: a survey, 2021\n"* per year, on average"\n',
    "padded by Excel": "Contacts,,,,\n,,,,\n" + LABELLED.replace("\n", ",\r\n") + ",,,,\nNote: none,,,,\n",
    "empty rows": BARE.replace("\n", "\n\n"),
    "sep line": "sep=;\n" + LABELLED.replace(",", ";"),
    "pandas": pd.DataFrame(MATRIX).to_csv(),
    "pandas without index": pd.DataFrame(MATRIX).to_csv(index=False),
    "pandas index and labels": FRAME.rename_axis("group").reset_index().to_csv(),
    "R": '"","V1","V2","V3"\n' + "".join(f'"{k}",{row}\n' for k, row in enumerate(BARE.split(), 1)),
    "R's names": LABELLED.replace(",low,mid range,15-19", '"","low","mid.range","X15.19"'),
    "write.table": '"low" "mid range" "15-19"\n"low" 0.5 1200.25 3\n"mid range" 4 0.055 6\n"15-19" 7 8 9.5\n',
    "long": LONG.sample(frac=1, random_state=1).to_csv(index=False),
    "long with an index": LONG.to_csv(),
    "long without a header": LONG.to_csv(index=False, header=False),
    "long, named by index": LONG.rename(columns={"from": "i", "to": "j"})[["j", "i", "contacts"]].to_csv(index=False),
    "labels last, and remarks": FRAME.assign(remark="none given", group=FRAME.index).to_csv(index=False),
    "units": LABELLED.replace("\n", "\n,per day,per day,per day\n", 1),
    "units of dashes": LABELLED.replace("\n", "\n-,-,-,-\n", 1),
    "units of dashes, without labels": "low,mid range,15-19\n–,–,per day\n" + BARE,
    "units, named": LABELLED.replace("\n", "\nUnit,-,-,-\n", 1),
    "units of dashes, long": LONG.to_csv(index=False).replace("\n", "\n-,-,per day\n", 1),
    "UTF-16": LABELLED.replace(",", "\t").encode("utf-16"),
    "byte-order mark": BARE.encode("utf-8-sig"),
    "workbook": workbook(
        [["About this file"]],
        [["Contacts"], [], [None, None, *FRAME.columns], *([None, *row] for row in FRAME.itertuples())],
    ),
}


@pytest.mark.parametrize("form", MATRICES)
@pytest.mark.quick
def test_a_matrix(tmp_path, form):
    assert np.array_equal(matrix(tmp_path, MATRICES[form]), MATRIX)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("1000\n2.5\n3\n", ""),
        ("size\n1000\n2.5\n3\n", ""),
        ("1000,2.5,3", ""),
        ("15-19,low,mid range\n3,1000,2.5", ""),
        ("15-19,3\nlow,1000\nmid range,2.5", ""),
        ('"","x"\n"1",1000\n"2",2.5\n"3",3', ""),
        (",0\n0,1000\n1,2.5\n2,3", ""),
        ("g;Size;other\nlow;1 000;x\nmid range;2,5;NA\n15-19;3;\nTotal;1005,5;", ', "size"'),
        ("size\n1000,0\n2,5\n3,0\n", ', separator=";"'),
        ("g;size\nlow;1.000\nmid range;2,5\n15-19;3", ""),
    ],
)
@pytest.mark.quick
def test_a_vector(tmp_path, content, options):
    assert vector(tmp_path, content, options).tolist() == [1000, 2.5, 3]


@pytest.mark.parametrize(
    ("read", "content", "said"),
    [
        (matrix, BARE + "1,2,3", r"t.csv, row 4: expected 3 × 3 numbers, found 4 × 3"),
        (matrix, BARE.replace(",6", ""), r"t.csv, row 2: expected 3 × 3 numbers, found 3 × 2"),
        (matrix, LABELLED.replace("\nlow", "\nlo"), "'lo' is not a label.*did you mean 'low'"),
        (matrix, LONG[1:].to_csv(index=False), "add a row for low, low"),
        *(
            (matrix, BARE.replace("0.055", gap), "row 2, column 2: the value is missing")
            for gap in ("NA", "NR", "—", "")
        ),
        (matrix, BARE.replace("0.055", "<5"), "'<5' is not a number"),
        (vector, "g;size\nlow;1.000\nmid range;2\n15-19;3", 'decimal="."'),
        (vector, "size\n7,5\n2,5\n3,5\n", 'separator=";"'),
        (vector, "g,a,b\nlow,1,2\nmid range,1,2\n15-19,1,2", "name one of a, b"),
        (vector, "g,a\nlow,1,000\nmid range,2\n15-19,3", "expected 2 cells, found 3"),
        (vector, workbook([[1], [2], [3]], [[4], [5], [6]]), "sheet="),
        (vector, b"PK\x03\x04 broken", "not a readable"),
        (vector, "", "is empty"),
        (vector, "g,a\nlow,-\nmid range,2\n15-19,3", "row 2, column 2: the value is missing"),
    ],
)
@pytest.mark.quick
def test_what_is_wrong_or_ambiguous_is_refused(tmp_path, read, content, said):
    with pytest.raises(stdlang.SpecError, match="(?s)" + said):
        read(tmp_path, content)


def test_a_group_from_a_table(tmp_path):
    for content, options in [
        ("name,n\nNorth,1\nSouth East,2", ""),
        ("North,1\nSouth East,2", ""),
        ("regions\nNorth\nSouth East", ""),
        ("North\nSouth East", ', header="no"'),
        (",r,n\n0,North,1\n1,South East,2", ""),
    ]:
        saved(tmp_path, content)
        assert spec(
            f'group region = table("t.csv"{options})\ncompartment x[region] = 0\nx[region]\' = 0',
            folder=tmp_path,
        ).states == ("x[North]", "x[South East]")
    saved(tmp_path, "North\nSouth")
    with pytest.raises(stdlang.SpecError, match="header="):
        spec('group region = table("t.csv")', folder=tmp_path)


@pytest.mark.parametrize(
    ("dates", "options"),
    [
        (["0", "7", "21"], ""),
        (["2020-02-23", "2020-03-01", "2020-03-15"], ""),
        (["23/02/2020", "01/03/2020", "15/03/2020"], ""),
        (["2/23/20", "3/1/20", "3/15/20"], ""),
        (["23.02.2020", "01.03.2020", "15.03.2020"], ""),
        (["23 Feb 2020", '"March 1, 2020"', "15-Mar-20"], ""),
        (["43884", "43891", "43905"], ""),
        (["2020-W09", "2020-W10", "2020-W12"], ""),
        (["2020-03-01 00:00:00", "2020-03-08 00:00:00", "2020-03-22 00:00:00"], ', origin="2020-03-01"'),
    ],
)
def test_dates(tmp_path, dates, options):
    close(series(tmp_path, "date,u\n{},1\n{},NR\n{},4\n".format(*dates), [0, 7, 21], options), [1, 2, 4])


def test_dates_in_a_workbook_and_in_years(tmp_path):
    rows = [["date", "u"], [datetime.date(1975, 1, 1), 1], [datetime.datetime(1977, 1, 1), 3]]
    close(series(tmp_path, workbook(rows), [1975, 1976, 1977], unit="years"), [1, 2, 3])
    with pytest.raises(stdlang.SpecError, match='dates="dmy"'):
        series(tmp_path, "date,u\n01/02/2020,1\n01/03/2020,2", [0])


def test_the_time_in_another_column(tmp_path):
    close(series(tmp_path, "u,when\n5,2020-01-01\n1,2020-01-03", [0, 1, 2]), [5, 3, 1])


@pytest.mark.parametrize("units", ["-,-", "days,-", "-,people", "(days),—", ",-"])
def test_a_row_of_units_above_a_series(tmp_path, units):
    close(series(tmp_path, f"time,u\n{units}\n0,1\n2,3", [0, 1, 2], ', "u"'), [1, 2, 3])


def test_a_unit_of_percent_is_pointed_out_and_rescales_nothing(tmp_path):
    with pytest.warns(stdlang.StdlangWarning, match="not divided by 100"):
        close(series(tmp_path, "time,u\ndays,%\n0,1\n2,3", [0, 1, 2], ', "u"'), [1, 2, 3])
    close(series(tmp_path, "time,u\ndays,%\n0,10%\n2,30%", [0, 1, 2], ', "u"'), [0.1, 0.2, 0.3])


@pytest.mark.quick
def test_a_surveillance_table(tmp_path):
    content = 'Year,A Cases,A Rate,B Cases\n1975,"999,111",464.1,NR\n1976,"1,000,222",—,"7,500"\n1977,3,2.5,"8,000"\n'
    close(series(tmp_path, content, [1975, 1976], ', "A Cases"'), [999_111, 1_000_222])
    with pytest.warns(stdlang.StdlangWarning, match="starts at t = 1976"):
        series(tmp_path, content, [1975, 1977], ', "B Cases"')


PIECES = st.sampled_from(
    [
        *',;\t\n\n\n"',
        "1",
        "2.5",
        "1,000",
        "low",
        "15-19",
        "mid range",
        "NA",
        "2020-01-01",
        "1/2/03",
        "%",
        " ",
        "-",
        "e9",
        "Total",
        "\x00",
        "٣",
        "²",
    ]
)


@settings(max_examples=600)
@given(st.lists(PIECES, max_size=30).map("".join) | st.binary(max_size=30))
def test_fuzz(tmp_path_factory, content):
    folder = tmp_path_factory.getbasetemp()
    saved(folder, content)
    lines = [
        'param C[i, j] = table("t.csv")',
        'param v[i] = table("t.csv")',
        'param w[i] = table("t.csv", "low")',
        'input u = steps("t.csv")',
    ]
    with pytest.raises(stdlang.SpecError):
        spec("time days", HEAD, *lines, 'group h = table("t.csv")', folder=folder)
