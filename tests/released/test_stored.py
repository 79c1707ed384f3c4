"""What users stored with a release must open in every later one; store.py made the samples."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import pyomo_auction as pa
from pyomo_auction.cli.main import main
from tests.released.store import WRITTEN, model

pytestmark = pytest.mark.parametrize("release", ["0.1.0"])
HERE = Path(__file__).parent
SOLVED = sorted(path.name.partition(".")[0] for path in HERE.glob("0.1.0/*.solved.pickle"))


def load(release, name):
    return pickle.loads((HERE / release / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", SOLVED)
def test_a_problem_and_its_solution(release, name):
    problem, stored = load(release, f"{name}.solved")
    pa.verify(problem, stored)
    assert stored.status in stored._repr_html_()
    for warm_start in (None, stored):
        again = pa.solve(problem, warm_start=warm_start)
        pa.verify(problem, again)
        assert again.status == stored.status
        assert (again.objective or 0) == pytest.approx(stored.objective or 0, rel=1e-5)


@pytest.mark.parametrize(("name", "suffix"), [(n, s) for n in WRITTEN for s in WRITTEN[n]])
@pytest.mark.filterwarnings("error")
def test_a_written_file(release, name, suffix):
    problem = pa.read(HERE / release / f"{name}.{suffix}")
    assert pa.solve(problem).objective == load(release, f"{name}.solved")[1].objective


def test_labels_and_proofs(release):
    assert load(release, "assignment.solved")[1].named() == {"Ann": "=wash", "007": "cook"}
    assert load(release, "read_network.solved")[1].named()[1, 2] == 2
    assert [str(bid) for bid in load(release, "bids.solved")[1].named()] == [
        "Ann: A for 6",
        "Bo: B for 5",
    ]
    proof = load(release, "short.solved")[1].proof
    assert (proof.names("sink"), proof.amount) == ([0], 1) and "need 1 more" in str(proof)


def test_costs(release):
    values = [cost(np.ones(1))[0] for cost in load(release, "costs")]
    assert values == pytest.approx([2 / np.e, -np.log(2), -1, 0.5, 1, -0.1, -2])


def test_payments_and_explanations(release):
    assert load(release, "payments").payments == {"Ann": 3, "Bo": 3}
    explanation = load(release, "explanation")
    assert explanation.supported and explanation.structure in str(explanation)


def test_pyomo_results(release):
    results, fresh = load(release, "results"), model()
    assert results.solver.termination_condition == "optimal"
    fresh.solutions.load_from(results)
    assert fresh.total() == 3


def test_the_commands_output_keeps_its_fields(release, tmp_path, capsys):
    folder, answer = HERE / release, tmp_path / "answer.csv"
    assert main(["solve", str(folder / "assignment.csv"), "--json", "-o", str(answer)]) == 0
    assert answer.read_bytes() == (folder / "answer.csv").read_bytes()
    now, then = (
        json.loads(capsys.readouterr().out),
        json.loads((folder / "answer.json").read_text()),
    )
    for field in then.keys() - {"seconds", "written"}:
        assert now[field] == then[field], field
