import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.jit import policy
from mpi_backend.packing import kernels, tuning
from mpi_backend.packing.matrix import bundle_sums, matrix_of
from mpi_backend.packing.standard import standard_form
from tests.packing.cases import auction, edited, solved


def solve_factor(point, exactly_one):
    """Algorithm 2: the projection of a factor's point, and the threshold tau that gives it."""
    tau = 0.0
    if exactly_one or np.maximum(point, 0).sum() > 1:
        rising = np.sort(point)
        for k, value in enumerate(rising):
            tau = (rising[k:].sum() - 1) / (len(rising) - k)
            if value > tau:
                break
    return np.maximum(point - tau, 0), tau


def algorithm_3(problem, eta):
    """Of Cruz-Mencia et al. Line 6 projects p + xi / eta, and a price is split among its edges."""
    good, bid = problem.bundles.nonzero()
    size = np.bincount(bid)
    theta = (problem.price / size)[bid]
    p, multiplier = np.full(len(size), 0.5), np.zeros(len(bid))
    while True:
        point = p[bid] + (theta + multiplier) / eta
        q, tau = np.empty(len(bid)), np.zeros(problem.bundles.shape[0])
        for factor in np.unique(good):
            edges = good == factor
            q[edges], tau[factor] = solve_factor(point[edges], factor in problem.exactly_one)
        p = np.bincount(bid, q) / size
        multiplier -= eta * (q - p[bid])
        yield dict(zip(zip(good, bid, strict=True), q, strict=True)), tau


@pytest.mark.parametrize(("must_sell", "eta"), [(0, 0.3), (0, 4.0), (7, 1.0), (19, 2.0)])
def test_plain_ad3_is_algorithm_3_of_the_paper(must_sell, eta):
    problem = auction(must_sell, 19, 45, sizes=(1, 5), must_sell=must_sell, integer=False)
    matrix, (goods, bids) = matrix_of(standard_form(problem)[0]), problem.bundles.shape
    factors = kernels.allocate_factors(matrix, np.float64)
    graph, ones = factors.graph, np.ones(goods)
    kernels.lay_out(matrix.bids_on, bids, np.empty(bids + 1, np.int64), graph)
    start = kernels.PrimalDual(np.full(bids, 0.5), np.zeros(goods), matrix.price)
    kernels.restart(factors, matrix, start, eta, ones, bundle_sums(matrix, ones))
    block = np.repeat(np.arange(len(graph.start) - 1), np.diff(graph.start))
    good = graph.good[block * kernels.WIDTH + np.arange(len(block)) % kernels.WIDTH]
    real = np.flatnonzero(graph.bid < bids)

    # The accelerations are off if shares are not clipped, and if every step after the first is
    # Halpern's step 1 from an anchor at the last iterate: z <- (T z + z) / 2.
    factors.least_share[0] = -np.inf
    for step, (q, tau) in zip(range(60), algorithm_3(problem, eta), strict=False):
        before = factors.edge.copy()
        kernels.iterate(factors, min(step, 1), min(step, 1) + 1)
        if step:
            factors.anchor[:] = (2 * factors.share[graph.bid] - before + factors.anchor) / 2
        copies = (factors.anchor + factors.edge)[real] / 2
        assert copies == pytest.approx([q[good[k], graph.bid[k]] for k in real], abs=1e-10)
        used = graph.good >= 0
        assert factors.threshold[used] == pytest.approx(tau[graph.good[used]], abs=1e-10)


FORMS = {
    "shares": auction(1, 9, 16, integer=False),
    "large bundles": auction(2, 50, 6, sizes=(41, 48), integer=False),
    "equalities": auction(3, 6, 18, sizes=(1, 4), prices="costs", must_sell=6, integer=False),
    "winners": auction(4, 16, 36, sizes=(3, 5), prices="integer"),
    "partition": auction(4, 10, 30, sizes=(2, 5), prices="costs", must_sell=10),
    "infeasible": pa.Packing([1, 1, 1], [[0, 1], [1, 2], [2, 0]], exactly_one=[0, 1, 2]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("unit", [1, 2.0**200])
def test_plain_python_agrees_with_compiled_code(monkeypatch, form, unit):
    # So that the local searches get turns too.
    monkeypatch.setattr(tuning, "TREE_HEAD_START", 0)
    monkeypatch.setattr(tuning, "TURN_WORK", 1)
    problem = edited(FORMS[form], price=FORMS[form].price * unit)
    compiled = solved(problem)
    with policy.interpreted():
        plain = pa.solve(problem, finish="none")
    for field in ("status", "objective", "bound", "x", "prices"):
        assert np.array_equal(getattr(plain, field), getattr(compiled, field))
    for count in ("iterations", "work"):
        assert plain.stats.get(count) == compiled.stats.get(count)
