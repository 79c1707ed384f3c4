"""Each method of min-cost flow on its own, and the networks on which each is chosen."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_backend.flow import tuning
from mpi_backend.flow.min_cost.scaling import CostScaling
from tests.flow.cases import check_min_cost_flow

# Left to itself, a small problem would reach only the simplex.
FORCED = {
    "primal-dual": {
        (tuning, "SIMPLEX_FIRST_MAX_NODES"): 0,
        (tuning, "MANY_TERMINALS"): 1,
        (tuning, "HALVINGS_IN_ADVANCE"): 100,
    },
    "primal-dual, given up": {
        (tuning, "SIMPLEX_FIRST_MAX_NODES"): 0,
        (tuning, "MANY_TERMINALS"): 1,
        (tuning, "NARROW_PASSES_PER_HALVING"): 1,
    },
    "cost scaling": {(CostScaling, "_solve_without_phases"): lambda *_: False},
    "auction alone": {
        (CostScaling, "_solve_without_phases"): lambda *_: False,
        (CostScaling, "_pivot"): lambda *_: False,
        (tuning, "MAX_PATH_ARCS"): 100,
    },
}


@pytest.mark.parametrize("method", FORCED)
@settings(max_examples=100)
@given(seed=st.integers(0, 2**32))
def test_each_method_matches_exact_arithmetic(method, seed):
    with pytest.MonkeyPatch.context() as patch:
        for (owner, name), value in FORCED[method].items():
            patch.setattr(owner, name, value)
        check_min_cost_flow(seed, most=16)
