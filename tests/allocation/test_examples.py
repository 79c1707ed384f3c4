import runpy

import pyomo.environ as pyo

from tests.allocation.test_detection import assert_kkt, solve
from tests.conftest import ROOT


def test_the_search_plan_is_optimal():
    example = runpy.run_path(str(ROOT / "examples" / "search_plan.py"))
    example["main"]()
    model = example["build_model"]()
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.objective = pyo.Objective(expr=model.found.expr, sense=model.found.sense)
    model.found.deactivate()
    solve(model)
    assert_kkt(model)


def test_the_prices_of_the_fisher_market_exhaust_every_budget(capsys):
    runpy.run_path(str(ROOT / "examples" / "fisher_market.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert all(f"spends {budget}.00 of {budget} " in printed for budget in (30, 20, 50))
