"""Real launches. Each rank draws its own hash seed, so sets of strings differ in order."""

import pytest

PRELUDE = """
    import numpy as np, pyomo.environ as pyo, pytest
    from mpi4py import MPI
    from pyomo.contrib.solver.common.factory import SolverFactory
    import pyomo_auction as pa
    from tests.plugin import models

    world = MPI.COMM_WORLD
    rank, solver = world.rank, pyo.SolverFactory("auction")

    def shuffled(names):
        return np.random.default_rng(rank).permutation(list(names)).tolist()

    def same_everywhere(m):
        chosen = {index: x.value for index, x in m.x.items()}
        return all(other == chosen for other in world.allgather(chosen))
"""
OWN_HASH_SEEDS = {"PYTHONHASHSEED": "random"}


@pytest.mark.parametrize("ranks", [1, 2, 5])
def test_every_rank_gets_the_answer(launch, ranks):
    source = """
    for size, collect in [(1, list), (2, set), (12, set), (12, shuffled)]:
        cost = models.costs(size) % 7
        m = models.with_suffixes(models.assignment(cost, collect=collect))
        for edit in range(2):
            pyo.assert_optimal_termination(solver.solve(m))
            assert pyo.value(m.total) == models.optimum(cost) and same_everywhere(m)
            for row in m.done.values():
                for x in row.body.args if size > 1 else [row.body]:
                    reduced = m.price[x.index()].value - m.dual[row] - m.dual[m.busy[x.index()[0]]]
                    assert m.rc[x] == pytest.approx(reduced) and reduced > -1e-9
            m.price["worker0", "job0"] = cost[0, 0] = -5

    cost = models.costs(8)
    m = models.assignment(cost) if rank in (0, 2) else None
    results = solver.solve(m, tee=True)
    assert results.problem.upper_bound == models.optimum(cost)
    assert m is None or pyo.value(m.total) == models.optimum(cost)
    m = models.assignment(cost) if rank == 0 else None
    results = SolverFactory("auction").solve(m, comm=world)
    assert results.incumbent_objective == models.optimum(cost)
    results = solver.solve(models.crowded() if rank == 0 else None)
    assert "busy[worker0]" in results.solver.termination_message
    """
    output = launch(ranks, PRELUDE + source, env=OWN_HASH_SEEDS).stdout
    assert output.count(f"on {ranks} rank(s)") == output.count("model optimal") == 1
    assert output.count("The model is infeasible") == 1


def test_other_structures_and_groups(launch):
    source = """
    m = models.search(shuffled, effort=sum(map(float, shuffled(["0.1", "0.7", "2.2"]))))
    solver.solve(m)
    assert pyo.value(m.total) == pytest.approx(1 + np.e - 2 / np.e) and same_everywhere(m)
    m = models.auction(12, 30)
    best = pyo.SolverFactory("highs").solve(m.clone()).problem.lower_bound
    solver.solve(m)
    assert pyo.value(m.total) == pytest.approx(best) and same_everywhere(m)

    cost = models.costs(seed=rank % 2)
    m = models.assignment(cost, collect=shuffled)
    for comm in (world.Split(rank % 2), "self"):
        solver.solve(m, comm=comm)
        assert pyo.value(m.total) == models.optimum(cost)
    """
    launch(3, PRELUDE + source)


def test_what_goes_wrong_on_one_rank_is_raised_on_all(launch):
    source = """
    for edit in [
        lambda m: m.price["worker1", "job2"].set_value(1000),
        lambda m: m.busy["worker1"].deactivate(),
        lambda m: m.x["worker1", "job2"].setub(0),
        lambda m: m.x["worker1", "job2"].fix(0),
        lambda m: m.total.set_sense(pyo.maximize),
    ]:
        m = models.assignment(models.costs(), collect=shuffled)
        if rank == 1:
            edit(m)
        with pytest.raises(pa.TeamError, match='ranks 0 and 1 .* comm="self"'):
            solver.solve(m)
        assert set(models.values(m)) <= {None, 0}
    m = models.search()
    m.total.expr += (1 + rank) * pyo.sqrt(m.x["far"])
    with pytest.raises(pa.TeamError, match="different models"):
        solver.solve(m)

    m = models.assignment(models.costs())
    with pytest.raises(ValueError, match="no model"):
        solver.solve(m if rank else None)
    assert solver.solve(m, time_limit=100 - 100 * rank).solver.status == "aborted"
    m.price["worker1", "job2"] = np.nan if rank == 1 else 1
    with pytest.raises(ValueError, match="worker1,job2"):
        solver.solve(m)

    for m in (models.budgeted(), None if rank else models.budgeted()):
        with pytest.raises(pa.UnsupportedModelError, match="budget"):
            solver.solve(m)
        assert pyo.check_optimal_termination(solver.solve(m, fallback="highs")) == (m is not None)
    """
    launch(2, PRELUDE + source)
