"""What is reported as proven holds on the model itself, whatever presolve and detection did."""

import dataclasses
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_auction as pa
from mpi_backend.jit.policy import interpreted
from mpi_backend.monitor import Stopped
from mpi_backend.solution import Status
from pyomo_auction.detection.detect import detect
from pyomo_auction.families.allocation.detection import fitting
from pyomo_auction.presolve import certificates, check
from pyomo_auction.presolve.program import Program
from pyomo_auction.reading.model import read_model
from pyomo_auction.reading.walking import Checkpoint
from tests.detection import peers
from tests.detection.checks import INF, Linear, incidence, two_sided
from tests.detection.random_models import Model, Term, random_model


def solve(arrays, **options):
    """The status, the values and the duals of a model given as arrays."""
    model = arrays.model()
    status = pyo.SolverFactory("auction").solve(model, **options).solver.termination_condition
    duals = [model.dual.get(row) for row in read_model(model).constraints]
    return str(status), [x.value for x in model.x.values()], duals


@pytest.mark.parametrize(
    ("family", "seeds"), [(peers.linear_model, 160), (peers.nonlinear_model, 80)]
)
def test_a_slice_of_the_campaign_with_every_index_checked(family, seeds):
    with interpreted():
        endings = [family(seed) for seed in range(seeds)]
    assert endings.count("optimal") > seeds / 3 and "infeasible" in endings
    assert endings.count(peers.UNCONFIRMED) < seeds / 15


@pytest.mark.parametrize("big", [1e9, 1e15, 1.5e12 + 0.5])
@pytest.mark.parametrize("amount", [1, 0.001])
def test_a_big_m_row_forces_its_switch(amount, big):
    model = Model([[1, -big]], -INF, 0, [0, 1], [amount, 0], [amount, 1], [False, True], fix=True)
    assert solve(model)[:2] == ("optimal", [amount, 1])


def test_integer_data_are_exact_and_decimals_mean_what_they_say():
    assert solve(Model([[1e15]], 1e15 + 1, INF, 1, integer=True))[1] == [2]
    assert solve(Model([[0.1]], -INF, 0.7, -1, integer=True))[1] == [7]
    assert solve(Model([[1, 0.1]], 0.3, 0.3, 1, [0, 3], [INF, 3], fix=True))[1] == [0, 3]


@pytest.mark.parametrize("entries", [[2, 0], [-2, 0], [2, 2]])
def test_a_loose_limit_leaves_the_tight_one_alone(entries):
    limits = sorted(np.sign(entries[0]) * np.array([2 / 3, 1.1 * 3e9]))
    assert solve(Model([entries], *limits, [1, 2]))[1][0] == pytest.approx(1 / 3, rel=1e-15)


@pytest.mark.parametrize("fix", [False, True])
def test_large_values_that_cancel_leave_a_small_demand(fix):
    stock = [0, 0, 1e9 + 0.5, 1e9 + 0.5]
    model = Model([[1, 1, 1, -1]], 1e-6, INF, [1, 2, 0, 0], stock, [INF, INF, *stock[2:]], fix=fix)
    assert solve(model) == ("optimal", [1e-6, 0, *stock[2:]], [1])


def test_rows_beside_huge_values_keep_their_own_units():
    flat = read_model(Linear([[1, 1, 0], [0, 0, 1]], [0.5, 1e12], INF, 1).model())
    check.check_point(flat, np.array([0.5, 0, 1e12]), 0.0, exact=True)
    with pytest.raises(pa.UnsupportedModelError, match=r"row\[0\] would be off by 0.1"):
        check.check_point(flat, np.array([0.4, 0, 1e12]), 0.0, exact=True)


@pytest.mark.parametrize("size", [2.0**40, 2.0**53])
def test_a_row_of_integers_may_not_miss_by_one(size):
    flat = read_model(Linear([[1, 1, -1]], 0, 0, 1).model())
    with pytest.raises((pa.VerificationError, pa.UnsupportedModelError), match=r"row\[0\]"):
        check.check_point(flat, np.array([size, 1, size]), 0.0, exact=True)


def below_a_constant(cost):
    return Model([[-1, 1]], -INF, 3, 0, [0, -INF], [1, 2], terms=[Term(cost, 1, {1: 1}, 0)])


@pytest.mark.parametrize("cost", ["bowl", "growth"])
def test_a_cost_that_rises_to_a_constant_limit(cost, monkeypatch):
    assert pa.explain(below_a_constant(cost).model()).structure == "flow"
    monkeypatch.setattr(fitting, "_require_on_envelope", lambda *_: None)
    with pytest.raises(pa.VerificationError, match="duals leave a gap"):
        solve(below_a_constant(cost))


@pytest.mark.parametrize("entries", [[1, 0], [1, 1]])
def test_a_pinned_variable_has_the_dual_of_its_slope(entries):
    model = Model([entries], 4, 4, [0, 9], [4 * entries[1], 0], terms=[Term("bowl", 1, {0: 1}, 0)])
    assert solve(model)[2] == [pytest.approx(6)]


@pytest.mark.parametrize("cost", ["log", "reciprocal", "root"])
@pytest.mark.parametrize("low", [0, -INF])
def test_a_sink_that_is_capped_at_zero(cost, low):
    rows, terms = [[1, 1, 0], [-1, 0, 1]], [Term(cost, 1, {2: 1}, 0)]
    model = Model(rows, [-INF, low], [4, 0], [0, -1, 0], upper=[INF, INF, 0], terms=terms)
    status, values, duals = solve(model)
    assert status == ("optimal" if cost == "root" else "infeasible")
    assert cost != "root" or (values == [0, 4, 0] and all(map(math.isfinite, duals)))


def test_bounds_that_the_rows_imply_take_no_share_of_the_prices():
    terms = [Term("log", 1, {0: 2, 1: 1}, 0), Term("log", 1, {2: 1, 3: 2}, 0)]
    market = Model(two_sided(2, 2)[2:], -INF, 1, 0, upper=1, terms=terms)
    assert solve(market)[2] == pytest.approx([-1, -1])
    auction = Model(1 - np.eye(3), -INF, 1, [9, 1, 1], upper=1, maximize=True)
    assert sum(solve(auction)[2]) == pytest.approx(9, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "fault", "complaint"),
    [
        (Model([[1, 1]], 2, 5, 1), {"row_lower": 3}, "duals leave a gap"),
        (Model([[1, 1]], 2, 5, 1, upper=4), {"row_lower": 9}, "no contradiction"),
        (Model([[1, 1]], 2, 5, 1), {"lower": 6}, "no contradiction"),
        (Model(two_sided(2, 2), 1, 1, 1), {"upper": 0.25}, "does not exist"),
        (Model(incidence(2, [(0, 1), (1, 0)]), 0, 0, -1, upper=3), {"upper": INF}, "meets a limit"),
        (
            Model(1 - np.eye(3), -INF, 1, [-3, -4, -5]),
            {"upper": np.array([9, 9, 0])},
            "leave a gap",
        ),
        (
            Model([[1, 1]], 0, 4, [0, -1], terms=[Term("log", 1, {0: 1}, 0)]),
            {"upper": np.array([0.5, INF])},
            "duals leave a gap",
        ),
        (
            Model([[1, 1]], 0, 4, [0, -1], terms=[Term("log", 1, {0: 1}, 0)]),
            {"upper": np.array([0, INF])},
            "does not exist",
        ),
    ],
)
def test_a_faulty_presolve_proves_nothing(model, fault, complaint, monkeypatch):
    assert solve(model)[0] == "optimal"
    of = Program.of

    def faulty(flat):
        program = of(flat)
        changes = {name: np.full_like(getattr(program, name), new) for name, new in fault.items()}
        if "row_lower" in changes:
            changes["row_upper"] = changes["row_lower"]
        return dataclasses.replace(program, **changes)

    monkeypatch.setattr(Program, "of", faulty)
    with pytest.raises(pa.VerificationError, match=complaint):
        solve(model)


def test_a_conflict_within_rounding_is_not_called_infeasible():
    flat = read_model(Linear([[1], [1]], [0.1 * 3, -INF], [INF, 0.3], 1).model())
    with pytest.raises(pa.UnsupportedModelError, match="cannot tell"):
        certificates.check_infeasible(flat, certificates.Farkas(np.array([1.0, -1.0])))


def test_a_wide_gap_has_duals_that_prove_it():
    rng = np.random.default_rng(0)
    forms = [{j: rng.uniform(0.2, 2) for j in range(sink, 600, 20)} for sink in range(20)]
    terms = [Term(cost, 1, form, 0.1) for form in forms for cost in ("exp", "log")]
    model = Model(two_sided(30, 20)[:30], 1, 1, 0, terms=terms)
    assert solve(model, rel_gap=0.05)[0] == "optimal"


def test_a_cost_that_underflows_beside_a_constant():
    model = Model([[1]], -INF, 0.028, 0, terms=[Term("softplus", 1.5, {0: 1517}, 1)])
    assert solve(model)[:2] == ("optimal", [pytest.approx(0.028)])


def test_a_slope_that_vanishes_beside_a_linear_cost():
    terms = [Term("sum", 2.2143, {1: 1}, 0.1)]
    model = Model([[1, 0], [-1, 1]], 0, [34.7, 0], 0, terms=terms)
    assert solve(model)[2] == pytest.approx([-0.3 * 2.2143] * 2)


def inventory(length, most):
    model = pyo.ConcreteModel()
    model.x, model.s = (
        pyo.Var(range(length), bounds=(0, 2)),
        pyo.Var(range(length), bounds=(0, most)),
    )
    model.link = pyo.Constraint(
        range(1, length), rule=lambda m, t: m.s[t] == 0.9 * m.s[t - 1] + m.x[t]
    )
    model.total = pyo.Objective(expr=pyo.exp(-0.1 * model.s[length - 1]))
    return model


def test_a_long_chain_is_a_network_if_its_bounds_may_bind():
    assert pa.explain(inventory(5000, 5)).structure == "flow"
    assert pa.explain(inventory(5000, 21)).structure == "allocation"


@pytest.mark.parametrize("linear", [False, True])
def test_detection_heeds_the_time_limit(linear):
    def expired():
        raise Stopped(Status.TIME_LIMIT)

    model = inventory(5000, 21)
    if linear:
        model.total.expr = model.s[5]
    with pytest.raises(Stopped):
        detect(dataclasses.replace(read_model(model), checkpoint=Checkpoint(expired)))


@pytest.mark.parametrize(("stock", "need"), [(1e9 + 0.1, 1e9 + 0.3), (7e8 + 0.7, 7e8 + 0.9)])
def test_a_limit_keeps_the_rounding_of_its_own_constants_only(stock, need):
    def ending(other):
        limits = [need, other]
        bounds = [0, 0, stock], [INF, INF, stock]
        return solve(Model([[1, 1, 1], [1, 1, 0]], limits, limits, [1, 2, 0], *bounds, fix=True))

    assert ending(0.2)[:2] == ("optimal", [0.2, 0, stock])
    assert ending(0.2001)[0] == "infeasible"


def optimum(bounds, cost, rows):
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(len(bounds)), bounds=lambda _, k: bounds[k]), pyo.ConstraintList()
    for row in rows(*m.x.values()):
        m.rows.add(row)
    m.goal = pyo.Objective(expr=cost(*m.x.values()))
    pyo.assert_optimal_termination(pyo.SolverFactory("auction").solve(m))
    return m.goal()


def test_duals_that_cancel_leave_no_rounding_on_a_far_limit():
    def defined(x, y, z):
        return x - y <= -1, y - x + 2 * z == 8

    def ranged(x, y, z):
        return (-1e9, -y, -0.5), 0.0022 * x - 0.0014 * y + 0.003 * z <= 0.002, x + y == 0.5

    assert optimum([(-100, None), (2, None), (-100, 100)], lambda x, y, z: z, defined) == -100
    bounds = [(0, None), (0, None), (None, None)]
    assert optimum(bounds, lambda x, y, z: 2 / 3 * x - y - z / 3, ranged) == pytest.approx(-0.8)


def test_a_term_may_overflow_on_the_way_to_its_value():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 800))
    m.goal = pyo.Objective(expr=1 / pyo.exp(m.x))
    results = pyo.SolverFactory("auction").solve(m)
    assert results.solver.termination_condition == "optimal" and m.x.value > 700


def test_a_finite_slope_may_exceed_the_stand_in_for_an_infinite_one():
    assert optimum([(0, None)], pyo.exp, lambda x: [x == 120]) == pytest.approx(math.exp(120))


def test_a_far_lower_limit_costs_a_curve_no_digits():
    model = random_model("nonlinear", np.random.default_rng(1003613))
    assert solve(model)[:2] == ("optimal", pytest.approx([1e-3, 1e-4, 0, 0], abs=1e-12))


def test_a_large_penalty_on_a_slack_may_round_the_duals():
    assert peers.linear_model(2001151) == "optimal" == peers.packing_model(1726)


def test_a_penalty_in_a_row_meets_no_rounding_in_its_slack():
    assert peers.packing_model(7004466) == "optimal"


def test_a_costly_slack_at_its_bound_leaves_the_objective_within_the_gap():
    assert peers.packing_model(7003195) == "optimal"


def test_a_penalty_leaves_no_rounding_on_a_missing_bound():
    def rows(x, y, z):
        return 3.6974635619505447 * x == 7 * z, x == y

    assert optimum([(0, None), (0, 2), (0, None)], lambda x, y, z: 1e6 * z - y, rows) == 0


@pytest.mark.parametrize("seed", [3004591, 3008719, 3023595, 3025791])
def test_a_gap_that_only_a_large_constant_closes_is_not_called_optimal(seed):
    assert peers.linear_model(seed) in (peers.REFUSED, "optimal")


def test_a_mixed_model_with_a_penalty_is_proved():
    assert peers.linear_model(2000909) == "optimal"


def test_a_cent_too_much_does_not_fit_a_large_budget():
    price, cost = [39, 2, 38, 15], [546435.63, 37402556.85, 645.93, 63220384.51]
    for finish in ("none", "highs"):
        auction = pa.Packing(price, [{0: each} for each in cost], stock=63767466.06)
        assert pa.solve(auction, finish=finish).objective == 79


@pytest.mark.parametrize("capacity", [(50, 75), (1000, 1000)])
def test_our_own_tree_solves_a_facility_model(capacity):
    m = pyo.ConcreteModel()
    m.x, m.open = pyo.Var([0, 1], [0, 1], bounds=(0, None)), pyo.Var([0, 1], domain=pyo.Binary)
    m.meet = pyo.Constraint([0, 1], rule=lambda m, j: sum(m.x[:, j]) == (36, 27)[j])
    m.hold = pyo.Constraint([0, 1], rule=lambda m, i: sum(m.x[i, :]) <= capacity[i] * m.open[i])
    freight = 5 * m.x[0, 0] + 2 * m.x[0, 1] + 9 * m.x[1, 0] + 4 * m.x[1, 1]
    m.goal = pyo.Objective(expr=freight + 169 * m.open[0] + 69 * m.open[1])
    pyo.assert_optimal_termination(pyo.SolverFactory("auction").solve(m, finish="none"))
    assert m.goal() == pytest.approx(498 if capacity[0] == 50 else 403)


def test_our_own_tree_sees_that_no_multiple_meets_a_need():
    limit = {"need": 3344528, "stock": 3344528, "upper": np.inf}
    auction = pa.Packing([1, 2], [{0: 70}, {0: 130}], **limit)
    assert pa.solve(auction, finish="none", iteration_limit=10**5).status == "infeasible"
