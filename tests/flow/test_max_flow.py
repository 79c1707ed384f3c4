"""Search trees, push-relabel and the hand-over between them, against SciPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

import pyomo_auction as pa
from mpi_backend.flow import tuning
from mpi_backend.flow.max_flow import driver
from tests.flow.cases import CHECKS
from tests.flow.test_solving import solved


@pytest.fixture(params=[0, 1, 1000], ids=["push-relabel", "both", "trees"])
def any_method(request, monkeypatch):
    monkeypatch.setattr(tuning, "TREE_PASSES", request.param)
    monkeypatch.setattr(tuning, "TREE_WORK_PER_ROOT", 0)
    monkeypatch.setattr(tuning, "ARCS_PER_CALL", 50)


def tangle(seed):
    """Loops, parallel and opposite arcs, and many arcs at both terminals, in both directions."""
    rng = np.random.default_rng(seed)
    nodes = rng.integers(3, 200)
    ends = rng.integers(0, nodes, (2, 3 * nodes))
    ends[1] = (ends[0] + ends[1] % rng.integers(2, nodes)) % nodes
    at_terminal = rng.random(ends.shape) < rng.choice([0.02, 0.3])
    ends[at_terminal] = rng.integers(0, 2, at_terminal.sum())
    tail, head = np.hstack([ends, ends[::-1, : 2 * nodes]])
    return pa.MaxFlow(tail, head, rng.integers(0, rng.choice([2, 100]), len(tail)), 0, 1)


def test_the_flow_and_the_smallest_sink_side_match_scipy(any_method):
    for problem in map(tangle, range(60)):
        entries = problem.capacity.astype(np.int32), (problem.tail, problem.head)
        graph = sparse.csr_array(entries, (problem.nodes, problem.nodes))
        expected, solution = maximum_flow(graph, 0, 1), solved(problem)
        sink_side = breadth_first_order((graph - expected.flow > 0).T, 1)[0]
        assert solution.objective == expected.flow_value
        assert np.flatnonzero(solution.prices == 0).tolist() == sorted(sink_side)


def test_the_flow_is_the_same_when_the_pairing_of_arcs_ends_early(monkeypatch):
    problems = list(map(tangle, range(20)))
    expected = [solved(problem).objective for problem in problems]
    monkeypatch.setattr(tuning, "PAIRING_SAMPLE", 30)
    monkeypatch.setattr(tuning, "MIN_PAIRED", 2)
    assert [solved(problem).objective for problem in problems] == expected


def test_awkward_capacities(any_method):
    for seed in range(60):
        CHECKS["max_flow"](seed)


@pytest.mark.parametrize("narrow", [1 / 3, 2**58])
def test_many_unlimited_arcs_from_the_source_do_not_overflow_where_they_meet(any_method, narrow):
    fed = list(range(3, 100))
    tail, head = [*[0] * len(fed), *fed, 2], [*fed, *[2] * len(fed), 1]
    problem = pa.MaxFlow(tail, head, [None] * (2 * len(fed)) + [narrow], 0, 1)
    assert solved(problem).objective == pytest.approx(narrow, rel=1e-15)


def test_an_integer_flow_beyond_int64_is_refused():
    problem = pa.MaxFlow([0, 0, 2], [2, 2, 1], [2**63 - 2, 2**63 - 2, None], 0, 1)
    with pytest.raises(ValueError, match=r"about 1\.84e\+19, which would overflow"):
        pa.solve(problem)


def test_short_paths_need_no_push_relabel_and_long_ones_get_it(monkeypatch):
    calls, route_excess = [], driver.route_excess
    monkeypatch.setattr(driver, "route_excess", lambda *a: calls.append(route_excess(*a)))
    solved(tangle(0))
    assert not calls
    solved(pa.generators.max_flow(20, 200))
    assert calls
