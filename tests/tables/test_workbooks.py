"""A workbook reads as its sheet shows, or the error names the cell."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import STRICT, close, spec

import stdlang

pytestmark = STRICT
COVER = [["time", "cover"], [0, 0.1], [1, 0.5], [2, 0.9], [3, 0.2]]
FORMULAS = [["time", "cover"], [0, 0.1], [1, "=B2*5"], [2, "=B3+0.4"], [3, 0.2]]


def book(rows, *merged):
    made = openpyxl.Workbook()
    for row in rows:
        made.active.append(row)
    for area in merged:
        made.active.merge_cells(area)
    return made


def content(made, *edits):
    """`edits` are patterns and their replacements in the file's XML, for what openpyxl does not write."""
    saved, edited = io.BytesIO(), io.BytesIO()
    made.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            for old, new in edits:
                text = re.sub(old, new, text)
            target.writestr(name, text)
    return edited.getvalue()


def stored(formula, value, kind=""):
    return rf"><f>{re.escape(formula)}</f><v ?(/>|></v>)", f"{kind}><f>{formula}</f><v>{value}</v>"


@pytest.fixture
def read(tmp_path):
    def model(made, text, *edits):
        (tmp_path / "t.xlsx").write_bytes(content(made, *edits))
        return spec(text, folder=tmp_path)

    return model


@pytest.fixture
def cover(read):
    def values(made, *edits, options=""):
        text = f'input u = linear("t.xlsx"{options})\ncompartment x = 0\nx\' = u'
        return read(made, text, *edits).simulate([0, 1, 2, 3])["u"]

    return values


@pytest.fixture
def matrix(read):
    text = 'group a = f, m\ngroup b = hi, lo\nparam N[a, b] = table("t.xlsx")\ncompartment x = 0\nx\' = sum(N)'
    return lambda made: read(made, text).parameters["N"].tolist()


def test_a_formula_gives_its_stored_value(cover):
    close(cover(book(FORMULAS), stored("B2*5", 0.5), stored("B3+0.4", 0.9)), [0.1, 0.5, 0.9, 0.2])
    close(cover(book(FORMULAS), stored("B2*5", "", ' t="str"'), stored("B3+0.4", 0.9)), [0.1, 0.5, 0.9, 0.2])


def test_stored_zeros_count_only_once_a_spreadsheet_has_saved_them(cover):
    zeros = stored("B2*5", 0), stored("B3+0.4", 0)
    with pytest.raises(stdlang.SpecError, match="cell B3 .* no stored value"):
        cover(book(FORMULAS), *zeros)
    close(cover(book(FORMULAS), *zeros, ('fullCalcOnLoad="1"', "")), [0.1, 0, 0, 0.2])


@pytest.mark.parametrize("held", ["=1+1", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?"])
@pytest.mark.parametrize("cells", ["B3", "B2", "B5", "A5", "A5 B5", "A2 B2", "B2 B3 B4 B5", "B1"])
def test_a_cell_without_a_value_is_named(cover, cells, held):
    made = book(COVER)
    for cell in cells.split():
        made.active[cell] = held
    said = "no stored value.*save it" if held[0] == "=" else re.escape(held)
    with pytest.raises(stdlang.SpecError, match=f"(?s)cell {cells[:2]} of the sheet 'Sheet'.*{said}"):
        cover(made)


def test_no_label_vanishes_for_a_formula(read):
    with pytest.raises(stdlang.SpecError, match="cell A3"):
        read(book([["name", "n"], ["north", 1], ['="south"', "=B2"]]), 'group g = table("t.xlsx")')


def test_an_error_in_the_last_row_of_a_text_file_is_no_footnote(tmp_path):
    (tmp_path / "t.csv").write_text("time,u\n0,1\n1,2\n#REF!,#REF!\n")
    with pytest.raises(stdlang.SpecError, match="row 4, column 1 holds the error #REF!"):
        spec('input u = linear("t.csv")', folder=tmp_path)


def test_formulas_and_errors_that_are_not_used_do_no_harm(cover):
    extra = ["ratio", "#DIV/0!", "=B3/A3", "=B4/A4", "=B5/A5"]
    rows = [*([*row, cell] for row, cell in zip(COVER, extra, strict=True)), ["Total", "=SUM(B2:B5)"]]
    close(cover(book(rows), options=', "cover"'), [0.1, 0.5, 0.9, 0.2])
    close(cover(book([*COVER[:2], [1, "#N/A"], *COVER[3:]])), [0.1, 0.5, 0.9, 0.2])


def test_a_merged_value_holds_in_all_its_rows(cover):
    close(cover(book([["time", "cover"], [0, 0.1], [1, 0.8], [2], [3, 0.1]], "B3:B4")), [0.1, 0.8, 0.8, 0.1])


def test_what_a_merge_hides_is_not_read(cover):
    merge = "</sheetData>", '</sheetData><mergeCells><mergeCell ref="B3:B4"/></mergeCells>'
    close(cover(book(COVER), merge), [0.1, 0.5, 0.5, 0.2])


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([["Cover by year"], *COVER, ["As reported"]], ["A1:B1", "A7:B7"]),
        ([["Cover by year"], [], *COVER], ["A1:F2"]),
        ([["Cover by year"], *COVER[1:]], ["A1:B1"]),
        ([COVER[0], [None, "(share)"], *COVER[1:]], ["A1:A2"]),
        ([COVER[0], [], *COVER[1:]], ["A1:A2", "B1:B2"]),
        ([["time", "Screening"], [None, "cover"], *COVER[1:]], ["A1:A2"]),
        ([[a, None, b] for a, b in COVER], [f"{a}{k}:{b}{k}" for k in range(1, 6) for a, b in ("AB", "CD")]),
    ],
)
def test_merges_for_the_sake_of_layout(cover, rows, merged):
    close(cover(book(rows, *merged), options=', "cover"' if "cover" in str(rows) else ""), [0.1, 0.5, 0.9, 0.2])


def test_merged_labels_and_values_in_an_array(matrix, tmp_path):
    index = pd.MultiIndex.from_product([["f", "m"], ["hi", "lo"]], names=["sex", "risk"])
    pd.DataFrame({"N": [1, 2, 3, 4]}, index).to_excel(tmp_path / "long.xlsx", engine="openpyxl")
    assert matrix(openpyxl.load_workbook(tmp_path / "long.xlsx")) == [[1, 2], [3, 4]]
    assert matrix(book([["Sizes"], [None, "hi", "lo"], ["f", 1], ["m", 3, 4]], "A1:C1", "B3:C3")) == [[1, 1], [3, 4]]
    assert matrix(book([["Sizes"], [1], [3, 4]], "A1:B1", "A2:B2")) == [[1, 1], [3, 4]]
    rows = [[None, None, "risk"], [None, None, "hi", "lo"], ["sex", "f", 1, 2], [None, "m", 3, 4]]
    assert matrix(book(rows, "C1:D1", "A3:A4")) == [[1, 2], [3, 4]]


def test_a_hidden_sheet_is_read_only_when_it_is_named(cover):
    made = book(COVER)
    old = made.create_sheet("old", 0)
    old.sheet_state, made.active = "hidden", 1
    for row in [COVER[0], [0, 7], [3, 7]]:
        old.append(row)
    close(cover(made), [0.1, 0.5, 0.9, 0.2])
    close(cover(made, options=', sheet="old"'), np.full(4, 7))


def test_percentages_text_and_truth_values(cover):
    made = book([COVER[0], [0, 0.125], ["1", "0.5"], [2, "90%"], [3, True]])
    made.active["B2"].number_format = "0%"
    close(cover(made), [0.125, 0.5, 0.9, 1])
