"""Local search for goods with quantities and for equal prices, against brute force and HiGHS."""

import itertools

import numpy as np
import pytest
from scipy import optimize, sparse

from mpi_backend.jit import policy
from mpi_backend.packing.matrix import matrix_of
from mpi_backend.packing.problem import Packing
from mpi_backend.packing.standard import standard_form
from mpi_backend.packing.winners import annealing, edge_weighting
from mpi_backend.packing.winners.general import GeneralSearch


def form_of(price, quantities, **keywords):
    return standard_form(Packing(price, sparse.csr_array(quantities), **keywords))[0]


def started(form, guided=True):
    search, goods = GeneralSearch(form, 0), len(form.need)
    x, prices = np.zeros(len(form.price)), np.zeros(goods)
    if guided:
        rows, limits = form.quantities.toarray(), np.r_[form.stock.clip(max=1e9), -form.need]
        bounds = np.c_[x, form.upper]
        relaxed = optimize.linprog(-form.price, np.r_[rows, -rows], limits, bounds=bounds)
        if relaxed.success:
            x, duals = relaxed.x, relaxed.ineqlin.marginals
            prices = duals[goods:] - duals[:goods]
    search.start(x, prices)
    return search


def is_feasible(form, x):
    load = x @ form.quantities.toarray().T
    return ((load >= form.need * (1 - 1e-12)) & (load <= form.stock * (1 + 1e-12))).all(axis=-1)


def search_until(search, form, target, turns=400, work=400_000):
    for _ in range(turns):
        if search.value >= target:
            break
        search.improve(work)
    if (x := search.best) is not None:
        assert is_feasible(form, x) and (x >= 0).all() and (x <= form.upper).all()
        assert (x == np.rint(x))[form.integer].all()
        assert search.value == pytest.approx(form.price @ x)
    return search.value


def optimum(form):
    rows = optimize.LinearConstraint(form.quantities, form.need, form.stock)
    bounds = optimize.Bounds(0, form.upper)
    return -optimize.milp(
        -form.price, constraints=rows, integrality=form.integer, bounds=bounds
    ).fun


def small_program(seed, integer=True):
    """Packing, covering or both, in tenths, which float64 cannot hold."""
    random = np.random.default_rng(seed)
    quantities = random.integers(0, 8, (3, 6)) * (random.random((3, 6)) < 0.7) / 10
    upper = random.integers(1, 4, 6)
    load = quantities @ random.integers(0, upper + 1)
    need = np.round(load * random.choice([0, 0.7, 1], 3), 1) * (seed % 3 > 0)
    stock = np.round(load + random.choice([0, 0.3], 3), 1) if seed % 3 < 2 else np.inf
    price = random.integers(-9, 10 if seed % 3 < 2 else 2, 6)
    return form_of(price, quantities, need=need, stock=stock, upper=upper, integer=integer)


@pytest.mark.parametrize(("mode", "seeds"), [(policy.interpreted, 12), (policy.compiled, 150)])
def test_small_programs_reach_the_optimum_of_brute_force(mode, seeds):
    for seed in range(seeds):
        form = small_program(seed)
        points = np.array(list(itertools.product(*(range(int(u) + 1) for u in form.upper))))
        best = (points @ form.price)[is_feasible(form, points)].max()
        with mode():
            assert search_until(started(form, guided=seed % 2), form, best) == best, seed


def test_continuous_and_integer_bids_mix():
    for seed in range(30):
        form = small_program(seed, integer=np.arange(6) % 2 == 0)
        best = optimum(form)
        with policy.compiled():
            assert best - 0.01 <= search_until(started(form), form, best - 0.01) <= best + 1e-5, (
                seed
            )


def generalised_assignment(random, agents=4, jobs=24):
    size = random.integers(5, 26, (agents, jobs))
    rows = np.r_[
        np.kron(np.eye(agents), np.ones(jobs)) * size.ravel(), np.tile(np.eye(jobs), agents)
    ]
    stock = np.r_[0.7 * size.sum(axis=1) // agents, np.ones(jobs)]
    cost = random.integers(10, 51, size.size)
    return form_of(-cost, rows, stock=stock, exactly_one=range(agents, agents + jobs))


def knapsack(random):
    rows = random.integers(1, 100, (3, 30))
    return form_of(rows.sum(axis=0) + random.integers(0, 99, 30), rows, stock=rows.sum(axis=1) // 4)


def covering(random):
    rows = (random.random((60, 300)) < 0.05).astype(float)
    return form_of(-random.integers(1, 20, 300), rows, need=1, stock=np.inf)


@pytest.mark.parametrize("generate", [generalised_assignment, knapsack, covering])
def test_search_reaches_the_optimum_that_rounding_misses(generate):
    form = generate(np.random.default_rng(1))
    best = round(optimum(form))
    with policy.compiled():
        search = started(form)
        assert search.value < best
        assert search_until(search, form, best) == best


def test_only_better_feasible_offers_are_kept():
    search = started(form_of([3, 2, 2], [[3, 2, 2]], stock=4), guided=False)
    assert search.value == 3
    for x, value in [([1, 1, 0], 3), ([0, 1 - 1e-7, 1], 4), ([1, 0, 0], 4)]:
        search.offer(np.array(x, float))
        assert search.value == value
    assert search.best.tolist() == [0, 1, 1]


def test_rows_that_cannot_hold_give_no_point():
    form = form_of([1, 1], [[2, 2]], need=3, stock=3, upper=5)
    assert search_until(started(form), form, 0, turns=5) == -np.inf


@pytest.mark.parametrize("goods", [0, 2])
def test_bids_without_goods_win_if_they_pay(goods):
    form = form_of([3, -1], np.zeros((goods, 2)), upper=2)
    assert search_until(started(form, guided=False), form, np.inf, turns=2) == 6


@pytest.mark.parametrize(
    ("mode", "bids", "work"), [(policy.interpreted, 9, 5e3), (policy.compiled, 40, 1e6)]
)
def test_edge_weighting_finds_a_largest_independent_set(mode, bids, work):
    for seed, edges in enumerate([1, bids, 2 * bids, 3 * bids]):
        random = np.random.default_rng(seed)
        rows = 1.0 * (random.random((edges, bids)).argsort() < 2)
        form = form_of(np.ones(bids), rows)
        with mode():
            turns = edge_weighting.search(annealing.conflict_graph(matrix_of(form)), work, random)
            best = [winners for _, winners in turns if winners is not None][-1]
        assert is_feasible(form, best) and best.sum() == round(optimum(form))
