import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_auction as pa
from pyomo_auction.families.packing.generators import paths
from pyomo_auction.families.packing.generators.batch import batch_of
from pyomo_auction.families.packing.generators.dominance import drop_times
from pyomo_auction.families.packing.generators.suite import DISTRIBUTIONS, VARIANTS

cats = pa.generators.cats


def statistics(problem, goods):
    real = problem.bundles[:goods]
    size, demand = np.diff(real.tocsc().indptr), np.diff(problem.bundles.indptr)
    return {
        "mean size": size.mean(),
        "spread of sizes": size.std(),
        "mean price": problem.price.mean(),
        "spread of prices": problem.price.std(),
        "spread of demand": demand[:goods].std(),
        "goods wanted": np.count_nonzero(demand[:goods]),
        "xor bidders": np.count_nonzero(demand[goods:] > 1),
    }


@pytest.mark.parametrize(
    "name", ["L3", "L6", "L7", "arbitrary-upv", "regions-upv", "paths", "matching", "scheduling"]
)
def test_the_real_file_could_be_one_of_ours(data, name):
    path = data / "cats_generated" / f"{name.removesuffix('-upv')}_g1000_b10000.txt.gz"
    seeds = range(3 if name == "L7" else 16)
    ours = [statistics(cats(name, 1000, 10_000, seed), 1000) for seed in seeds]
    for what, real in statistics(pa.read(path), 1000).items():
        sample = [one[what] for one in ours]
        assert abs(real - np.mean(sample)) <= 3.5 * np.std(sample, ddof=1) + 0.01 * real, what


@pytest.mark.parametrize(
    ("name", "size", "price"), [("L1", 50.5, 500), ("L4", 1 / 0.45, 500.5 / 0.45), ("L5", 4, 16)]
)
def test_means_without_the_filter(name, size, price):
    found = statistics(cats(name, 100, 20_000, remove_dominated=False), 100)
    assert (found["mean size"], found["mean price"]) == pytest.approx((size, price), rel=0.03)


@pytest.mark.parametrize("name", DISTRIBUTIONS + VARIANTS)
def test_seeds_sizes_and_dummies(name):
    first, again, other = (cats(name, 64, 150, seed, integer=False) for seed in (1, 1, 2))
    assert np.array_equal(first.price, again.price) and (first.bundles != again.bundles).nnz == 0
    assert first.price.sum() != other.price.sum() and not first.integer
    assert 150 <= len(first.price) < 150 + 64
    dummies = first.bundles[64:].toarray()
    assert (dummies.sum(axis=0) <= 1).all() and (dummies.sum(axis=1) >= 2).all()
    assert first.bundles[:64].toarray().any(axis=0).all()


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_tiny_sizes_give_an_auction_or_a_reason(name):
    for goods, bids in itertools.product((1, 2, 3, 8), (1, 20)):
        try:
            assert len(cats(name, goods, bids).price) >= bids
        except ValueError as error:
            assert "needs" in str(error) or "undominated" in str(error)


@pytest.mark.parametrize("name", ["L1", "L4", "L6"])
def test_no_bid_dominates_another(name):
    problem = cats(name, 80, 150)
    holds = problem.bundles.toarray().astype(int)
    is_subset = holds.T @ (1 - holds) == 0
    assert np.count_nonzero(is_subset & (problem.price[:, None] >= problem.price)) == 150


BID = st.tuples(st.sets(st.integers(0, 6), min_size=1), st.integers(1, 3), st.booleans())


@given(st.lists(BID, min_size=1, max_size=40))
def test_drop_times_against_brute_force(bids):
    bundle, price, is_new_bidder = zip(*bids, strict=True)
    bidder, count = np.cumsum(is_new_bidder), len(bids)
    sole = [np.count_nonzero(bidder == b) == 1 for b in bidder]

    def dominates(x, y):
        tie = bids[x][:2] == bids[y][:2] and sole[y]
        return sole[x] and bundle[x] <= bundle[y] and price[x] >= price[y] and not (tie and x >= y)

    first = [next((x for x in range(count) if dominates(x, y)), count) for y in range(count)]
    goods = np.array([good for one in bundle for good in one])
    batch = batch_of(np.array(price, float), list(map(len, bundle)), goods, bidder, 7)
    assert drop_times(batch).tolist() == np.maximum(first, range(count)).tolist()


def test_routes_are_the_shortest_simple_paths():
    import networkx as nx

    random = np.random.default_rng(0)
    place, ends = paths._network(12, random)
    length, graph = paths._distances(place, ends), nx.Graph()
    graph.add_weighted_edges_from(zip(*ends.T, length, strict=True))
    batch = paths._draw(place, ends, random, 20)
    for bidder in np.unique(batch.bidder):
        own = batch.select(np.flatnonzero(batch.bidder == bidder))
        terminals = np.flatnonzero(np.bincount(ends[own.bundles[[0]].indices].ravel()) == 1)
        best = itertools.islice(nx.shortest_simple_paths(graph, *terminals, "weight"), 5)
        lengths = [nx.path_weight(graph, path, "weight") for path in best]
        assert own.bundles @ length == pytest.approx(
            [x for x in lengths if x <= own.price[0] + 1e-12]
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("L2", 10, 10), "unknown distribution"),
        (("L3", 10, 0), "bids must be"),
        (("L3", 10.5, 5), "goods must be"),
        (("L3", 10, 5, -1), "seed must be"),
        (("matching", 10, 5), "multiple of 4"),
        (("L7", 10_000, 10**6), "generators stop at"),
        (("L3", 4, 5), "only 4 of"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        cats(*arguments)
