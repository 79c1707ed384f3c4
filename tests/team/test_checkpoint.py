"""`checkpoint=PATH`: saving, resuming on any ranks, and files that must be left alone."""

import json
import zipfile

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_auction as pa
from mpi_backend.checkpoint import file, keeper
from mpi_backend.checkpoint.fingerprint import fingerprint
from mpi_backend.team import SOLO
from pyomo_auction import generators
from pyomo_auction.cli.main import main
from tests.conftest import ROOT
from tests.plugin import models

COST = np.random.default_rng(0).integers(0, 100, (6, 6))
POINTS = np.random.default_rng(0).random((2, 400, 2))
ARCS = [0, 1, 0], [1, 2, 2]
PROBLEMS = {
    "assignment": lambda: pa.Assignment(pa.Distances(*POINTS)),
    "maximum": lambda: pa.Assignment(COST, maximize=True, capacity=2),
    "transport": lambda: generators.transport(60, 70),
    "flow": lambda: generators.min_cost_flow(200, 1600),
    "gains": lambda: pa.MinCostFlow(
        *ARCS, 1, [9, 0, -2], gain=0.9, curve=pa.costs.Power(1, 2), min_supply=[0, 0, -2]
    ),
    "max flow": lambda: pa.MaxFlow(*ARCS, [3, 2, 1], 0, 2),
    "path": lambda: pa.ShortestPath(*ARCS, [1, 1, 3], 0, 2),
    "allocation": lambda: generators.search(60, 60, 5),
    "relaxation": lambda: generators.cats("arbitrary", 60, 600, integer=False),
    "winners": lambda: generators.cats("arbitrary", 40, 150),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state"


@pytest.mark.parametrize("kind", PROBLEMS)
def test_every_saved_state_resumes_to_the_optimum(kind, path, monkeypatch):
    problem, states, write = PROBLEMS[kind](), [], file.write
    with monkeypatch.context() as patch:
        patch.setattr(keeper.Checkpoint, "is_due", lambda _: len(states) < 30)
        patch.setattr(
            file, "write", lambda *given: [write(*given), states.append(path.read_bytes())]
        )
        first = pa.solve(problem, checkpoint=path)
    assert first.objective == pytest.approx(pa.solve(problem).objective, rel=2e-6)
    assert not first.stats["resumed"]
    for state in [*states[:: 1 + len(states) // 3], states[-1]]:
        path.write_bytes(state)
        again = pa.solve(problem, checkpoint=path)
        pa.verify(problem, again)
        assert again.status == "optimal" and again.stats["resumed"]
        assert again.objective == pytest.approx(first.objective, rel=2e-6)


@pytest.mark.parametrize("kind", [kind for kind in PROBLEMS if kind != "maximum"])
def test_a_solve_without_time_keeps_the_saved_answer(kind, path):
    problem = PROBLEMS[kind]()
    best = pa.solve(problem, checkpoint=path).objective
    for _ in range(2):
        stopped = pa.solve(problem, checkpoint=path, time_limit=0)
        pa.verify(problem, stopped)
        assert stopped.objective == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("shape", [(400, 400), (400, 390)])
def test_prices_without_a_matching_are_saved_and_used(shape, path):
    problem = pa.Assignment(pa.Distances(POINTS[0, : shape[0]], POINTS[1, : shape[1]] ** 2))
    options = {"checkpoint": path, "method": "auction"}
    assert pa.solve(problem, iteration_limit=1, **options).x is None
    resumed = pa.solve(problem, **options)
    cold = pa.solve(problem, method="auction")
    assert resumed.stats["resumed"] and resumed.stats["bids"] != cold.stats["bids"]
    assert resumed.objective == pytest.approx(cold.objective, rel=1e-9)


def test_resuming_saves_iterations(path):
    problem, options = PROBLEMS["relaxation"](), {"finish": "none"}
    whole = pa.solve(problem, **options).stats["iterations"]
    pa.solve(problem, checkpoint=path, iteration_limit=whole * 3 // 4, **options)
    assert pa.solve(problem, checkpoint=path, **options).stats["iterations"] < whole


def test_a_false_objective_is_not_believed(path):
    problem = pa.Assignment(COST)
    pa.solve(problem, checkpoint=path)
    saved = file.read(str(path), name := fingerprint(problem, SOLO))
    saved.header["objective"] = -1
    file.write(str(path), name, saved)
    assert pa.solve(problem, checkpoint=path, time_limit=0).objective != -1


def test_a_file_of_version_1_resumes(path):
    path.write_bytes((ROOT / "tests/released/checkpoint-1.npz").read_bytes())
    problem = pa.Transport([3, 4], [2, 5], [[1, 2], [4, 3]])
    assert pa.solve(problem, checkpoint=path, time_limit=0).objective == 16


def _with_header(path, **changes):
    arrays = dict(np.load(path))
    header = json.dumps(json.loads(arrays["header"].tobytes()) | changes)
    with open(path, "wb") as stream:
        np.savez(stream, **arrays | {"header": np.frombuffer(header.encode(), np.uint8)})


def _with_pickle(path):
    with zipfile.ZipFile(path, "a") as archive, archive.open("more.npy", "w") as entry:
        np.save(entry, np.array([{}], object))


def _flip(path):
    data = bytearray(path.read_bytes())
    data[200] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_text("notes"), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-30]), "damaged"),
        (_flip, "damaged"),
        (_with_pickle, "damaged"),
        (lambda path: _with_header(path, stats=None), "damaged"),
        (lambda path: _with_header(path, objective="7"), "damaged"),
        (lambda path: _with_header(path, bound=np.nan), "damaged"),
        (lambda path: _with_header(path, version=2), "has version 2"),
        (lambda path: _with_header(path, problem="MaxFlow:0"), "another problem"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(spoil, message, path):
    pa.solve(pa.Assignment(COST), checkpoint=path)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        pa.solve(pa.Assignment(COST), checkpoint=path)
    assert path.read_bytes() == before


def test_the_fingerprint_tells_problems_apart():
    changed = COST.copy()
    changed[5, 5] += 1
    problems = [pa.Assignment(cost) for cost in (COST, COST.T, COST[::-1], changed)]
    problems += [pa.Assignment(COST, maximize=True), pa.Assignment(COST, unassigned_cost=9)]
    assert len({fingerprint(problem, SOLO) for problem in problems}) == len(problems)
    assert fingerprint(pa.Assignment(np.asfortranarray(COST, float)), SOLO) == fingerprint(
        problems[0], SOLO
    )


@pytest.mark.parametrize("given", ["missing/state", ".", "", 3])
def test_a_useless_path_fails_at_once(given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="checkpoint"):
        pa.solve(pa.Assignment(COST), checkpoint=given)


def test_pyomo_and_the_command_take_the_option(path, tmp_path):
    for _ in range(2):
        results = pyo.SolverFactory("auction").solve(models.assignment(COST), checkpoint=str(path))
        assert pyo.check_optimal_termination(results) and path.exists()
    np.save(costs := tmp_path / "costs.npy", COST)
    assert main(["solve", str(costs), "--checkpoint", str(tmp_path / "other.gz")]) == 0
    assert pa.solve(pa.Assignment(COST), checkpoint=tmp_path / "other.gz").stats["resumed"]


def test_shards_resume_on_other_numbers_of_ranks(launch):
    source = """
    import numpy as np, pytest
    from mpi4py import MPI
    import pyomo_auction as pa
    from mpi_backend.checkpoint.keeper import Checkpoint
    from pyomo_auction import generators
    from tests.shards import shard_of

    Checkpoint.is_due = lambda self: True
    world = MPI.COMM_WORLD
    pair = world.Split(world.rank // 2)
    problems = [
        generators.assignment(200, kind="geometric"),
        generators.transport(60, 70),
        generators.search(60, 60, 5),
        generators.cats("arbitrary", 60, 600, integer=False),
        generators.cats("arbitrary", 30, 80),
    ]
    for number, problem in enumerate(problems):
        best = pytest.approx(pa.solve(problem).objective, rel=2e-6)
        for step, (comm, sharded) in enumerate([(world, True), (pair, True), (world, False)]):
            if comm is world or world.rank < 2:
                mine = shard_of(problem, comm.rank, comm.size) if sharded else problem
                if sharded and isinstance(problem, pa.Packing):
                    goods = np.array_split(np.arange(problem.bundles.shape[0]), comm.size)
                    bundles = problem.bundles[goods[comm.rank]]
                    mine = pa.Packing(problem.price, bundles, integer=problem.integer)
                found = pa.solve(mine, comm=comm, sharded=sharded, checkpoint=f"state{number}")
                assert found.objective == best and found.stats["resumed"] == bool(step)
                kept = pa.solve(
                    mine, comm=comm, sharded=sharded, checkpoint=f"state{number}", time_limit=0
                )
                assert kept.objective == best, (number, step)
            world.Barrier()
    with pytest.raises(ValueError, match="another problem"):
        pa.solve(problems[0], comm=world, checkpoint="state1")
    """
    launch(3, source)
