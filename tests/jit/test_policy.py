"""Kernels mean the same in plain Python, which is left only when that pays."""

import math
import re

import numpy as np
import pytest

from mpi_backend.jit import helper, kernel, policy, row
from mpi_backend.jit.atomics import add_at, claim, observe, publish
from mpi_backend.jit.lanes import (
    WIDTH,
    any_greater,
    below,
    count_bits,
    gather,
    lane_of,
    load,
    lowest_bit,
    maximum,
    minimum,
    scatter_add,
    smallest,
    spread,
    store,
    where_below,
    with_lane,
)
from mpi_backend.jit.policy import Policy
from tests.conftest import ROOT


@kernel
def use_every_intrinsic(values, index, counters, out):
    left, right = load(values, 3), gather(values, index, 1)
    store(out, 0, maximum(left, right) * spread(2.5, values) + (left > right))
    store(out, WIDTH, where_below(left, right, minimum(left, right) / left, left))
    store(out, 2 * WIDTH, with_lane(left, 5, right) - left)
    scatter_add(out, index, 0, right)
    add_at(out, 1, math.log(values[0] - values[0]) * math.exp(1000 + values[0]))
    publish(counters, 1, claim(counters, 0, 7) + claim(counters, 0, 8))
    bits, listed = below(left, right), len(row((counters, index), 1))
    numbers = lowest_bit(bits), lowest_bit(~bits), count_bits(bits), observe(counters, 1), listed
    return numbers, any_greater(left, right), smallest(right), lane_of(left, 2)


@pytest.mark.parametrize("seed", range(5))
def test_intrinsics_agree_with_their_python_bodies(seed):
    answers = []
    for way in (policy.compiled, policy.interpreted):
        rng, out, counters = np.random.default_rng(seed), np.zeros(3 * WIDTH), np.array([0, 0, 9])
        with way():
            result = use_every_intrinsic(rng.normal(size=16), rng.integers(0, 6, 9), counters, out)
        answers.append((result, out.tolist(), counters.tolist()))
    assert repr(answers[0]) == repr(answers[1])


@helper
def add_one(total):
    total[0] += 1


@kernel
def count_up(total, steps):
    for _ in range(steps):
        add_one(total)


@kernel
def count_and_divide(total, divisor):
    total[0] += 1
    return 1.0 / (float(divisor))


def test_a_call_that_cannot_finish_in_plain_python_is_undone_and_compiled(monkeypatch):
    monkeypatch.setattr(Policy, "always", False)
    monkeypatch.setattr(policy, "COMPILE_SECONDS", 0.1)
    total = np.zeros(1)
    assert count_and_divide(total, 2.0) == 0.5
    assert count_and_divide.compiled is None
    assert (count_and_divide(total, 0.0), total[0]) == (math.inf, 2)
    count_up(total, 10**8)
    assert total[0] == 10**8 + 2


def test_the_readme_runs_without_numba(fresh):
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text(), re.S | re.M)
    assert fresh("".join(blocks) + "import sys; print('numba' in sys.modules)")[-1] == "False"


def test_a_long_loop_of_small_problems_changes_to_compiled_code(fresh):
    loop = """
        import sys, numpy as np, pyomo_auction as pa
        from scipy.optimize import linear_sum_assignment
        for calls, cost in enumerate(np.random.default_rng(0).random((5000, 12, 12))):
            assert (pa.linear_sum_assignment(cost)[1] == linear_sum_assignment(cost)[1]).all()
            if calls in (0, 4999):
                print("numba" in sys.modules)
    """
    assert fresh(loop) == ["False", "True", "compiled"]


def test_a_long_loop_of_small_auctions_does_not_compile(fresh):
    loop = """
        import pyomo_auction as pa
        from mpi_backend.packing import tuning
        tuning.BRIEF_SECONDS = 0.0
        for _ in range(3):
            print(pa.solve(pa.Packing([3, 3, 3], [[0, 1], [1, 2], [0, 2]])).objective)
    """
    assert fresh(loop) == ["3.0"] * 3


def test_numba_can_be_switched_off(fresh):
    source = """
        import sys, pyomo_auction as pa
        problem = pa.generators.assignment(80)
        ways = [{}, {"method": "auction"}, {"method": "auction", "threads": 2}]
        values = {pa.solve(problem, **way).objective for way in ways}
        print(len(values), "numba" in sys.modules)
    """
    assert fresh(source, NUMBA_DISABLE_JIT="1") == ["1", "False"]
