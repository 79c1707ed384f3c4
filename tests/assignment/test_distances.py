import pickle
from functools import partial

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import pyomo_auction as pa
from mpi_backend.pairs import tuning
from mpi_backend.pairs.costs import costs_of
from mpi_backend.pairs.matrix import stored
from tests.flow.test_solving import highs_transport, solved


def uphill(here, there):
    """Not symmetric, so that sides that were swapped would show."""
    return cdist(here, there) + 3 * (there[:, 0] - here[:, :1]).clip(0)


def points(shape, dimensions=2):
    rng = np.random.default_rng(sum(shape))
    return [rng.normal(size=(size, dimensions)) for size in shape]


@pytest.fixture(params=["stored", "scanned"])
def _functions(request, monkeypatch):
    if request.param == "scanned":
        monkeypatch.setattr(tuning, "MAX_STORED_FUNCTION_PAIRS", 0)


def check_against_peers(here, there, metric):
    cost = metric(here, there) if callable(metric) else cdist(here, there, metric)
    given = pickle.loads(pickle.dumps(pa.Distances(here, there, metric)))
    for maximize in (False, True):
        optimum = cost[linear_sum_assignment(cost, maximize)].sum()
        for method in ("auction", "hungarian"):
            solution = solved(pa.Assignment(given, maximize=maximize), method=method, threads=2)
            assert solution.objective == pytest.approx(optimum)
    supply, demand = np.full(len(here), len(there) + 1), np.full(len(there), len(here))
    solution = solved(pa.Transport(supply, demand, given), method="auction")
    assert solution.objective == pytest.approx(highs_transport(supply, demand, cost))
    shared = [solved(pa.Assignment(form, capacity=3)).objective for form in (given, cost)]
    assert shared[0] == pytest.approx(shared[1])


@pytest.mark.parametrize("dimensions", [2, 9])
@pytest.mark.parametrize("metric", ["cityblock", "cosine"])
def test_named_metrics_match_scipy(metric, dimensions):
    check_against_peers(*points((40, 70), dimensions), metric)


@pytest.mark.usefixtures("_functions")
@pytest.mark.parametrize("shape", [(30, 70), (70, 30)])
def test_a_function_matches_its_matrix(shape):
    check_against_peers(*points(shape), uphill)


def test_a_large_function_is_called_in_blocks(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_STORED_FUNCTION_PAIRS", 2**16)
    (here, there), sizes = points((600, 600)), []

    def watched(here, there):
        sizes.append(len(here) * len(there))
        return uphill(here, there)

    optimum = pa.solve(pa.Assignment(uphill(here, there))).objective
    solution = solved(pa.Transport(1, 1, pa.Distances(here, there, watched)))
    assert (solution.objective, solution.stats["method"]) == (pytest.approx(optimum), "multiscale")
    assert max(sizes) <= tuning.BLOCK_PAIRS


@pytest.mark.usefixtures("_functions")
def test_a_function_may_forbid_pairs():
    near = pa.Distances([0, 1, 2], [1, 2, 9], lambda a, b: np.where(abs(a - b.T) < 2, 1, np.inf))
    assert solved(pa.Assignment(near)).status == "infeasible"
    assert solved(pa.Assignment(near, unassigned_cost=5), method="auction").objective == 7
    with pytest.raises(ValueError, match="a forbidden pair is -inf"):
        pa.solve(pa.Assignment(near, maximize=True))


def test_cosine_needs_a_direction_of_any_length():
    tiny = pa.Distances([[1e-300, 0]], [[0, 1e90]], "cosine")
    assert pa.solve(pa.Assignment(tiny)).objective == 1
    with pytest.raises(ValueError, match=r"columns\[1\] = \[0. 0.\] has no direction"):
        pa.Distances([[1, 0]], [[1, 1], [0, 0]], "cosine")


@pytest.mark.parametrize(
    ("metric", "complaint"),
    [
        ("manhattan", "must be a function or one of"),
        (lambda a, b: cdist(b, a), r"not an array of shape \(7, 5\)"),
        (lambda a, b: 1.0, r"not an array of shape \(\)"),
        (lambda a, b: None, "what metric returns is not an array of numbers"),
        (lambda a, b: np.nan * cdist(a, b), "metric gave nan for"),
        (lambda a, b: np.full((len(a), len(b)), 2**53 + 1), "float64 cannot hold"),
        (lambda a, b: {}["toll"], r"metric raised KeyError\('toll'\)"),
        (lambda a, b: a.fill(0), "read-only"),
        (lambda a, b: np.random.default_rng().random((len(a), len(b))), "its two points alone"),
        (lambda a, b: cdist(a, b) / cdist(a, b).sum(), "its two points alone"),
    ],
)
def test_a_bad_metric_is_refused_at_once(metric, complaint):
    with pytest.raises(ValueError, match=complaint):
        pa.Distances(*points((5, 7)), metric)


@pytest.mark.usefixtures("_functions")
@pytest.mark.parametrize("problem", [pa.Assignment, partial(pa.Transport, 1, 1)])
@pytest.mark.parametrize(
    ("later", "complaint"),
    [(lambda: np.nan, "metric gave nan"), (np.random.default_rng(0).random, "two points alone")],
)
def test_a_function_that_goes_wrong_later_ends_the_solve(problem, later, complaint):
    offset = [lambda: 0]
    given = pa.Distances(*points((50, 50)), lambda a, b: cdist(a, b) + offset[0]())
    offset[0] = later
    with pytest.raises(ValueError, match=complaint):
        pa.solve(problem(given), method="auction")


def test_a_checkpoint_takes_a_function_without_a_name(tmp_path):
    here, there = points((9, 9))
    problem = pa.Assignment(pa.Distances(here, there, partial(cdist, metric="chebyshev")))
    optimum = pa.solve(pa.Assignment(cdist(here, there, "chebyshev"))).objective
    for _ in range(2):
        assert solved(problem, checkpoint=tmp_path / "state").objective == optimum


def test_a_function_cannot_go_to_workers():
    with pytest.raises(ValueError, match="a function cannot be sent"):
        pa.solve(pa.Assignment(pa.Distances(*points((5, 5)), uphill)), ranks=2)


def test_ranks_share_a_function_and_notice_different_ones(launch):
    source = """
        import numpy as np
        import pytest
        from mpi4py import MPI
        from scipy.spatial.distance import cdist

        import pyomo_auction as pa
        from mpi_backend.assignment import heuristics
        from mpi_backend.pairs import tuning

        heuristics.ranks_pay = lambda *_: True
        tuning.MAX_STORED_FUNCTION_PAIRS, comm = 0, MPI.COMM_WORLD
        here, there = np.split(np.random.default_rng(0).random((1100, 2)), [500])
        optimum = pa.solve(pa.Assignment(cdist(here, there))).objective
        given = pa.Distances(here, there, lambda a, b: cdist(a, b))
        demand = pa.Distances(there, here)
        for problem in (pa.Assignment(given), pa.Transport(1, 1, demand)):
            assert pa.solve(problem, comm=comm).objective == pytest.approx(optimum)
        own = pa.Distances(here, there, lambda a, b: cdist(a, b) + comm.rank)
        with pytest.raises(RuntimeError, match="different problems"):
            pa.solve(pa.Assignment(own), comm=comm)
    """
    launch(2, source)


@pytest.mark.parametrize("shift", [30, 1e9])
@pytest.mark.parametrize("layout", ["cloud", "line", "repeats"])
def test_slopes_under_steep_prices_lose_no_minimum(layout, shift):
    here, there = points((1100, 1100))
    there = {"cloud": there, "line": there[:, [0, 0]], "repeats": there.round(1)}[layout] + shift
    cost, costs = (
        cdist(here, there, "sqeuclidean"),
        costs_of(pa.Distances(here, there, "sqeuclidean")),
    )
    for price in (-cost[0], -cost.min(axis=0), 1e6 * here[:, 0]):
        assert np.array_equal(costs.minima(price), (stored(costs.matrix) + price).min(axis=1))
        assert np.array_equal(costs._sloped[0], price)
