import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_auction as pa
from pyomo_auction.formats.sheets import cells
from tests.formats.samples import SAMPLES, numbers_of

COST = [[1.5, -2], [1200, 4]]


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n1200,4\n",
        "1,5;-2\n1.200;4\n",
        "1.5\t\u22122\n1,200\t4\n",
        '"1,5","-2"\n"1 200","4"\n',
        '$1.50,($2.00)\n"$1,200.00",$4\n',
        "sep=|\n1.5|-2\n1200|4\n",
        "Costs, in euros\n\n;a;b\nx;1,5;-2\n;;\ny;1200;4\n",
        ",,,,\n,Costs,,,\n,,a,b,\n,x,1.5,-2,\n,y,1200,4,\n",
        "a,b\n1.5,-2\n1200,4\n",
        "x,1.5,-2\ny,1200,4\n",
        '"a" "b"\n"x" 1.5 -2\n"y" 1200 4\n',
        ",0,1\n0,1.5,-2\n1,1200,4\n",
        "id,a,b\n17,1.5,-2\n5,1200,4\n",
        "# note\n,a,b\n#1,1.5,-2\n#2,1200,4\n",
    ],
)
def test_spellings_of_one_matrix(read, text):
    assert read(text).cost.tolist() == COST


@pytest.mark.parametrize("name", ["labelled", "tableau", "pairs", "arcs", "bids"])
def test_a_continental_sheet_with_a_title(read, name):
    text, expected = SAMPLES[name]
    text = "Plan für 2024;;\n;;\n" + text.replace(",", ";").replace(".", ",")
    assert numbers_of(read(text.encode("cp1252"), encoding="cp1252")) == numbers_of(expected)


@pytest.mark.parametrize(
    ("text", "message", "cure", "edges"),
    [
        ("1.234;2\n3;4\n", "line 1: .*1.234", {"decimal": ","}, 4),
        ('1,2\n"1,234",4\n', "line 2: .*1,234", {"decimal": "."}, 4),
        (",a\nZoë,1\n".encode("cp1252"), "line 2: .*encoding", {"encoding": "cp1252"}, 1),
        (",7,3\n5,1,2\n9,3,4\n", "labels", {"labels": "none"}, 9),
        ("Ann,1,2\nBo,3,4\n", "labels", {"labels": "rows"}, 4),
        ("1,1,4\n1,2,1\n2,1,2\n2,2,6\n", "csv-matrix and csv-edges", {"format": "csv-edges"}, 4),
        ("bundle,price\nNew York,1\nNew Haven,2\n", "line 2: .*separator", {"separator": "+"}, 2),
        ('bundle,price\n"hat\ncoat",1\n', "line 2: .*separator", {"separator": "\n"}, 2),
        ("row,money,time\na,1,5\nb,2,2\n", "csv-matrix and csv-edges", {"format": "csv-matrix"}, 4),
        ("bundle,price\nhat,1\nHAT+coat,2\n", "line 3: .*ignore_case", {"ignore_case": True}, 3),
        ("from,to,length\na,b,1\nb,c,1\n", "give source", {"source": "a", "target": "c"}, 2),
        ("nurse,ward,score\nAnn,east,1\n", "maximize", {"maximize": True}, 1),
    ],
)
def test_what_is_ambiguous_is_asked(read, text, message, cure, edges):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert read(text, **cure).edges == edges


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n6,7,8\n", "line 2: fewer than 3"),
        ("x 1.5 2\ny 1.5 2 3 4\nz 1.5 2 3 4\n", "line 2: more than 3"),
        ("1,x,3\n4,5,6\n", "line 1: the cost 'x'"),
        ("1,5;2\n3.5;4\n", "line 2: .*decimal mark"),
        (",a,b\nx,1,2\nx,3,4\n", "line 3: the label 'x'"),
        (",a,b\nx,1,2\nTotal,1,2\n", "line 3: 'Total'"),
        (",a,supply\nx,1,2\ny,1,2\n", "a row `demand`"),
        ("from,to,cost,supply\na,b,1,\nTotal,,1,0\n", "line 3: a cost, but no head"),
        ("from,to,cost,supply\na,b,1,5\n", "line 2: a supply goes in a row of its own"),
        ("bidder,bundle,price\nAnn,A,1,5\n", "line 2: more than 3 cells"),
        ("bidder,bundle,price,xor\nAnn,A,1,XOR\nAnn,B,1,OR\n", "line 3: Ann has both"),
        ('bidder,price,bundle\nAnn,1,"A\nBo,2,B\n', "line 2: a quotation mark"),
    ],
)
def test_a_broken_table_names_its_line(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_names_typed_in_two_ways(read):
    text = "row,column,cost\nZoë,a,1\nZoe\u0308,b,1\nZOË,c,1\n"
    assert read(text, ignore_case=True).labels["row"] == ["Zoë"]
    assert read(text, ignore_case=False).labels["row"] == ["Zoë", "ZOË"]


def test_a_data_frame_keeps_its_labels(read):
    frame = pd.DataFrame([[4, 1], [2, np.nan]], index=["Ann", "007"], columns=["cook", "wash"])
    assert pa.solve(read(frame.to_csv())).named() == {"Ann": "wash", "007": "cook"}


def test_a_blank_is_forbidden_when_maximising_too(read):
    assert read(SAMPLES["labelled"][0], maximize=True).cost[1, 1] == -np.inf


def test_a_whitespace_matrix(read):
    assert read("# by savetxt\n1.0e+00 2 3\n 4  5 6\n").cost.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_titles_above_a_whitespace_matrix(read):
    text = "Costs per job in 2024\n" * 3 + "a b\nx 1.5 -2\ny 1200 4\n"
    assert read(text).cost.tolist() == COST


def test_large_integers_stay_exact_beside_blanks_and_with_grouping(read):
    big = 2**60 + 1
    flow = read(f'from,to,cost,lower,supply\na,b,"{big:,}",{big},\nb,a,1,,\n')
    assert (flow.cost.tolist(), flow.lower.tolist()) == ([big, 1], [big, 0])


def test_a_node_called_demand_makes_no_tableau(read):
    flow = read("from,to,cost,supply\nmill,demand,1,\nmill,,,4\ndemand,,,-4\n")
    assert flow.supply.tolist() == [4, -4]


def test_capacities_alone_make_a_max_flow(read):
    problem = read("Source,Target,Capacity (t)\na,b,3\nb,c,\n", source="a", target="c")
    assert numbers_of(problem) == numbers_of(pa.MaxFlow([0, 1], [1, 2], [3.0, np.inf], 0, 2))


@pytest.mark.parametrize(
    "bundle", ["A B", "A;B", '"A, B"', "\"['A', 'B']\"", "{A|B}", '"A\nB"', "A\tB"]
)
def test_spellings_of_a_bundle(read, bundle):
    problem = read(f"price,goods,bidder,type\n3,{bundle},Ann,XOR\n2,B,Ann,\n")
    assert problem.labels["good"] == ["A", "B", "one bid of Ann"]


def test_bids_on_single_items_are_not_costs(read):
    assert pa.solve(read("bidder,item,price\nAnn,hat,3\nBo,hat,5\n")).objective == 5


def test_labels_stay_text():
    for label in ["=1+1", "+a", "-a", "@a", "007", "1-2", "1e5", "1.50", "TRUE", "SEP2", "9" * 16]:
        assert cells.protected(label) == "'" + label
    for label in ["Ann", "12", "e", "A1", "O'Hare", "'s-Hertogenbosch"]:
        assert cells.protected(label) == label


@given(st.text("'=-01.ae ", min_size=1))
def test_protection_is_undone_on_reading(label):
    assert cells.name(cells.protected(label), 1, "row") == label
