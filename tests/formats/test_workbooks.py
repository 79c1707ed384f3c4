"""Excel workbooks, and solutions as DataFrames."""

import datetime

import openpyxl
import pytest

import pyomo_auction as pa

HOURS = [["Hours per job"], [], [None, "cook", "wash, dry"], ["Ann", 4.5, 1.125], ["Bo", 2, 6.0]]
ROADS = [["from", "to", "capacity"], ["s", "a", 3], ["a", "t", 2]]


@pytest.fixture
def workbook(tmp_path):
    def save(merged=None, **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            if merged:
                sheet.merge_cells(merged)
        book.save(path := tmp_path / "book.xlsx")
        return path

    return save


def test_a_sheet_follows_the_rules_for_csv(workbook):
    solution = pa.solve(pa.read(workbook(hours=HOURS)))
    assert solution.objective == 3.125
    assert solution.to_frame().to_dict("list") == {
        "row": ["Ann", "Bo"],
        "column": ["wash, dry", "cook"],
    }


def test_bids_and_dates(workbook):
    day = datetime.datetime(2024, 5, 1)
    bids = [["bidder", "bundle", "price"], ["Ann", day, 6], ["Bo", day, 5]]
    frame = pa.solve(pa.read(workbook(bids=bids))).to_frame()
    assert frame.values.tolist() == [["Ann", ("2024-05-01",), 6, 1]]


def test_one_of_several_sheets_must_be_named(workbook):
    path = workbook(hours=HOURS, roads=ROADS)
    for sheet in (None, "road"):
        with pytest.raises(ValueError, match="'hours', 'roads'"):
            pa.read(path, sheet=sheet)
    frame = pa.solve(pa.read(path, sheet="roads", source="s", target="t")).to_frame()
    assert frame.to_dict("list") == {"from": ["s", "a"], "to": ["a", "t"], "flow": [2, 2]}


def test_a_sheet_of_notes_is_passed_over(workbook):
    path = workbook(about=[["Exported on 2024-05-01"], [], [None, "by hand"]], hours=HOURS)
    assert pa.solve(pa.read(path)).objective == 3.125


def test_merged_cells(workbook):
    assert pa.solve(pa.read(workbook("A1:C2", hours=HOURS))).objective == 3.125
    bids = [["bidder", "bundle", "price"], ["Ann", "A", 6], [None, "B", 5], ["Bo", "B", 4]]
    winners = pa.solve(pa.read(workbook("A2:A3", bids=bids))).named()
    assert [str(bid) for bid in winners] == ["Ann: A for 6", "Ann: B for 5"]
    with pytest.raises(ValueError, match="line 4: the cells B4:C4 are merged"):
        pa.read(workbook("B4:C4", hours=HOURS))


@pytest.mark.parametrize(
    ("cell", "message"), [("=1+1", "formula in B6"), ("#N/A", "B6 holds"), ("x", "line 6")]
)
def test_a_bad_cell_is_named(cell, message, workbook):
    with pytest.raises(ValueError, match=message):
        pa.read(workbook(hours=[*HOURS, ["Cy", cell, 1]]))


def test_a_broken_or_huge_workbook_is_refused(workbook):
    path = workbook(hours=HOURS)
    with pytest.raises(ValueError, match="max_bytes"):
        pa.read(path, max_bytes=path.stat().st_size + 1)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match="broken"):
        pa.read(path)
