"""MPS and LP files, against HiGHS on the same file."""

import gzip
import json

import highspy
import pytest

import pyomo_auction as pa
from pyomo_auction.cli.main import main
from tests.plugin import models

SHIPPING = """\\* Shipping *\\
Minimize
cost: 2 a + 3 b + 4 c + 7
Subject To
plant: a + b <= 5
town: a + c = 4
port: b >= 2
Bounds
1 <= idle <= 3
End
"""
DISPATCH = "min\n a + [ 2 a^2 + 4 b^2 ] / 2\nst\n demand: a + b = 6\nend\n"
PULP = """*SENSE:Maximize
NAME m
ROWS
 N gain
 L stock
COLUMNS
    MARK 'MARKER' 'INTORG'
    x stock 2 gain 3
    MARK 'MARKER' 'INTEND'
RHS
    RHS stock 7
BOUNDS
 UP BND x 9
ENDATA
"""


def by_highs(path):
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(path))
    solver.run()
    return solver.getObjectiveValue()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("build", [lambda: models.assignment(models.costs()), models.auction])
def test_what_pyomo_writes(build, suffix, tmp_path):
    build().write(str(path := tmp_path / f"model.{suffix}"))
    (packed := tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    assert pa.solve(pa.read(packed)).objective == pytest.approx(by_highs(path), rel=1e-6)


def test_names_duals_and_the_command(tmp_path, capsys):
    (path := tmp_path / "shipping.lp").write_text(SHIPPING)
    solution = pa.solve(model := pa.read(path))
    assert solution.objective == by_highs(path) == 23
    assert solution.to_frame().values.tolist() == [["a", 3], ["b", 2], ["c", 1], ["idle", 1]]
    duals = dict(zip(solution.labels["constraint"], solution.prices, strict=True))
    assert duals == {"plant": -2, "town": 4, "port": 5} and model.variable["a"].value is None
    assert main(["solve", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == 23
    assert main(["explain", str(path)]) == 0


@pytest.mark.parametrize(("text", "objective"), [(DISPATCH, 27 + 11 / 12), (PULP, 9)])
def test_squares_and_the_sense_that_pulp_writes(text, objective, tmp_path):
    (path := tmp_path / "model").write_text(text)
    assert pa.solve(pa.read(path)).objective == pytest.approx(objective)


@pytest.mark.parametrize(
    "header",
    ["OBJSENSE MAXIMIZE", "OBJSENS\n* why\n MAX", "*SENSE:Maximize", "OBJNAME gain\nOBJSENSE MAX"],
)
def test_each_way_to_state_the_sense(header, tmp_path):
    (path := tmp_path / "model").write_text(f"NAME m\n{header}\n{PULP[PULP.index('ROWS') :]}")
    assert pa.solve(pa.read(path)).objective == 9


@pytest.mark.parametrize(("bound", "objective"), [("10E20", 9), ("2.5", 6)])
def test_any_bound_on_an_integer_variable(bound, objective, tmp_path):
    (path := tmp_path / "model").write_text(PULP.replace("UP BND x 9", f"UI BND x {bound}"))
    assert pa.solve(pa.read(path)).objective == objective


def test_bounds_do_not_widen_a_binary_variable(tmp_path):
    text = "max\n a - b + c\nst\n a - b + c <= 9\nbounds\n a <= 5\n b free\n c <= 3\n"
    (path := tmp_path / "model").write_text(text + "binary\n a b \\ not c\ngeneral\n c\nend")
    with pytest.warns(pa.InputWarning, match="a is binary"):
        assert pa.solve(pa.read(path)).objective == 4


def test_an_infeasible_file_names_its_rows(tmp_path):
    (path := tmp_path / "model").write_text(SHIPPING.replace("b >= 2", "b >= 6"))
    solution = pa.solve(pa.read(path))
    assert solution.status == "infeasible" and "plant" in str(solution.proof)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHIPPING[:-5], "cut short"),
        (SHIPPING.replace("a + c =", "a + * c ="), "HiGHS cannot read"),
        (PULP.replace("x stock", "x stocks"), "stocks"),
        (PULP.replace(" UP ", " SC "), "semi-continuous"),
        (SHIPPING.replace("port:", "plant:"), "several are called plant"),
        (PULP.replace("ROWS", "OBJNAME\n loss\nROWS"), "loss must be the first"),
        (PULP.replace("ROWS", "OBJSENSE\n -1\nROWS"), "sense is -1"),
        (PULP.replace(" x ", " name "), "name for a heading"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(text, message, tmp_path):
    (path := tmp_path / "model").write_text(text)
    with pytest.raises(ValueError, match=message):
        pa.read(path)
