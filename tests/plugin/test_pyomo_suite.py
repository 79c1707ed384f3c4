"""Those of Pyomo's own solver tests whose models are in our classes.

Most of the others minimise y above both x and -x, which no network states.
"""

import inspect
import re
import warnings

import pyomo.environ as pyo
import pytest

from pyomo_auction.plugin.legacy import LegacyAuction
from pyomo_auction.plugin.solver import Auction

with warnings.catch_warnings():
    warnings.simplefilter("ignore", pytest.PytestUnknownMarkWarning)
    from pyomo.contrib.solver.tests.solvers import test_solvers as suite

CASES = {
    "TestDualSignConvention": "bounds bounds_max",
    "TestSolvers": """
        config_overwrite results_object_populated remove_variable_and_objective range_constraint
        reduced_costs reduced_costs2 results_infeasible fixed_vars_3 bounds_with_params
        solution_loader time_limit domain domain_with_integers fixed_binaries bug_1 bug_2
    """,
    "TestLegacySolverInterface": "load_solutions",
}


@pytest.fixture
def enlisted(monkeypatch):
    """The suite checks duals only for the solvers it lists, and adds _v2 to legacy names."""
    listed = [*getattr(suite, "dual_solvers", []), ("auction", Auction)]
    monkeypatch.setattr(suite, "dual_solvers", listed, raising=False)
    pyo.SolverFactory.register("auction_v2")(LegacyAuction)
    yield
    pyo.SolverFactory.unregister("auction_v2")


@pytest.mark.parametrize(
    ("group", "name"), [(group, name) for group, names in CASES.items() for name in names.split()]
)
def test_passes(enlisted, group, name):
    case = getattr(suite, group)
    # Each test survives only inside the copies that were made of it for Pyomo's own solvers.
    copy = next(test for key, test in vars(case).items() if re.match(rf"test_{name}_\d+_\D", key))
    test = inspect.getclosurevars(inspect.unwrap(copy)).nonlocals["func"]
    assert test.__name__ == f"test_{name}"
    test(*[case(), "auction", Auction, None][: test.__code__.co_argcount])
