"""OR-Library's assignment problems as ordinary Pyomo models, through the example script."""

import runpy
import sys

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.plugin import models

EXAMPLE = str(ROOT / "examples" / "assignment.py")
PUBLISHED = {"assign100.txt": 305, "assign200.txt": 475, "assignp800.txt.gz": 2239}


def run_alone(monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", [EXAMPLE, *arguments])
    runpy.run_path(EXAMPLE, run_name="__main__")
    return capsys.readouterr().out


def test_the_example_makes_its_own_data(monkeypatch, capsys):
    cost = np.random.default_rng(0).integers(1, 1000, (60, 60))
    assert run_alone(monkeypatch, capsys).endswith(f"cost of {models.optimum(cost)}\n")


@pytest.mark.parametrize("name", PUBLISHED)
def test_alone(data, monkeypatch, capsys, name):
    output = run_alone(monkeypatch, capsys, str(data / "orlib_assign" / name))
    assert output.endswith(f"cost of {PUBLISHED[name]}\n")


def test_on_two_ranks(data, launch):
    source = f"""
    import runpy, sys
    for path in {[str(data / "orlib_assign" / name) for name in PUBLISHED]}:
        sys.argv[1:] = [path]
        runpy.run_path({EXAMPLE!r}, run_name="__main__")
    """
    output = launch(2, source).stdout
    totals = [int(line.split()[-1]) for line in output.splitlines() if "total cost" in line]
    assert totals == list(PUBLISHED.values()) and output.count("on 2 rank(s)") == 3
