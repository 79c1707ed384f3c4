"""Stocks, needs and reverse auctions: by name, from sheets, as graphs, and their payments."""

import itertools
import json
import math
import pickle
import runpy
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_auction as pa
from pyomo_auction.cli.main import main
from pyomo_auction.graphs.convert import to_graph, to_problem
from tests.conftest import ROOT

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


def best_total(bids, need, stock, maximize, xor=()):
    def is_feasible(chosen):
        held = sum((Counter(bundle) for _, bundle, _ in chosen), Counter())
        wins = Counter(bidder for bidder, _, _ in chosen)
        within = all(need[good] <= held[good] <= stock[good] for good in need)
        return within and all(wins[bidder] <= 1 for bidder in xor)

    subsets = (c for size in range(len(bids) + 1) for c in itertools.combinations(bids, size))
    totals = [sum(price for _, _, price in chosen) for chosen in filter(is_feasible, subsets)]
    return max(totals, default=-INF) if maximize else min(totals, default=INF)


@given(seed=st.integers(0, 2**32), maximize=st.booleans())
def test_payments_against_brute_force(seed, maximize):
    rng = np.random.default_rng(seed)

    def amounts(*choices):
        return dict(zip("AB", rng.choice(choices, 2).tolist(), strict=True))

    bids = [(int(rng.integers(4)), amounts(0, 1, 2.5, 3), int(rng.integers(9))) for _ in range(7)]
    need = amounts(0, 0, 0, 2) if maximize else amounts(0, 2, 4, 5)
    stock = amounts(2, 4, 6) if maximize else amounts(INF, INF, 6)
    xor = {bids[0][0]}
    outcome = pa.vcg(pa.from_bids(bids, need=need, stock=stock, maximize=maximize, xor=xor))
    if math.isinf(total := best_total(bids, need, stock, maximize, xor)):
        assert outcome.solution.status == "infeasible" and not outcome.payments
        return
    assert outcome.solution.objective == total and not outcome.approximate
    won = outcome.solution.named()
    for bidder in {bid.bidder for bid in won}:
        others = sum(bid.price * share for bid, share in won.items() if bid.bidder != bidder)
        without = best_total([bid for bid in bids if bid[0] != bidder], need, stock, maximize, xor)
        assert outcome.payments.get(bidder, 0) == pytest.approx(without - others)


def test_the_command_names_an_indispensable_supplier(sheet, tmp_path, capsys):
    path = sheet(SHEET.format("3 x nut + bolt") + " / Cy,2 x nut,6,")
    assert main(["solve", str(path), "--payments", "--json", "-o", str(tmp_path / "won.csv")]) == 0
    assert json.loads(capsys.readouterr().out)["indispensable"] == ["Ann"]
    assert (tmp_path / "won.csv").read_text().splitlines()[1:] == [
        "Ann,3 x nut + 1 x bolt,10,1,inf,False",
        "Bo,2.5 x nut,4,1,6,False",
    ]


def test_the_command_names_a_need_that_nobody_offers(sheet, capsys):
    path = sheet("supplier,bundle,price / Ann,3 x nut,10")
    assert main(["solve", str(path), "--need", "nut=2,washer=1"]) == 3
    assert "[washer]" in capsys.readouterr().out


def test_the_procurement_example():
    example = runpy.run_path(str(ROOT / "examples" / "procurement.py"))
    bids = [(bid.bidder, dict(bid.bundle), bid.price) for bid in example["auction"].labels["bid"]]
    need, outcome = {"desk": 120, "chair": 150, "lamp": 80}, example["outcome"]
    terms = need, dict.fromkeys(need, INF), False, ("Alder", "Cedar")
    total = best_total(bids, *terms)
    assert outcome.solution.objective == total and len(outcome.payments) > 1
    for supplier, payment in outcome.payments.items():
        own = sum(bid.price for bid in outcome.solution.named() if bid.bidder == supplier)
        without = best_total([bid for bid in bids if bid[0] != supplier], *terms)
        assert payment == own + without - total < INF


@pytest.mark.parametrize("n", [10**9, 10**10, 10**13])
def test_large_whole_quantities_are_counted_exactly(n):
    bids = [("Ann", {"cent": n + 1}, 5), ("Bo", {"cent": n}, 4), ("Cy", {"cent": 3}, 1)]
    sold = pa.solve(pa.from_bids(bids, stock=2 * n))
    assert (sold.status, sold.x.tolist()) == ("optimal", [1, 0, 1])
    bought = pa.solve(pa.from_bids(bids, need=2 * n + 2, maximize=False))
    assert (bought.status, bought.x.tolist()) == ("optimal", [1, 1, 1])
