"""Random auctions, and answers to them from other hands."""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy import optimize, sparse

import pyomo_auction as pa

PRICES = {
    "integer": lambda random, sizes: random.integers(1, 20, len(sizes)) * sizes,
    "real": lambda random, sizes: random.uniform(0.5, 1.5, len(sizes)) * sizes,
    "equal": lambda random, sizes: np.full(len(sizes), 0.1),
    "signed": lambda random, sizes: random.integers(-5, 6, len(sizes)),
    "costs": lambda random, sizes: -random.uniform(0, 9, len(sizes)),
    "wide": lambda random, sizes: 10 ** random.uniform(-6, 12, len(sizes)),
    "zero": lambda random, sizes: np.zeros(len(sizes)),
}


def auction(seed, goods, bids, *, sizes=(2, 5), prices="real", must_sell=0, integer=True):
    random = np.random.default_rng(seed)
    counts = np.minimum(random.integers(*sizes, bids), goods)
    matrix = sparse.lil_array((goods, bids))
    for bid, count in enumerate(counts):
        matrix[random.choice(goods, count, replace=False), bid] = 1
    exactly_one = random.choice(goods, min(must_sell, goods), replace=False)
    return pa.Packing(
        PRICES[prices](random, counts), matrix, integer=integer, exactly_one=exactly_one
    )


def auctions(goods, bids, integer):
    return st.builds(
        auction,
        st.integers(0, 10**6),
        st.integers(1, goods),
        st.integers(1, bids),
        sizes=st.sampled_from([(0, 3), (1, 4), (2, 3), (2, 5)]),
        prices=st.sampled_from(list(PRICES)),
        must_sell=st.sampled_from([0, 0, 1, 3, goods]),
        integer=st.just(integer),
    )


def edited(problem, **changes):
    names = "price bundles integer exactly_one stock need lower upper maximize"
    parts = {name: getattr(problem, name) for name in names.split()}
    return pa.Packing(**parts | changes)


def by_brute_force(problem):
    """The best revenue of winners, or None."""
    x = np.array(list(itertools.product((0, 1), repeat=len(problem.price))))
    load = x @ problem.bundles.toarray().T
    feasible = (load <= 1).all(axis=1) & (load[:, problem.exactly_one] == 1).all(axis=1)
    return (x[feasible] @ problem.price).max() if feasible.any() else None


def by_highs(problem):
    """The optimum, or None."""
    lower = np.zeros(problem.bundles.shape[0])
    lower[problem.exactly_one] = 1
    scale = np.abs(problem.price).max() / 1e4 or 1
    result = optimize.milp(
        -problem.price / scale,
        constraints=optimize.LinearConstraint(problem.bundles.astype(float), lower, 1),
        bounds=(0, 1),
        integrality=problem.integer,
        options={"mip_rel_gap": 0},
    )
    assert result.status in (0, 2)
    return float(-result.fun * scale) if result.success else None


def solved(problem, finish="none", **options):
    """A solution that has passed `verify`; by our methods alone, so that HiGHS hides no fault."""
    solution = pa.solve(problem, finish=finish, **options)
    pa.verify(problem, solution)
    return solution
