"""The package as users get it: built, and installed away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SCRIPT = """
import sys
import pyomo.environ as pyo
import pyomo_auction as pa

assert pa.__file__.startswith(sys.argv[1]), pa.__file__
assert not {"numba", "mpi4py"} & set(sys.modules)
m = pyo.ConcreteModel()
m.x = pyo.Var([0, 1], [0, 1], domain=pyo.Binary)
m.cost = pyo.Objective(expr=4 * m.x[0, 0] + m.x[0, 1] + 2 * m.x[1, 0] + 6 * m.x[1, 1])
m.row = pyo.Constraint([0, 1], rule=lambda m, i: sum(m.x[i, :]) == 1)
m.column = pyo.Constraint([0, 1], rule=lambda m, j: sum(m.x[:, j]) == 1)
pyo.SolverFactory("auction").solve(m)
assert m.cost() == 3 and "mpi4py.MPI" not in sys.modules
try:
    pa.solve(pa.Assignment([[1]]), comm="world")
except pa.TeamError as error:
    print(error)
"""


def run(*command, **keywords):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_solves_without_any_mpi(origin, tmp_path):
    source, target = tmp_path / "source", tmp_path / "site"
    for package in ("pyomo_auction", "mpi_backend"):
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-build-isolation", "--no-index"),
    )
    if origin == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (("init",), ("add", "."), ("commit", "-m", "Release")):
            run(*git, *step)
        requirement = f"git+{source.as_uri()}"
    run(*pip, "install", *offline, "--target", target, requirement)
    environment = os.environ | {"PYTHONPATH": str(target), "MPI4PY_LIBMPI": str(tmp_path / "none")}
    said = run(sys.executable, "-c", SCRIPT, target, cwd=tmp_path, env=environment)
    assert "no MPI library could be loaded" in said
