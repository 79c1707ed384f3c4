import numpy as np
import pytest
from scipy import sparse

import pyomo_auction as pa
from mpi_backend.options import Options
from mpi_backend.team import SOLO, agreement
from mpi_backend.team.agreement import _digest, agree_on_answer, agree_on_job
from mpi_backend.team.threads import run_on_threads


@pytest.mark.parametrize("large", [0, 2**20])
def test_the_digest_tells_apart_matrices_that_are_nearly_alike(monkeypatch, large):
    monkeypatch.setattr(agreement, "_LARGE_ARRAY", large)
    cost = np.random.default_rng(0).random((23, 13))
    variants = [cost, -cost, cost[::-1].copy(), cost[:, ::-1].copy(), cost.reshape(13, 23)]
    for k in range(cost.size):
        for change in (np.negative, lambda value: np.nextafter(value, 2)):
            variants.append(cost.copy())
            variants[-1].flat[k] = change(cost.flat[k])
    assert len({_digest(variant) for variant in variants}) == len(variants)
    assert _digest(cost) == _digest(cost.copy())


def answer(**changes):
    fields = {"objective": 0.3, "bound": 0.0, "x": np.array([1, 0]), "prices": np.array([0.1, 9])}
    return pa.Solution(**{"status": pa.Status.OPTIMAL, **fields, **changes})


def agreed(first, second):
    def work(team):
        agree_on_answer((first, second)[team.rank], team)

    run_on_threads(SOLO, 2, work)


def test_answers_that_differ_by_rounding_become_the_first():
    plan = sparse.csr_array([[0.3, 0.0]])
    other = answer(objective=0.1 + 0.2, bound=1e-17, x=plan / 3 * (3 + 1e-15))
    agreed(answer(x=plan), other)
    assert (other.objective, other.bound, other.x[0, 0]) == (0.3, 0.0, 0.3)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("status", pa.Status.TIME_LIMIT),
        ("objective", 0.3001),
        ("bound", None),
        ("x", np.array([0, 1])),
        ("x", np.array([1, 0, 2])),
        ("prices", np.array([0.2, 9])),
    ],
)
def test_answers_that_differ_are_an_error(name, value):
    with pytest.raises(pa.TeamError, match=f"ranks 0 and 1 ended with different values of {name}"):
        agreed(answer(), answer(**{name: value}))


def test_all_ranks_start_from_the_first_warm_start():
    def work(team):
        options = Options(warm_start=answer(prices=np.array([5.0, team.rank])))
        return team.gather(agree_on_job(pa.Assignment([[1]]), options, team).warm_start.prices)

    assert np.array_equal(run_on_threads(SOLO, 2, work), [[5, 0], [5, 0]])
