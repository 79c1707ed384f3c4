"""The kernels that assignment and transport share: their lists, their two ways to run, limits."""

import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

import pyomo_auction as pa
from mpi_backend.assignment import alternating, asynchronous, kernels, repair, warmup
from mpi_backend.jit.policy import interpreted
from mpi_backend.monitor import Monitor
from mpi_backend.pairs import rows, scan, tree, tuning
from mpi_backend.pairs.costs import costs_of
from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.structures import shortlists
from mpi_backend.structures.queue import Queue
from mpi_backend.transport import kernels as transport_kernels
from mpi_backend.transport import sparse_simplex
from mpi_backend.transport import warmup as transport_warmup
from tests.flow.cases import check_transport
from tests.shards import check_shards

FORMS = ["floats", "integers", "strided", "sparse", "tree", "points"]


def costs_in(form, shape, seed, places=1000):
    """Integer costs in the given form, and as a dense matrix."""
    rng = np.random.default_rng(seed)
    here, there = (rng.integers(0, places, (size, 9 if form == "points" else 2)) for size in shape)
    matrix = cdist(here, there, "sqeuclidean")
    if form == "sparse":
        allowed = (rng.random(shape) < 0.7) | np.eye(*shape, dtype=bool)
        stored = sparse.csr_array((matrix[allowed], np.nonzero(allowed)), shape)
        return stored, np.where(allowed, matrix, np.inf)
    dense = {"floats": matrix, "integers": matrix.astype(int), "strided": matrix.T.copy().T}
    return dense.get(form, pa.Distances(here, there, "sqeuclidean")), matrix


def problem_in(structure, form, shape, seed=0):
    cost = costs_in(form, shape, seed)[0]
    if structure == "assignment":
        return pa.Assignment(cost)
    return pa.Transport(np.full(shape[0], shape[1]), np.full(shape[1], shape[0] - 1), cost)


@pytest.fixture(autouse=True, scope="module")
def as_if_large():
    with mock.patch.object(tuning, "MAX_COPIED_PAIRS", 0):
        yield


@settings(max_examples=300)
@given(
    form=st.sampled_from(FORMS),
    columns=st.integers(1, 50) | st.integers(600, 1400),
    places=st.sampled_from([1, 3, 1000]),
    width=st.sampled_from([8, 16, 96]),
    seed=st.integers(0, 2**32),
)
def test_a_list_has_the_best_object_and_bounds_the_unlisted(form, columns, places, width, seed):
    cost, matrix = costs_in(form, (3, columns), seed, places)
    costs, lists = costs_of(pa.Assignment(cost).cost), shortlists.empty_shortlists(3, width)
    for price in np.random.default_rng(seed).integers(0, places**2, (2, columns)) * 1.0:
        scan.rescan_all(costs.scanner(price), 0, price, lists, np.arange(3))
        assert np.array_equal(costs.minima(price), (matrix + price).min(axis=1))
        for row, (values, length) in enumerate(zip(matrix + price, lists.length, strict=True)):
            listed = lists.column[row, :length]
            assert len(set(listed)) == length and np.isinf(lists.cost[row, length:]).all()
            assert np.array_equal(lists.cost[row, :length], matrix[row, listed])
            assert values[listed].min(initial=np.inf) == values.min()
            assert np.delete(values, listed).min(initial=np.inf) >= lists.bound[row]


def test_deferred_bidders_go_first_wherever_the_queue_starts():
    queue = Queue.of(np.array([4, 1]), 5)
    queue.prepend(np.array([3, 0]))
    queue.fill(np.array([0, 2]))
    assert queue.drain().tolist() == [3, 0, 4, 1, 2]


@settings(max_examples=100)
@given(st.integers(0, 2**32))
def test_awkward_transport_matches_exact_arithmetic_by_the_master_alone(seed):
    check_transport(seed, method=None, iteration_limit=10**6)


@pytest.mark.parametrize("seed", range(6))
def test_the_transport_auction_on_shards(seed):
    problem = problem_in("transport", FORMS[seed], (30, 40), seed)
    check_shards(problem, pa.solve(problem), seed, method="auction")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("structure", "shape"), [("assignment", (42, 44)), ("transport", (9, 17))])
def test_plain_python_and_compiled_kernels_agree(structure, form, shape):
    problem = problem_in(structure, form, shape)
    compiled = pa.solve(problem, method="auction")
    with interpreted():
        plain = pa.solve(problem, method="auction")
    assert (plain.status, plain.objective) == ("optimal", compiled.objective)
    assert plain.stats["bids"] == compiled.stats["bids"] > 0
    assert np.array_equal(plain.prices, compiled.prices)


def test_the_warm_up_reaches_each_kernel_and_no_form_needs_another_signature():
    entries = [
        *(kernels.bid, asynchronous._bid, repair._relax, transport_kernels.bid),
        *(scan.rescan_all, scan.row_minima, scan.column_minima, shortlists._lower_to_best),
        *(rows.find_entries, tree.update_prices, sparse_simplex._pivot_on),
        *(alternating._bid, alternating._count, alternating._transpose),
    ]
    for kernel in entries:
        kernel.compiled = None
    for item in (*warmup.problems(), *transport_warmup.problems()):
        problem, options = item if isinstance(item, tuple) else (item, {})
        for threads in (1, 2):
            pa.solve(problem, threads=threads, **options)
    assert not [kernel.name for kernel in entries if kernel.compiled is None]
    for structure, form in itertools.product(("assignment", "transport"), FORMS):
        problem = problem_in(structure, form, (60, 62))
        pa.verify(problem, pa.solve(problem, threads=2, asynchronous=True, method="auction"))
    assert [len(kernel.compiled.signatures) for kernel in entries] == [1] * len(entries)


def stopped_at(look, problem):
    looks = itertools.chain([None] * look, itertools.repeat(pa.Status.TIME_LIMIT))
    with mock.patch.object(Monitor, "local_stop", side_effect=looks):
        return pa.solve(problem, threads=1, method="auction")


@pytest.mark.parametrize("form", ["sparse", "tree"])
@pytest.mark.parametrize("structure", ["assignment", "transport"])
def test_a_stop_at_any_look_gives_an_answer_that_verifies(structure, form):
    problem, look = problem_in(structure, form, (50, 52)), 0
    while (solution := stopped_at(look, problem)).status == "time_limit":
        pa.verify(problem, solution)
        look += 1
    assert look > 3
    assert (solution.status, solution.objective) == ("optimal", pa.solve(problem).objective)


@pytest.mark.parametrize("dimensions", [2, 200])
def test_few_rows_are_scanned_between_two_looks_at_the_limit(dimensions, monkeypatch):
    points, batches = np.random.default_rng(0).random((20_000, dimensions)), []
    monkeypatch.setattr(OwnedRows, "rescan", lambda _, __, rows, ___: batches.append(len(rows)))
    assert stopped_at(16, pa.Assignment(pa.Distances(points, points))).status == "time_limit"
    assert 0 < max(batches) <= (4000 if dimensions == 2 else 10)
