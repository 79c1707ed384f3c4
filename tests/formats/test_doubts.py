"""A table gets the right reading, a warning beside a likely one, or a refusal with its cure."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import pyomo_auction as pa
from pyomo_auction.cli.main import main
from pyomo_auction.formats import content
from tests.formats.samples import PAIRS, SAMPLES, numbers_of

pytestmark = pytest.mark.filterwarnings("error")
ENDS = {"source": "s", "target": "t"}
TABLEAU = SAMPLES["tableau"][1]
PATH, PIPES = (
    pa.ShortestPath([0, 1], [1, 2], [1, 2], 0, 2),
    pa.MaxFlow([0, 1], [1, 2], [1, 2], 0, 2),
)
AUCTION = pa.Packing([4, 3], [[0, 1], [0]])


def lines(text):
    return text.replace(" / ", "\n") + "\n"


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        ("nurse,ward,cost,note / Ann,east,4,ok / Ann,west,1, / Bo,east,2,late", {}, PAIRS),
        ("cost,nurse,ward / 4,Ann,east / 1,Ann,west / 2,Bo,east", {}, PAIRS),
        ("nurse,cost,ward / Ann,4,7 / Ann,1,8 / Bo,2,7", {}, PAIRS),
        (",nurse,ward,hours / 0,Ann,east,4 / 1,Ann,west,1 / 2,Bo,east,2", {}, PAIRS),
        ("worker_id,task_id,cost_eur / 1,1,4 / 1,2,1 / 2,1,2", {}, PAIRS),
        ("Ann,east,4,ok / Ann,west,1,ok / Bo,east,2,late", {}, PAIRS),
        ("a,b,c,d / 1,9,4,1 / 2,9,1,1 / 1,9,2,2", {"columns": "row=d,column=a,cost=c"}, PAIRS),
        ("dst,src,Miles / a,s,1 / t,a,2", ENDS, PATH),
        ("from,to,cost,street / s,a,1,Main / a,t,2,High", ENDS, PATH),
        ("from,to,length,time / s,a,5,1 / a,t,5,2", {**ENDS, "columns": {"cost": "Time"}}, PATH),
        ("u,v,capacity / s,a,1 / a,t,2", ENDS, PIPES),
        ("# u v capacity / s a 1 / a t 2", ENDS, PIPES),
        ("from,to,cost,cap / s,a,5,1 / a,t,5,2", {**ENDS, "columns": {"capacity": "cap"}}, PIPES),
        ("a,s,9,1 / t,a,9,2", {**ENDS, "columns": {"from": 2, "to": 1, "capacity": 4}}, PIPES),
        ("Depot,P,Q,Stock / A,1,5,3 / B,2,2,2 / Demand,4,1", {}, TABLEAU),
        (",P,Q,Total supply / A,1,5,3 / B,2,2,2 / Total demand,4,1,5", {}, TABLEAU),
        (",P,Q,supply,Notes / A,1,5,3,ok / B,2,2,2, / demand,4,1,,", {}, TABLEAU),
        (",A,B,Demand / P,1,2,4 / Q,5,2,1 / Supply,3,2,", {}, TABLEAU),
        (",Supply,P,Q / Demand,,4,1 / A,3,1,5 / B,2,2,2", {}, TABLEAU),
        ("1,5,3 / 2,2,2 / 4,1,", {"format": "csv-tableau"}, TABLEAU),
        (",a,b,c / x,1,2,3 / y,2,4,6 / z,3,6,9", {}, pa.Assignment(np.outer([1, 2, 3], [1, 2, 3]))),
        (",A,B,C / A,,1,7 / B,1,,9 / C,7,9,", {}, None),
        (",i,j,k / a,1,2,9 / b,3,4,1", {}, pa.Assignment([[1, 2, 9], [3, 4, 1]])),
        ("firm,wants,eur / X,A+B,4 / Y,A,3", {"columns": "bidder=1,bundle=wants,price=3"}, AUCTION),
        ("bidder,bundle,price,qty / X,A+B,4,1 / Y,A,3,1", {}, AUCTION),
        ("goods 2 bids 2 % sizes / 0 4 0 1 # % a bid / 1 3 0 #", {}, AUCTION),
        (
            "p max 3 2 / n 1 s / n 3 t / a 1 2 -1 / a 2 3 2",
            {},
            pa.MaxFlow([0, 1], [1, 2], [None, 2], 0, 2),
        ),
    ],
)
def test_an_ordinary_file_is_read_without_a_word(read, text, keywords, expected):
    problem = read(lines(text), **keywords)
    assert numbers_of(problem) == numbers_of(expected) if expected else problem.cost.shape == (3, 3)


@pytest.mark.parametrize(
    ("text", "keywords", "warning", "cure"),
    [
        ("row,column,cost,hours / Ann,a,4,1", {}, "'hours' is not read", {"columns": "cost=cost"}),
        ("from,to,cost,oneway / s,t,1,no", ENDS, "'oneway' is not", {"columns": "cost=cost"}),
        ("worker,task,value / Ann,a,4", {}, "may be a gain", {"maximize": False}),
        ("nurse,ward,fit / Ann,a,4", {}, "may be a gain", {"maximize": False}),
        ("Profit per job / ,a,b / x,1,5 / y,2,2", {}, "speaks of profit", {"maximize": False}),
        ("a,b,Kapazität / s,t,1", ENDS, "not as capacities", {"columns": "cost=Kapazität"}),
        ("giver,taker,cost / A,B,1 / B,A,2", {}, "both sides", {"columns": "row=1,column=2"}),
        ("worker,cook,time / Ann,4,1 / Bo,2,6", {}, "read as names", {"format": "csv-edges"}),
        ("1,2,4,9 / 1,3,1,9 / 2,3,1,8 / 3,4,1,8", {}, "may list edges", {"format": "csv-matrix"}),
        ("1,2,4,7 / 4,2,1,7 / 1,1,3,5 / 6,5,8,19", {}, "like totals", {"format": "csv-matrix"}),
        (",P,Q,R / A,1,5,3 / B,2,2,4 / C,4,1,", {}, "like amounts", {"format": "csv-matrix"}),
        ("0,1,2,3 / 5,1,7,2 / 3,4,9,9", {}, "labels or costs", {"labels": "none"}),
        ("Employee ID,a,b / 17,1,2 / 5,3,9", {}, "labels or costs", {"labels": "columns"}),
        ("firm,bundle,price / X,A,4", {}, "'firm' is not read", {"columns": {"bidder": None}}),
        ("p sp 3 1 / n 1 / n 2 / a 1 3 5", {}, "line 3: a path has one source", {"source": 1}),
    ],
)
def test_a_doubtful_reading_is_kept_with_a_warning(read, text, keywords, warning, cure):
    with pytest.warns(pa.InputWarning, match=warning):
        doubted = read(lines(text), **keywords)
    assert numbers_of(doubted) == numbers_of(read(lines(text), **keywords, **cure))


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("nurse,ward,shift,cost / Ann,east,day,4", {}, "give columns"),
        ("nurse,ward,expected profit / Ann,east,4", {}, "Give maximize"),
        ("worker,task,cost,profit / Ann,east,4,1", {"maximize": True}, "cost=profit"),
        ("init,term,distance / 1,2,6 / 2,1,6", {}, "give source and target"),
        ("start node,end node,unit cost,limit / 1,2,2,Inf / 2,3,5,1", {}, "needs a column supply"),
        ("from,to,length,capacity / s,t,1,5", ENDS, "cost=length for a shortest path"),
        ("from,to,xyz / s,t,1", ENDS, "cost=xyz"),
        ("from,to,cost / s,t,1", {"columns": {"cost": "km"}}, "no column is headed 'km'"),
        ("from,to,cost / s,t,1", {"columns": {"length": "cost"}}, "no role 'length'"),
        ("New York Boston 5 / Rome Oslo 3", {}, "line 1: 4 cells.*quotation marks"),
        ("Ann,cook,n/a / Ann,wash,1", {}, "line 1: the cost 'n/a'"),
        ("Ann,a,1 / Bo,b,2 / Total,all,3", {}, "line 3: this row holds the sum"),
        ("bidder,bundle,price / X,A,4 / Total,,4", {}, "line 3: 'Total' looks like a sum"),
        (",a,b / x,1_2,3 / y,1,2", {}, "line 2: the cost '1_2'"),
        ("2 / 1_2 3 / 1 2", {}, "line 2: '1_2'"),
        (",a,b,Razem / x,1,2,3 / y,4,2,6 / z,1,1,2", {}, "last column looks like totals"),
        (",a,b / x,1,2 / y,4,2 / Average,2.5,2", {}, "line 4: the last row looks like totals"),
        (",P,Q,Podaż / A,1,5,3 / B,2,2,2 / Popyt,4,1,", {}, "csv-tableau"),
        (",P,Q,Podaż / A,1,5,30 / B,2,2,25 / Popyt,40,10,", {}, "csv-tableau"),
        (",P,Q,Capacity / A,1,5,3 / B,2,2,2", {}, "a row `demand`"),
        ("bidder,bundle,cost / X,A+B,4", {}, "holds bundles"),
        (f"bundle,price / A,{10**18 + 1} / A,0.5", {}, "line 2: .*more digits"),
        (f"goods 1 / bids 2 / 0 {10**18 + 1} 0 # / 1 0.5 0 #", {}, "line 3: .*more digits"),
    ],
)
def test_an_unsettled_table_names_the_cure(read, text, keywords, message):
    with pytest.raises(ValueError, match=message):
        read(lines(text), **keywords)


WORDS = ["@SUM(A1)", "Total", "'total", "supply", "demand", "Stock", "from", "to", "column", "task"]
WORDS += ["cost", "time", "bundle", "price", "bidder", "item", "a;b", "c;d", "#1", "j", "x y", "1"]


@given(
    *[st.lists(st.sampled_from(WORDS), min_size=1, max_size=4, unique=True)] * 2,
    st.booleans(),
    st.randoms(),
)
def test_we_read_the_labels_that_we_write(tmp_path_factory, rows, columns, is_transport, random):
    cost = pd.DataFrame([[random.randint(0, 3) for _ in columns] for _ in rows], rows, columns)
    problem = pa.Transport(2, 1, cost) if is_transport else pa.Assignment(cost)
    pa.write(problem, path := tmp_path_factory.getbasetemp() / "labels.csv")
    again = pa.read(path)
    assert (numbers_of(again), again.labels) == (numbers_of(problem), problem.labels)


def test_dimacs_is_written_in_integers(tmp_path):
    pa.write(pa.MinCostFlow([0], [1], [3.0], [1, -1], capacity=[5.0]), tmp_path / "a.min")
    assert (tmp_path / "a.min").read_text().endswith("a 1 2 0 5 3\n")


@pytest.mark.parametrize(
    "matrix", [np.array([[4, 1], [2, 6]], np.uint32), sparse.coo_array([[4, 1], [2, np.inf]])]
)
def test_what_scipy_writes(tmp_path, matrix):
    scipy.io.mmwrite(tmp_path / "a.mtx", matrix)
    assert numbers_of(pa.read(tmp_path / "a.mtx")) == numbers_of(pa.Assignment(matrix))


@pytest.mark.parametrize(
    ("filler", "message"),
    [(b"\n", "all blank"), (b" ", "all blank"), (b"1,1\n", "100 times"), (b"#\r", "100 times")],
)
def test_a_gzip_out_of_proportion_is_refused_early(read, filler, message):
    with pytest.raises(ValueError, match=message):
        read(gzip.compress(b"a,b\n") + gzip.compress(filler * 2**18) * 400)


def test_a_sparse_matrix_that_we_wrote_may_expand(tmp_path, monkeypatch):
    monkeypatch.setattr(content, "_ALLOWANCE", 10_000)
    monkeypatch.setattr(content, "_MAX_EXPANSION", 2)
    pa.write(pa.Assignment(sparse.eye_array(200, format="csr")), tmp_path / "a.csv.gz")
    assert np.isfinite(pa.read(tmp_path / "a.csv.gz").cost).sum() == 200


def test_a_very_long_row_is_refused(read):
    with pytest.raises(ValueError, match="line 1: the row exceeds the limit"):
        read("1," * 3_000_000)


def test_the_command_says_how_it_read_the_file(tmp_path, capsys):
    (path := tmp_path / "roads.csv").write_text(lines("a,b,km,toll / s,x,1,9 / x,t,2,0"))
    command = ["solve", str(path), "--source", "s", "--target", "t", "--json"]
    assert main(command) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["objective"] == 3 and report["read_as"].startswith("ShortestPath from csv")
    assert "left out 'toll'" in report["reading"] and "'toll' is not read" in report["warnings"][0]
    assert main([*command, "--columns", "from=a,to=b", "--columns", "cost=toll"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["objective"], report["warnings"]) == (9, [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Source,Target,Type,Weight\n1,2,Undirected,1\n2,3,Undirected,1", "one way"),
        ("from,to,cost\n1,02,1\n2,3,1\n1,3,5", "'02' and '2'"),
        ("bidder,bundle,price\nA,hat/coat,5\nB,hat,3\nC,coat,1", "give the separator"),
        ("bidder,bundle,price\nA,a & b,5\nB,a,3\nC,b,1", "give the separator"),
        (",A,B,Max\nx,1,5,5\ny,4,2,4\nz,7,9,9", "looks like totals"),
    ],
)
def test_a_reading_that_may_not_be_meant_warns(read, text, words):
    ends = {"source": "1", "target": "3"} if text.lower().startswith(("from", "source")) else {}
    with pytest.warns(pa.InputWarning, match=words):
        read(text, **ends)


def test_departure_and_arrival_may_come_in_any_order(read):
    path = read("arrival,departure,minutes\nb,a,1\nc,b,1\na,c,5\nc,a,9", source="a", target="c")
    assert pa.solve(path).objective == 2
