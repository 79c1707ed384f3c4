"""Arrays are taken by their value, and a huge index makes no huge work."""

import dataclasses
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pyomo_auction as pa
from mpi_backend import engine

pytestmark = pytest.mark.filterwarnings("error::pyomo_auction.InputWarning")
COST = [[4, 1], [2, 6]]


@pytest.mark.parametrize(
    "cost",
    [
        *(np.array(COST, dtype) for dtype in ["u1", ">i2", "u8", "f2", "g", "c8", "O"]),
        *(pd.DataFrame(COST).astype(d) for d in ["Int8", "UInt64", "Float32", "category"]),
        pd.DataFrame(COST).astype(pd.SparseDtype(int)),
        pd.Series(COST),
        [[Decimal(4), True], [np.uint64(2), np.int64(6)]],
        *(
            sparse.coo_array(np.array(COST, dtype)).asformat(form)
            for form in ["coo", "csc", "bsr", "dia", "dok", "lil"]
            for dtype in ["u1", "g"]
        ),
    ],
)
def test_every_type_by_its_value(cost):
    stored = pa.Assignment(cost).cost
    assert stored.dtype in (np.int64, np.float64)
    assert (stored.toarray() if sparse.issparse(stored) else stored).tolist() == COST


def test_repeated_entries_add_up_as_in_scipy():
    for data, total in [([True, True], 1), (np.array([200, 100], np.uint8), 300)]:
        assert pa.Assignment(sparse.coo_array((data, ([0, 0], [0, 0])))).cost[0, 0] == total


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pa.Assignment(pd.DataFrame([[1, None]], dtype="Int64")), r"\[0, 1\] = <NA>"),
        (lambda: pa.Assignment([[Decimal(1), "1_2"]]), r"\[0, 1\] = 1_2 is no number"),
        (lambda: pa.Assignment([[Decimal("1e400"), 1]]), "overflows float64"),
        (lambda: pa.Assignment(np.ones((1, 1), "m8[s]")), "divide by a unit"),
        (lambda: pa.Packing([10**18 + 1, 0.5], [[0], [0]]), r"price\[0\] .* more digits"),
        (lambda: pa.from_bids([("a", "X", np.int64(10**18 + 1))]), "more digits"),
        (lambda: pa.from_bids([("a", {"X": 2}, 1)]), "quantity of 'X' is 2"),
        (lambda: pa.Packing([1], [{0: -0.5}]), "-0.5 is not a quantity"),
        (lambda: pa.solve(pa.MaxFlow([0], [10**9], [1], 0, 10**9)), "exceed the limit"),
        (lambda: pa.Packing([1], [[10**9]]), "exceed the limit"),
        (lambda: pa.Assignment(sparse.coo_array((10**9, 2))), "exceed the limit"),
        (lambda: pa.Assignment(sparse.coo_array((10**8, 10**8))), "exceed the limit"),
        (lambda: pa.Transport(1, 0, sparse.coo_array((2, 10**8))), "exceed the limit"),
        (lambda: pa.Allocation([0], [10**9], 1, [1], pa.costs.Log()), "exceed the limit"),
        (lambda: pa.plots.graph(pa.MaxFlow([0], [10**8], [1], 0, 1)), "too many to draw"),
    ],
)
def test_what_cannot_be_taken_by_value_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("make", "warning"),
    [
        (lambda: pa.Assignment(sparse.bsr_array(np.eye(2), blocksize=(2, 2))), "zeros"),
        (lambda: pa.Packing([1, 1], np.array([[1, 0, 0], [0, 1, 1]])), "0/1 matrix"),
        (lambda: pa.from_bids([("a", "X+Y", 2), ("b", "X", 1)]), "read as one good"),
        (lambda: pa.from_bids([("a", ["X", "X"], 2)]), "lists a good twice"),
    ],
)
def test_a_doubtful_array_gets_a_warning(make, warning):
    with pytest.warns(pa.InputWarning, match=warning):
        make()


def test_bundles_and_bids_by_value():
    bids = [("a", {"X": 1, "Y": 0}, 6), ("b", pd.Series({"X": 0, "Y": 1}), 10**18)]
    assert [bid.bundle for bid in pa.from_bids(bids).labels["bid"]] == [("X",), ("Y",)]
    frame = pd.DataFrame({"Price": [3], "Bidder": ["a"], "goods": [["X"]]})
    assert pa.from_bids(frame).labels["bid"] == [("a", ("X",), 3)]
    assert pa.Packing([1], [[0, 1, 2]], exactly_one=[False, False, True]).exactly_one.tolist() == [
        2
    ]


def test_rows_that_share_a_label_stay_apart():
    named = pa.solve(pa.Assignment(pd.DataFrame(COST, ["Ann", "Ann"], ["x", "y"]))).named()
    assert named == {("Ann", 0): "y", ("Ann", 1): "x"}


def wide(far):
    return sparse.coo_array(([4, 1, 2], ([0, 0, 1], [7, far, far])))


GAPPED = {
    "max flow": lambda far: pa.MaxFlow([5, far, 5], [far, 9, 9], [3, 2, 1], 5, 9),
    "path": lambda far: pa.ShortestPath([5, far, 5], [far, 9, 9], [1, 1, 3], 5, 9),
    "no path": lambda far: pa.ShortestPath([5], [far], [1], 5, 9),
    "packing": lambda far: pa.Packing([1, 2, -1], [[far], [3, far], [9]], exactly_one=[9]),
    "unsold": lambda far: pa.Packing([1], [[far]], exactly_one=[9]),
    "columns": lambda far: pa.Assignment(wide(far)),
    "rows": lambda far: pa.Assignment(wide(far).T),
    "crowded": lambda far: pa.Assignment(sparse.coo_array(([1, 2], ([0, 1], [far, far])))),
}


@pytest.mark.parametrize("name", GAPPED)
def test_unused_indices_change_nothing(name):
    far = 2**16 + 100
    problem, near = GAPPED[name](far), pa.solve(GAPPED[name](10))
    solution = pa.solve(problem)
    assert (solution.status, solution.objective) == (near.status, near.objective)
    assert str(solution.named()).replace(str(far), "10") == str(near.named())
    pa.verify(problem, solution)
    engine.verify(problem, solution)
    assert pa.solve(problem, warm_start=solution).objective == near.objective


def test_the_price_of_an_unused_index_is_checked_too():
    problem = GAPPED["packing"](2**16 + 100)
    solution = pa.solve(problem)
    prices = solution.prices.copy()
    prices[100] = -5
    with pytest.raises(pa.VerificationError):
        pa.verify(problem, dataclasses.replace(solution, prices=prices))
