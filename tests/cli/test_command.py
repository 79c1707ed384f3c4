import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_auction as pa
from mpi_backend.options import OPTION_NAMES
from pyomo_auction.cli.arguments import SOLVING
from pyomo_auction.cli.main import main
from tests.conftest import ROOT

MODEL = """
import pyomo.environ as pyo
print("building")
model = pyo.ConcreteModel()
model.x = pyo.Var(["a", "b"], domain=pyo.Binary)
model.one = pyo.Constraint(expr=model.x["a"] + {weight} * model.x["b"] <= {most})
model.gain = pyo.Objective(expr=2 * model.x["a"] + 3 * model.x["b"], sense=pyo.maximize)
"""
FILES = {
    "costs.csv": ",cook,=wash\nZoë,4,1\n007,2,6\n",
    "crowded.csv": ",cook,wash\nAnn,4,\nBo,2,\n",
    "bids.csv": "bidder,bundle,price\nAnn,A,6\nAnn,C,1\nBo,B,5\nCy,A+B,8\n",
    "roads.csv": "from,to,length\na,b,1\nb,c,1\na,c,3\n",
    "mills.csv": ",Rome,supply\nmill,1,3\nmine,2,2\ndemand,4,\n",
    "cycle.gr": "p sp 2 2\na 1 2 1\na 2 1 -2\n",
    "model.py": MODEL.format(weight=1, most=1),
    "knapsack.py": MODEL.format(weight=2.5, most=3),
    "signs.py": MODEL.format(weight=2.5, most=3)
    + 'model.two = pyo.Constraint(expr=2 * model.x["a"] <= 3 * model.x["b"] + 1)',
    "broken.py": "\n1 / 0\n",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")

    def run_line(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return run_line


def test_text(run):
    code, out, _ = run("solve costs.csv")
    assert code == 0 and "objective: 3\n" in out and out.endswith("Zoë  =wash\n007  cook\n")


@pytest.mark.parametrize(
    ("line", "objective", "first"),
    [
        ("costs.csv --maximize --tee", 10, {"row": "Zoë", "column": "cook"}),
        ("roads.csv --source a --target c", 2, {"from": "a", "to": "b", "flow": 1}),
        ("mills.csv", 5, {"source": "mill", "sink": "Rome", "amount": 3}),
        ("bids.csv --xor", 11, {"bidder": "Ann", "bundle": ["A"], "price": 6, "share": 1}),
        ("model.py --tee --time-limit 99", 3, {"variable": "x[b]", "value": 1}),
    ],
)
def test_json_is_all_that_is_printed(run, line, objective, first):
    code, out, _ = run(f"solve {line} --json")
    report = json.loads(out)
    assert (code, report["version"], report["status"]) == (0, 1, "optimal")
    assert (report["objective"], report["answer"][0]) == (objective, first)


def test_csv_keeps_labels_as_text(run):
    assert run("solve costs.csv -o out.csv")[0] == 0
    assert Path("out.csv").read_text("utf-8") == "\ufeffrow,column\nZoë,'=wash\n'007,cook\n"


def test_payments_can_be_summed(run):
    assert run("solve bids.csv --payments -o -")[1].splitlines() == [
        "bidder,bundle,price,share,payment,approximate",
        "Ann,A,6,1,3,False",
        "Ann,C,1,1,0,False",
        "Bo,B,5,1,2,False",
    ]


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("", 0, "usage"),
        ("solve --help", 0, "--time-limit"),
        ("solve", 2, "required"),
        ("solve absent.csv", 2, "absent.csv: No such file"),
        ("solve costs.csv --time_limit 3", 2, "did you mean '--time-limit'"),
        ("solve costs.csv --threads 0", 2, "at least 1"),
        ("solve costs.csv --format dimacs --json", 2, '"error": "costs.csv: there is no problem'),
        ("solve costs.csv -o costs.csv", 2, "would replace the input"),
        ("solve costs.csv -o absent/out.csv", 2, "folder is missing"),
        ("solve costs.csv --payments", 2, "named bidders"),
        ("solve broken.py", 2, "line 2: ZeroDivisionError"),
        ("solve crowded.csv", 3, "Ann, Bo"),
        ("solve cycle.gr", 4, "unbounded"),
        ("solve signs.py", 7, "without constraint two"),
        ("explain signs.py", 7, "without constraint two"),
        ("solve knapsack.py", 0, "objective: 3"),
        ("explain model.py", 0, "structure: "),
        ("explain cycle.gr", 0, "source: 1\ntarget: 2"),
        ("generate L2 5 5 -o x", 2, "unknown family"),
        ("generate L3 5 -o x", 2, "goods and bids"),
        ("generate L3 9 5 --degree 2 -o x", 2, "does not apply"),
        ("info --json", 0, '"numba"'),
    ],
)
def test_exit_codes(run, line, code, words):
    found, out, err = run(line)
    assert found == code and words in out + err


def test_a_limit_has_its_own_codes(run):
    run("generate arbitrary 60 400 -o hard.txt")
    assert run("solve hard.txt --iteration-limit 30")[0] == 5
    run("generate assignment 300 --kind product -o hard.npy")
    assert run("solve hard.npy --time-limit 0")[0] == 6


def test_no_answer_leaves_the_output_alone(run):
    assert run("solve crowded.csv -o costs.csv")[0] == 3
    assert Path("costs.csv").read_text("utf-8") == FILES["costs.csv"]


@pytest.mark.parametrize(
    "family", ["assignment", "transport", "min-cost-flow", "max-flow", "shortest-path"]
)
def test_a_generated_file_has_the_generators_optimum(run, family):
    assert run(f"generate {family} 6 20 --seed 3 -o made.gz")[0] == 0
    expected = pa.solve(getattr(pa.generators, family.replace("-", "_"))(6, 20, 3)).objective
    assert json.loads(run("solve made.gz --json")[1])["objective"] == expected


def test_every_option_that_can_be_typed_is_a_flag():
    assert set(OPTION_NAMES) - set(SOLVING) == {"warm_start", "sharded"}


def test_warmup_leaves_nothing_to_compile(run):
    assert run("warmup")[0] == 0
    run("generate regions 64 300 -o made.txt")
    for name in ("costs.csv", "mills.csv", "made.txt", "cycle.gr"):
        command = [sys.executable, "-m", "pyomo_auction", "solve", name]
        env = {**os.environ, "PYTHONPATH": str(ROOT)}
        done = subprocess.run(command, capture_output=True, text=True, env=env, timeout=200)
        assert "status: " in done.stdout and "compiling" not in done.stderr, name


def test_under_a_launcher_one_rank_speaks(run, launch):
    done = launch(
        2,
        """
        from pyomo_auction.cli.main import main
        for line, code in [
            ("solve costs.csv --json -o out.csv", 0),
            ("solve bids.csv --payments --json", 0),
            ("solve model.py --json", 0),
            ("solve crowded.csv --json", 3),
            ("solve absent.csv --json", 2),
            ("solve costs.csv -o absent/out.csv --json", 2),
            ("solve --json", 2),
            ("solve signs.py --json", 7),
            ("generate L3 9 5 -o made.txt --json", 0),
            ("info --json", 0),
        ]:
            assert main(line.split()) == code, line
        """,
    )
    reports = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(reports) == 10 and reports[-1]["ranks"] == 2
    assert [report["objective"] for report in reports[:3]] == [3, 12, 3]
    assert done.stderr.count("No such file") == 1 and len(pa.read("made.txt").price) == 5
