"""Who is a rank, and who has only inherited a rank's variables."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mpi_backend.team import launcher
from pyomo_auction.cli import main

ROOT = Path(__file__).parents[2]
HYDRA = Path(sys.executable).parent / "mpiexec.hydra"
pytestmark = pytest.mark.skipif(not Path("/proc").is_dir(), reason="needs /proc")

STEP = "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=2"
TERMINAL = "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 SLURM_PTY_WIN_ROW=50"
OPEN_MPI = "OMPI_COMM_WORLD_SIZE=3 OMPI_COMM_WORLD_RANK=1 PMIX_RANK=1"
# Skips the package's own imports, which take most of the time.
PROBE = """
import sys, types
sys.modules["mpi_backend.team"] = team = types.ModuleType("team")
team.__path__ = [{folder!r}]
from mpi_backend.team.launcher import find_launch
sys.stdout.write(f"{{find_launch().size}} ")
"""


def variables(text):
    return dict(word.split("=") for word in text.split())


@pytest.mark.parametrize(
    ("text", "rank", "size"),
    [
        ("", 0, 1),
        ("SLURM_NTASKS=4 SLURM_PROCID=0", 0, 1),
        (STEP, 2, 4),
        (f"{STEP} PMIX_RANK=2 PMIX_NAMESPACE=slurm.pmix.7.0", 2, 4),
        ("SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0", 0, 1),
        (f"{STEP} PMI_SIZE=1 PMI_FD=999", 2, 4),
        (f"{STEP} OMPI_COMM_WORLD_SIZE=1", 2, None),
        (TERMINAL, 0, 1),
        (f"{TERMINAL} PMI_SIZE=4 PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0", 0, 1),
        (f"{TERMINAL} {OPEN_MPI}", 1, 3),
        (f"{OPEN_MPI} PMI_SIZE=1 SLURM_STEP_NUM_TASKS=1", 1, 3),
        ("OMPI_COMM_WORLD_SIZE=1 PMIX_RANK=0", 0, 1),
        ("PMIX_RANK=5 PMIX_NAMESPACE=prterun-1 SLURM_STEP_NUM_TASKS=1", 5, None),
        ("PMI_PORT=localhost:1 PMI_ID=1 PMI_SIZE=1", 1, None),
        ("PMI_SIZE=2 PMI_RANK=1", 1, 2),
        ("PMI_SIZE=2 PMI_RANK=1 PMI_FD=999", 0, 1),
        ("PMI_SIZE=many", 0, 1),
    ],
)
def test_what_the_variables_say(monkeypatch, text, rank, size):
    for name, value in variables(text).items():
        monkeypatch.setenv(name, value)
    assert launcher.find_launch() == (rank, size)


@pytest.fixture
def sizes(tmp_path):
    """Run a shell command, in which `$PROBE` prints the size that it finds."""
    (tmp_path / "probe.py").write_text(PROBE.format(folder=str(ROOT / "mpi_backend" / "team")))
    (tmp_path / "wrapper.py").write_text("import subprocess, sys; subprocess.run(sys.argv[1:])")
    (tmp_path / "wrapper.sh").write_text("$PROBE; true")
    (tmp_path / "slurm_script").write_text("$PROBE; true")
    # Stands in for Slurm's daemon, which is known by its name.
    shutil.copy(shutil.which("sh"), tmp_path / "slurmstepd")

    def run(command, outer=""):
        python = f"{sys.executable} -S"
        named = {"PYTHON": python, "PROBE": f"{python} probe.py", "PYTHONPATH": str(ROOT)}
        environment = {**os.environ, **named, **variables(outer), "MPIEXEC_TIMEOUT": "60"}
        options = {"cwd": tmp_path, "env": environment, "stdin": subprocess.DEVNULL, "timeout": 90}
        return subprocess.check_output(command, shell=True, text=True, **options).split()

    return run


def python_runs(source):
    return "$PYTHON -c " + shlex.quote(f"import os, subprocess, sys; {source}")


CHILD = python_runs("subprocess.run(os.environ['PROBE'].split())")


def test_the_tasks_of_srun_and_what_they_start(sizes):
    def srun(step, command):
        return sizes(f"./slurmstepd -c {shlex.quote(f'{step} {command}; true')}")

    for step in (STEP, TERMINAL):
        assert srun(step, "$PROBE") == srun(step, "sh wrapper.sh") == ["4"]
    assert srun(STEP, "$PYTHON wrapper.py $PROBE") == ["4"]
    assert srun(STEP, CHILD) == srun(TERMINAL, "sh ./slurm_script") == ["1"]
    # A shell that reads its commands as they come, where Slurm has set up MPI for four.
    assert srun(f"{TERMINAL} PMI_SIZE=4", "sh -s < wrapper.sh") == ["1"]


@pytest.mark.mpi
@pytest.mark.skipif(
    not HYDRA.exists() or "MPI4PY_LIBMPI" in os.environ, reason="needs MPICH and its launcher"
)
@pytest.mark.parametrize(("flag", "size"), [("", "2"), ("-pmi-port", "None")])
def test_the_ranks_of_mpiexec_and_what_they_start(sizes, flag, size):
    mpiexec = f"{HYDRA} {flag} -n 2"
    assert sizes(f"{mpiexec} $PROBE", TERMINAL) == [size] * 2
    assert sizes(f"{mpiexec} timeout 60 sh wrapper.sh", "PMI_SIZE=1") == [size] * 2
    assert sizes(f"{mpiexec} {CHILD}") == ["1"] * 2
    started = "import site; site.main(); from mpi4py import MPI; os.system('$PROBE')"
    assert sizes(f"{mpiexec} {python_runs(started)}") == ["1"] * 2
    if flag:
        assert sizes(f"{mpiexec} $PYTHON wrapper.py $PROBE") == [size] * 2
    else:
        handing_down = python_runs("subprocess.run(os.environ['PROBE'].split(), close_fds=False)")
        assert sizes(f"{mpiexec} {handing_down}") == [size] * 2
        assert sizes(f"{HYDRA} -n 1 $PROBE", STEP) == ["1"]
        assert sizes(f"{HYDRA} -n 1 $PROBE", OPEN_MPI) == ["None"]


@pytest.mark.parametrize("rank", [0, 1])
def test_help_forms_no_team_and_one_rank_prints_it(monkeypatch, capsys, rank):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    monkeypatch.setenv("OMPI_COMM_WORLD_RANK", str(rank))
    monkeypatch.delattr(main, "join")
    assert main.main(["solve", "--help"]) == 0
    assert ("usage" in capsys.readouterr().out) == (rank == 0)
