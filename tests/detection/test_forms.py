"""Models as people write them, each of which must reach the most special solver."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from scipy import sparse

import pyomo_auction as pa
from pyomo_auction.detection.detect import detect
from pyomo_auction.reading.model import read_model
from tests.detection import disguises
from tests.detection.checks import INF, Linear, check, incidence, two_sided

COST = np.array([4, 1, 3, 2, 0.5, 5, 3, 2, 2])
ARCS = [(0, 1), (0, 2), (1, 2), (2, 1), (1, 3), (2, 3)]
CAPACITY = [4, 2, 2, 1, 1, 5]
TRIANGLE = [[1, 1, 0], [0, 1, 1], [1, 0, 1]]


def table(low, high, cost=COST, **options):
    """Three rows and three columns, with limits for either side."""
    return Linear(two_sided(3, 3), np.repeat(low, 3), np.repeat(high, 3), cost, **options)


def restored(linear):
    model = linear.model()
    lowering = detect(read_model(model))
    return lowering.restore(pa.solve(lowering.problem))


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("low", [(1, 1), (1, -INF), (-INF, 1), (0, 0)])
def test_assignment_with_rows_of_either_kind(low, maximize):
    problem = check(table(low, (1, 1), maximize=maximize))
    assert isinstance(problem, pa.Assignment)
    assert isinstance(problem.cost, np.ndarray)
    assert (problem.unassigned_cost is not None) == (low == (0, 0))


@pytest.mark.parametrize("disguise", disguises.DISGUISES)
@pytest.mark.parametrize(
    ("kind", "low", "high"), [("Assignment", 1, 1), ("Transport", 4, 5)], ids=str
)
def test_a_disguise_does_not_hide_the_special_problem(kind, low, high, disguise):
    for seed in range(5):
        linear = table((-INF, low), (high, INF))
        disguise(np.random.default_rng(seed), linear)
        assert type(check(linear)).__name__ == kind


def test_forbidden_pairs_make_a_sparse_matrix_that_keeps_its_zeros():
    problem = check(table((1, 1), (1, 1), cost=np.arange(9), upper=[1, 0, 1, 1, 1, 1, 0, 1, 1]))
    assert sparse.issparse(problem.cost)
    assert problem.edges == 7


def test_a_penalised_slack_is_the_cost_of_staying_out():
    linear = table((1, -INF), (1, 1))
    for person in range(3):
        linear.add_column(np.eye(6)[person], cost=1.5)
    assert check(linear).unassigned_cost.tolist() == [1.5] * 3


@pytest.mark.parametrize("high", [(5, INF), (4, INF), (4, 4)])
@pytest.mark.parametrize("cost", [COST, -COST])
def test_transport_unless_exceeding_a_demand_can_pay(high, cost):
    problem = check(table((-INF, 4), high, cost))
    general = high[0] == 5 and cost[0] < 0
    assert isinstance(problem, pa.MinCostFlow if general else pa.Transport)


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize("rows", [4, 3])
def test_shortest_path(rows, flip):
    supply = flip * np.array([1, 0, 0, -1])[:rows]
    matrix = flip * incidence(4, ARCS)[:rows]
    linear = Linear(matrix, supply, supply, CAPACITY, upper=1, integer=True)
    assert isinstance(check(linear), pa.ShortestPath)


def test_a_source_row_that_counts_only_outflow_is_solved_as_written():
    matrix = incidence(4, [(0, 1), (1, 0), (1, 2), (2, 3), (3, 2)])
    matrix[0], matrix[3] = matrix[0] > 0, matrix[3] < 0
    linear = Linear(matrix, [1, 0, 0, 1], [1, 0, 0, 1], [1, 1, 50, 1, 1])
    check(linear)
    assert restored(linear).objective == 7 + 4


@pytest.mark.parametrize("terminal", [0, 3])
def test_max_flow_without_rows_for_the_terminals(terminal):
    matrix = incidence(4, ARCS)
    linear = Linear(matrix[1:3], 0, 0, abs(matrix[terminal]), upper=CAPACITY, maximize=True)
    assert isinstance(check(linear), pa.MaxFlow)


@pytest.mark.parametrize("lower", [0, -INF])
def test_max_flow_with_a_variable_for_its_value(lower):
    linear = Linear(incidence(4, ARCS), 0, 0, 0, upper=CAPACITY, maximize=True)
    linear.add_column([-1, 0, 0, 1], cost=1, lower=lower)
    assert isinstance(check(linear), pa.MaxFlow)


def test_max_flow_with_one_row_that_joins_the_terminals():
    matrix = incidence(4, ARCS)
    rows = [matrix[1], matrix[2], matrix[0] + matrix[3]]
    assert isinstance(check(Linear(rows, 0, 0, -matrix[0], upper=CAPACITY)), pa.MaxFlow)


def test_a_cap_on_what_passes_through_a_node():
    matrix = incidence(4, ARCS)
    linear = Linear(matrix, [4, 0, 0, -4], [4, 0, 0, -4], [1, 9, 1, 1, 1, 1], integer=True)
    linear.add_row(matrix[1] < 0, -INF, 3)
    assert isinstance(check(linear), pa.MinCostFlow)


def test_a_total_over_both_sides():
    linear = table((0, 0), (1, 1), maximize=True, integer=True)
    linear.add_row(np.ones(9), -INF, 2)
    assert isinstance(check(linear), pa.MinCostFlow)


@pytest.mark.parametrize(("lower", "integer"), [(-INF, False), (0, False), (0, True)])
@pytest.mark.parametrize("high", [0, INF])
def test_an_objective_variable(lower, integer, high):
    linear = table((1, 1), (1, 1), cost=0, integer=True)
    linear.add_column(np.zeros(6), cost=1, lower=lower, integer=integer)
    linear.add_row([*(-2 * COST), 1], 0, high)
    assert isinstance(check(linear), pa.Assignment)


def test_scaling_by_tenths_leaves_whole_numbers():
    linear = Linear(0.1 * two_sided(3, 3), 0.3, 0.3, COST)
    assert sorted(restored(linear).values) == [0] * 6 + [3] * 3


@pytest.mark.parametrize(
    ("third", "status"),
    [(1 / 3, "optimal"), (np.float32(1 / 3), "optimal"), (0.3334, "infeasible")],
)
def test_totals_balance_if_they_differ_by_rounding_alone(third, status):
    mass = [0.5, 0.5, third, third, third]
    model = Linear(two_sided(2, 3), mass, mass, COST[:6]).model()
    assert pa.solve(pa.lower(model)).status == status


@pytest.mark.parametrize("unit", [0.1, np.pi])
@pytest.mark.parametrize("exit_sign", [1, -1])
@pytest.mark.parametrize("exit_node", [0, 3])
def test_rounding_does_not_become_a_demand_of_the_root(unit, exit_sign, exit_node):
    supply = unit * np.array([1, 5, -6, 0])
    linear = Linear(incidence(4, [(0, 1), (1, 2), (0, 2)]), supply, supply, 1, upper=[9, 99, 0.05])
    linear.add_column(exit_sign * np.eye(4)[exit_node], cost=1)
    assert pa.solve(check(linear)).status == "optimal"


def test_integer_limits_are_rounded():
    assert isinstance(check(table((-INF, 1.5), (3.7, INF), integer=True)), pa.Transport)


def test_big_m_does_not_swamp_small_costs():
    linear = table((1, -INF), (1, 1), cost=COST / 1000)
    linear.add_column(np.eye(6)[0], cost=1e18)
    linear.add_column(np.zeros(6), lower=-INF)
    linear.add_row([*np.arange(1, 11), -1], 0, 0)
    assert restored(linear).objective == pytest.approx(7.005, abs=1e-12)


@pytest.mark.parametrize("high", [1, 0.5], ids=["unbounded", "infeasible"])
def test_a_variable_in_no_row_that_gains_for_ever(high):
    linear = table((1, -INF), (1, high))
    linear.add_column(np.zeros(6), cost=-1)
    assert pa.solve(check(linear)).status == ("unbounded" if high == 1 else "infeasible")


def test_an_auction_beside_a_variable_that_gains_for_ever():
    linear = Linear(TRIANGLE, -INF, 1, -1, integer=True)
    linear.add_column(np.zeros(3), cost=-1)
    assert pa.solve(check(linear)).status == "unbounded"


def test_no_rows():
    linear = Linear(np.zeros((0, 3)), 0, 0, [2, -3, 0], lower=[1, 0, -INF], upper=[5, 4, -2])
    answer = restored(linear)
    assert answer.values.tolist() == [1, 4, -2]
    assert answer.reduced_costs.tolist() == [2, -3, 0]


def test_no_objective():
    model = table((1, 1), (1, 1)).model()
    model.total.deactivate()
    assert isinstance(check(model), pa.Assignment)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("low", [-INF, 0])
def test_pair_rows_are_packing(integer, low):
    problem = check(Linear(TRIANGLE, low, 1, [3, 4, 5], integer=integer, maximize=True))
    assert isinstance(problem, pa.Packing)
    assert problem.integer == integer


def test_exactly_one_rows():
    problem = check(Linear(TRIANGLE, [1, 0, 0], 1, [3, 4, 5], upper=1, integer=True))
    assert [problem.labels["good"][good] for good in problem.exactly_one] == ["row[0]"]


def test_a_bid_fixed_to_win_shuts_out_its_rivals():
    goods = [[1, 1, 0, 0, 0], [0, 1, 1, 0, 0], [1, 0, 1, 1, 0], [0, 0, 0, 1, 1]]
    model = Linear(goods, -INF, 1, [3, 4, 5, 9, 1], upper=1, integer=True, maximize=True).model()
    model.x[4].fix(1)
    assert list(check(model).labels["bid"]) == ["x[0]", "x[1]", "x[2]"]


def test_kernel_blocks():
    model = pmo.block()
    x = model.x = pmo.variable_list(pmo.variable(lb=0) for _ in range(4))
    model.once = pmo.constraint_list(
        pmo.constraint(x[i] + x[j] == 1) for i, j in [(0, 1), (2, 3), (0, 2), (1, 3)]
    )
    model.total = pmo.objective(x[0] + 2 * x[1] + 3 * x[2] + 9 * x[3])
    assert list(check(model).labels["row"]) == ["once[0]", "once[1]"]


@pytest.mark.parametrize("maximize", [False, True])
def test_duals_have_the_signs_of_highs(maximize):
    linear = Linear([[1, 1, 0], [0, 2, 2], [-3, 0, 0]], [3, -INF, -6], [3, 9, INF], [1, 3, -1])
    linear.cost, linear.maximize = (-linear.cost, True) if maximize else (linear.cost, False)
    model = linear.model()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(model)
    expected = [model.dual[constraint] for constraint in read_model(model).constraints]
    assert all(expected)
    assert restored(linear).duals == pytest.approx(expected)


@pytest.mark.parametrize("big", [1e3, 1e6])
def test_nothing_leaks_through_a_closed_site(big):
    cost = [0.85, 0.63, 0.83, 0.74, 0.8, 0.54]
    linear = Linear(two_sided(2, 3), [-INF, -INF, 4, 3, 2], [0, 0, 4, 3, 2], cost)
    for site, charge in enumerate((2, 1)):
        linear.add_column(-big * np.eye(5)[site], charge, 0, 1, True)
    pyo.assert_optimal_termination(pyo.SolverFactory("auction").solve(model := linear.model()))
    values = [x.value for x in model.x.values()]
    assert values[:3] == [0, 0, 0] and values[3:] == pytest.approx([4, 3, 2, 0, 1])
