"""Stocks, needs and reverse auctions: by name, from sheets, as graphs, and their payments."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest

import pyomo_auction as pa
from pyomo_auction.graphs.convert import to_graph, to_problem

pytestmark = pytest.mark.filterwarnings("error::mpi_backend.problem.InputWarning")
INF = math.inf
OFFERS = [("Ann", {"nut": 3, "bolt": 1}, 10), ("Bo", {"nut": 2.5}, 4)]
NEED = {"nut": 5, "bolt": 1}
SHEET = "supplier,bundle,price,need / ,nut,,5 / ,bolt,,1 / Ann,{},10, / Bo,2.5 x nut,4,"


def facts(problem):
    arrays = (problem.price, problem.bundles.toarray(), *problem._row_limits())
    by_bid = (
        np.full(len(problem.price), getattr(problem, n)) for n in ("lower", "upper", "integer")
    )
    return [array.tolist() for array in (*arrays, *by_bid)], problem.maximize


@pytest.fixture
def sheet(tmp_path):
    def write(text):
        (path := tmp_path / "bids.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return path

    return write


def test_bids_keep_their_quantities():
    auction = pa.from_bids([*OFFERS, ("Bo", "bolt", 1)], need=NEED, maximize=False, xor=True)
    matrix = [[3, 2.5, 0], [1, 0, 1], [0, 1, 1]]
    assert facts(auction)[0][:4] == [[10, 4, 1], matrix, [5, 1, 0], [INF, INF, 1]]
    bid = pickle.loads(pickle.dumps(auction)).labels["bid"][0]
    assert (dict(bid.bundle), str(bid)) == (OFFERS[0][1], "Ann: 3 x nut + 1 x bolt for 10")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "quantity of 'nut' is 3, but no stock"),
        ({"maximize": False}, "but no need"),
        ({"need": NEED}, "maximize=False to buy"),
        ({"stock": {"nut": 3, "blot": 1}}, "a bid for 'bolt', but no stock"),
        ({"stock": 5, "need": {"blot": 1}}, "need lists 'blot'"),
        ({"stock": 4, "need": NEED}, "need of 'nut' exceeds"),
        ({"stock": {"nut": math.nan, "bolt": 1}}, "stock of 'nut' is nan"),
        ({"stock": [3, 1]}, "must be a number"),
    ],
)
def test_limits_are_not_guessed(keywords, message):
    with pytest.raises(ValueError, match=message):
        pa.from_bids(OFFERS, **keywords)


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        (SHEET.format("3 x nut + bolt"), {}),
        (SHEET.format("nut*3; 1\u00d7bolt"), {}),
        (SHEET.format("\"{'nut': 3, 'bolt': 1}\""), {}),
        (SHEET.format("3xNut | Bolt"), {"ignore_case": True}),
        ("vendor;goods;cost / Ann;nut x 3, bolt;10 / Bo;2,5 x nut;4", {"need": "nut=5,bolt=1"}),
        ("name,bundle,price / Ann,3 x nut + bolt,10 / Bo,nut: 2.5,4", {"need": NEED}),
        (
            "seller,item,qty,total price,needed / ,nut,,,5 / ,bolt,,,1 / Ann,3 x nut + bolt,,10, / "
            "Bo,nut,2.5,4,",
            {},
        ),
    ],
)
def test_a_sheet_in_many_spellings(sheet, text, keywords):
    read, meant = pa.read(sheet(text), **keywords), pa.from_bids(OFFERS, need=NEED, maximize=False)
    assert (facts(read), read.labels) == (facts(meant), meant.labels)


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (SHEET.format("3 nut"), {}, "line 4: '3 nut' has no need"),
        (SHEET.format("3 x nuts"), {}, "line 4: 'nuts' has no need"),
        (SHEET.format("nut + nut"), {}, "line 4: a good is listed twice"),
        (SHEET.format("-3 x nut"), {}, "line 4: a quantity is negative"),
        (SHEET.format("3 x nut") + " / ,3 x nut,,1", {}, "line 4: which part"),
        (SHEET.format("nut") + " / ,nut,,6", {}, "line 6: 'nut' has another need"),
        (SHEET.format("nut") + " / Cy,nut,,5", {}, "line 6: there is a bidder, but no price"),
        (SHEET.format("nut") + " / Cy,nut,3,5", {}, "line 6: a need beside a bid"),
        (SHEET.format("nut"), {"need": 1}, "given twice"),
        (SHEET.format("nut"), {"stock": 9}, "Give maximize"),
        ("bidder;bundle;price / Ann;1,000 x nut;4", {"stock": 9}, "Give decimal"),
        ("bidder,bundle,price / Ann,3 nuts,4", {"stock": 9}, "one unit of one good"),
        ("bidder,bundle,price / Ann,3 x nut,4", {}, "give stock or need"),
        ("bidder,bundle,price / Ann,nut,4", {"stock": "nut"}, "stock must be like"),
        ("bidder,bundle,price,stock / Ann,nut,4,9", {}, "'stock' is not read"),
        ("bidder,item,qty,price / Ann,nut,3,4", {"stock": 9}, "not of a unit"),
        ("bidder,item,qty,price / Ann,nut,,4", {"stock": 9}, "quantity is missing"),
        ("bidder,bundle,qty,price / Ann,nut + bolt,3,4", {"stock": 9}, "one plain good"),
    ],
)
def test_a_doubtful_sheet(sheet, text, keywords, message):
    with pytest.raises(ValueError, match=message):
        pa.read(sheet(text), **keywords)


def test_a_stock_beside_each_bid_and_a_good_that_looks_like_a_quantity(sheet):
    path = sheet("bidder,item,n,eur,held / Ann,2 x 4,3,7,5 / Bo,2 x 4,4,8,5")
    auction = pa.read(path, columns="quantity=n,price=eur,stock=held")
    assert facts(auction)[0][:4] == [[7, 8], [[3, 4]], [0], [5]]


FEATURES = {
    "quantities": {"bundles": [{0: 2}, {0: 1, 1: 0.5}]},
    "stock": {"stock": [3, INF]},
    "need": {"need": [0, 0.5]},
    "lower": {"lower": [-1, 0]},
    "upper": {"upper": [INF, 2]},
    "integer=False": {"integer": [True, False]},
    "maximize=False": {"maximize": False},
    "exactly_one": {"need": [1, 0], "stock": [1, 4]},
}


@pytest.mark.parametrize("name", FEATURES)
def test_a_feature_survives_the_graph_and_is_refused_by_a_file(name, tmp_path):
    problem = pa.Packing(**{"price": [3, 4], "bundles": [[0], [0, 1]]} | FEATURES[name])
    assert facts(to_problem(to_graph(problem).copy())) == facts(problem)
    with pytest.raises(ValueError, match=f"cannot state {name}"):
        pa.write(problem, tmp_path / "bids.cats")


def test_parallel_edges_with_quantities_are_refused():
    graph = nx.MultiGraph(to_graph(pa.from_bids(OFFERS, stock=5)))
    graph.add_edge(next(iter(graph)), "nut", quantity=1)
    with pytest.raises(ValueError, match="repeats a good"):
        pa.solve(graph)


def test_a_picture_shows_needs_and_stocks():
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    pa.plots.graph(pa.from_bids(OFFERS, need=NEED, stock={"nut": 6}, maximize=False), ax=axes)
    assert {"nut (at least 5, up to 6)", "bolt (at least 1)"} <= {t.get_text() for t in axes.texts}
