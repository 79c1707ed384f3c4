"""Epsilon-relaxation and the network simplex with gains, with no other method to fall back on."""

import threading
import time

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.generalized import relaxation, tuning
from mpi_backend.generalized.certificate import Certificate, farkas_proof, ray_proof
from mpi_backend.generalized.form import standard_form
from mpi_backend.generalized.linear import solve_linear
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.team import SOLO
from tests.generalized.networks import COSTS, GAINS, highs, random_network


def monitor():
    return Monitor(SOLO, Options(), time.monotonic(), threading.Event())


@pytest.fixture(params=["simplex alone", "relaxation first"])
def either_start(request, monkeypatch):
    least = 0 if request.param == "relaxation first" else 10**9
    monkeypatch.setattr(tuning, "MIN_ARCS_TO_RELAX", least)


@np.errstate(all="ignore")
def proven(problem, start=None):
    """The status and the optimum, after the certificate has borne them out."""
    certificate = Certificate(problem)
    status, x, price, ray = solve_linear(certificate.form, monitor(), start)
    if status == "infeasible":
        assert farkas_proof(certificate.form, price)
        return status, None
    if status == "unbounded":
        assert certificate.gap(x[: problem.edges], np.zeros(problem.nodes + 1))
        assert ray_proof(certificate, ray[: problem.edges])
        return status, None
    gap, _ = certificate.gap(x[: problem.edges], price)
    assert gap.closes(Options(abs_gap=1e-12))
    return status, pytest.approx(gap.objective, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("gains", GAINS)
def test_random_networks_of_every_status(gains, either_start):
    seen = set()
    for seed in range(40):
        problem = random_network(seed, gains, "linear", planned=seed % 2, unlimited=0.4)
        answer = proven(problem)
        # The absolute tolerances of HiGHS mean little beside gains of 1e-6.
        assert gains == "wide" or answer == highs(problem, problem.cost), seed
        seen.add(answer[0])
    assert seen == {"optimal", "infeasible", "unbounded"}


def test_any_start_leads_to_the_same_answer():
    random = np.random.default_rng(0)
    for seed in range(30):
        problem = random_network(seed, "mixed", "linear", planned=seed % 3)
        arcs = len(standard_form(problem).tail)
        start = random.normal(0, 5, arcs), random.normal(0, 100, problem.nodes + 1)
        assert proven(problem, start) == highs(problem, problem.cost), seed


def test_the_units_of_the_nodes_do_not_matter(either_start):
    for seed in range(20):
        plain = random_network(seed, "mixed", "linear", planned=seed % 3)
        unit = 10 ** np.random.default_rng(seed).uniform(-3, 3, plain.nodes)
        at_tail = unit[plain.tail]
        scaled = pa.MinCostFlow(
            plain.tail,
            plain.head,
            plain.cost / at_tail,
            plain.supply * unit,
            min_supply=plain.min_supply * unit,
            gain=plain.gain * unit[plain.head] / at_tail,
            lower=plain.lower * at_tail,
            capacity=plain.capacity * at_tail,
        )
        assert proven(scaled) == highs(plain, plain.cost), seed


@pytest.mark.parametrize("gain", [1e-6, 0.5, 2, 1e6])
@pytest.mark.parametrize("backwards", [False, True])
def test_a_chain_whose_product_of_gains_leaves_the_floats(gain, backwards, either_start):
    """Each period needs a unit, which costs 1 to buy then, and any surplus may be thrown away."""
    periods = 1200
    period = np.arange(periods)[:: -1 if backwards else 1]
    problem = pa.MinCostFlow(
        np.r_[period[:-1], np.full(periods, periods)],
        np.r_[period[1:], period],
        np.r_[np.zeros(periods - 1), np.ones(periods)],
        np.r_[-np.ones(periods), np.inf],
        min_supply=-np.inf,
        gain=np.r_[np.full(periods - 1, gain), np.ones(periods)],
    )
    assert proven(problem) == ("optimal", periods if gain < 1 else gain / (gain - 1))


@pytest.mark.parametrize(("last", "status"), [(1, "optimal"), (1 + 1e-9, "unbounded")])
def test_a_cycle_of_gain_1_but_for_rounding_generates_nothing(last, status, either_start):
    for seed in range(10):
        value = 10 ** np.random.default_rng(seed).uniform(-3, 3, 30)
        node = np.arange(30)
        gain = np.r_[value / np.roll(value, -1), 1]
        gain[29] *= last
        ends = np.r_[node, 0], np.r_[np.roll(node, -1), 30]
        supply = np.r_[1, np.zeros(29), 0]
        least = np.r_[supply[:-1], -np.inf]
        problem = pa.MinCostFlow(*ends, np.r_[0 * node, -1], supply, min_supply=least, gain=gain)
        assert proven(problem) == (status, -1 if status == "optimal" else None)


def test_a_price_far_above_every_cost_is_not_taken_for_infeasibility(either_start):
    problem = pa.MinCostFlow(
        [0, 1, 2], [1, 2, 3], [1, 0, 0], [np.inf, 0, 0, -1], min_supply=[0, 0, 0, -1], gain=1e-6
    )
    assert proven(problem) == ("optimal", 1e18)


@pytest.mark.parametrize(("short", "status"), [(1e-15, "optimal"), (1e-8, "infeasible")])
def test_rounding_at_a_large_node_is_no_shortfall_at_a_small_one(short, status):
    supply = [1e6, -(1e6 - 1) * 0.3 * (1 + short), -0.7]
    assert proven(pa.MinCostFlow([0, 0], [1, 2], 1, supply, gain=[0.3, 0.7]))[0] == status


def test_degenerate_assignments_with_tied_costs_end(either_start):
    random, size = np.random.default_rng(0), 25
    row, column = np.divmod(np.arange(size**2), size)
    weight = random.choice([0.5, 1, 2], size)
    supply, cost = np.r_[np.ones(size), -weight], random.integers(0, 2, size**2)
    problem = pa.MinCostFlow(
        row, size + column, cost, supply, gain=weight[column], capacity=1.0, min_supply=supply
    )
    assert proven(problem) == highs(problem, cost)


@pytest.mark.parametrize("planned", [True, False])
def test_phases_and_pivots_take_turns(planned, monkeypatch):
    monkeypatch.setattr(tuning, "SIMPLEX_TURN", 0.01)
    problem = random_network(1, "lossy", "linear", 500, 2500, planned=planned, unlimited=0)
    assert proven(problem) == highs(problem, problem.cost)


@pytest.mark.parametrize("kind", COSTS)
@pytest.mark.parametrize("gains", ["none", "lossy", "mixed"])
def test_relaxation_alone_comes_to_the_optimum(gains, kind):
    problem = random_network(3, gains, kind, unlimited=0)
    certificate = Certificate(problem)
    form = certificate.form
    with np.errstate(all="ignore"):
        *_, (x, price, _) = relaxation.relax(form, monitor())
        objective = certificate.gap(x[: problem.edges], price)[0].objective
    assert objective == pytest.approx(pa.solve(problem).objective, rel=1e-6)


@pytest.mark.parametrize(("gain", "supply"), [(0.999999, 1), (1.000001, -1)])
def test_relaxation_clears_an_excess_round_a_cycle_at_once(gain, supply, monkeypatch):
    """Push by push it would take millions of laps. The last arc sets the scale of the flows."""
    # With this epsilon every arc is admissible, and none is saturated at the start.
    monkeypatch.setattr(tuning, "FIRST_EPSILON", 1.5)
    ends, supplies = ([0, 1, 2, 3], [1, 2, 0, 4]), [supply, 0, 0, 1e7, -1e7]
    form = standard_form(pa.MinCostFlow(*ends, -1, supplies, gain=[1, 1, gain, 1], capacity=2e7))
    x = next(relaxation.relax(form, monitor()))[0]
    assert x[:3] == pytest.approx(1e6, rel=1e-5)


@pytest.mark.parametrize("kind", ["squares", "some squares", "curves", "kinks"])
def test_the_auction_can_be_asked_for(kind):
    problem = random_network(3, "lossy", kind, unlimited=0)
    solution = pa.solve(problem, method="auction")
    pa.verify(problem, solution)
    assert (solution.status, solution.stats["method"]) == ("optimal", "relaxation")
    assert solution.objective == pytest.approx(pa.solve(problem).objective, rel=1e-6)


def test_a_stop_keeps_the_flow_of_the_last_phase():
    problem = random_network(1, "lossy", "linear", 500, 2500, unlimited=0)
    stopped = pa.solve(problem, iteration_limit=2)
    pa.verify(problem, stopped)
    assert stopped.status == "iteration_limit"
    assert stopped.bound < pa.solve(problem).objective < stopped.objective
