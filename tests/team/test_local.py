"""`ranks=N` from a plain process."""

import contextlib
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.local import pool
from tests.flow.cases import CHECKS

pytestmark = [pytest.mark.mpi, pytest.mark.skipif(not Path("/proc").is_dir(), reason="needs /proc")]


@pytest.fixture(autouse=True, scope="module")
def no_workers_left():
    """Tests share the workers, unless they are about starting them."""
    yield
    pool.stop_workers()


def workers_under(pid):
    children = [
        int(child)
        for listing in Path(f"/proc/{pid}/task").glob("*/children")
        for child in listing.read_text().split()
    ]
    found = [worker for child in children for worker in workers_under(child)]
    command = Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")
    return [pid] if command[1:4] == [b"-P", b"-m", b"mpi_backend.worker"] else found


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def endless_auction():
    rng = np.random.default_rng(0)
    return pa.Packing(rng.random(5000), rng.integers(0, 500, (5000, 8)).tolist())


def test_workers_solve_every_kind_and_are_kept():
    pa.solve(pa.Assignment([[1]]), ranks=2)
    workers = workers_under(os.getpid())
    for check in CHECKS.values():
        for seed in range(10):
            assert check(seed, ranks=2)[1].stats["ranks"] == 2
    assert len(workers) == 2
    assert workers_under(os.getpid()) == workers


def test_labels_and_errors_come_back():
    problem = pa.Assignment([[1, np.inf], [2, np.inf]])._labelled(row="ab", column="xy")
    assert "[a, b]" in str(pa.solve(problem, ranks=2).proof)
    with pytest.raises(ValueError, match="overflow"):
        pa.solve(pa.MinCostFlow([0], [1], [1], [2**62, -(2**62)]), ranks=2)


def test_the_certificate_of_a_variant_comes_back():
    problem = pa.Assignment([[1, np.inf], [2, np.inf]], partial=True)
    pa.verify(problem, solution := pa.solve(problem, ranks=2))
    assert solution.stats["cover"].columns.tolist() == [0]


def test_ctrl_c_returns_the_best_so_far():
    problem = endless_auction()
    pa.solve(problem, ranks=2, time_limit=1)
    threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
    solution = pa.solve(problem, ranks=2)
    assert solution.status == "interrupted"
    pa.verify(problem, solution)


def test_a_dead_worker_is_an_error_and_is_replaced():
    pa.solve(pa.Assignment([[1]]), ranks=2)
    threading.Timer(1, os.kill, (workers_under(os.getpid())[1], signal.SIGKILL)).start()
    with pytest.raises(pa.TeamError, match="died"):
        pa.solve(endless_auction(), ranks=2)
    assert pa.solve(pa.Assignment([[7]]), ranks=2).objective == 7


def test_busy_workers_end_when_their_parent_is_killed():
    source = (
        "import pyomo_auction as pa; from tests.team.test_local import endless_auction\n"
        "pa.solve(pa.Assignment([[1]]), ranks=2); print(flush=True)\n"
        "pa.solve(endless_auction(), ranks=2)"
    )
    root = Path(__file__).parents[2]
    with subprocess.Popen(
        [sys.executable, "-c", source], stdout=subprocess.PIPE, cwd=root
    ) as parent:
        parent.stdout.readline()
        workers = workers_under(parent.pid)
        time.sleep(0.5)
        parent.kill()
    deadline = time.monotonic() + 60
    while any(map(alive, workers)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert len(workers) == 2
    assert not any(map(alive, workers))


def test_a_long_temporary_folder_and_many_open_files(monkeypatch, tmp_path):
    pool.stop_workers()
    (folder := tmp_path / ("x" * 120)).mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    with contextlib.ExitStack() as stack:
        for _ in range(1030):
            stack.enter_context(open(os.devnull))
        for cost in (7, 8):
            assert pa.solve(pa.Assignment([[cost]]), ranks=2).objective == cost


def mock_launch(monkeypatch, tmp_path, name, variables):
    """The arguments and the environment that a launcher is given; it starts nothing."""
    pool.stop_workers()
    launcher, record = tmp_path / name, tmp_path / "record.json"
    launcher.write_text(
        f"#!{sys.executable}\nimport json, os, sys\n"
        f"json.dump([sys.argv[1:], dict(os.environ)], open({str(record)!r}, 'w'))"
    )
    launcher.chmod(0o755)
    for variable, value in {**variables, "AUCTION_MPIEXEC": str(launcher)}.items():
        monkeypatch.setenv(variable, value)
    with pytest.raises(pa.TeamError, match="did not start"):
        pa.solve(pa.Assignment([[1]]), ranks=2)
    return json.loads(record.read_text())


def test_the_launcher_hears_of_no_other_host(monkeypatch, tmp_path):
    names = """SLURM_JOB_NODELIST SLURM_NODELIST SLURM_JOBID PBS_NODEFILE PBS_JOBID LSB_MCPU_HOSTS
        PE_HOSTFILE LOADL_HOSTFILE COBALT_NODEFILE HYDRA_HOST_FILE HYDRA_BOOTSTRAP HYDRA_RMK
        I_MPI_HYDRA_HOST_FILE OMPI_MCA_orte_default_hostfile PRTE_MCA_prte_default_hostfile
        OMPI_MCA_orte_default_dash_host OMPI_MCA_plm PMI_FD PMIX_SERVER_URI4"""
    tuning = {"OMPI_MCA_btl": "self,vader", "I_MPI_FABRICS": "shm", "PMIX_MCA_gds": "hash"}
    variables = dict.fromkeys(names.split(), "elsewhere.invalid") | tuning
    _, environment = mock_launch(monkeypatch, tmp_path, "mpiexec", variables)
    assert "elsewhere.invalid" not in environment.values()
    assert environment.items() >= (tuning | {"HYDRA_LAUNCHER": "fork"}).items()


def test_srun_keeps_its_allocation_and_is_told_this_host(monkeypatch, tmp_path):
    variables = {"SLURM_JOB_ID": "7", "SLURMD_NODENAME": "here.invalid"}
    arguments, environment = mock_launch(monkeypatch, tmp_path, "srun", variables)
    assert arguments[:2] == ["--nodes=1", "--nodelist=here.invalid"]
    assert environment["SLURM_JOB_ID"] == "7"


def test_a_launcher_that_fails_is_an_error(monkeypatch):
    pool.stop_workers()
    monkeypatch.setenv("AUCTION_MPIEXEC", "false")
    with pytest.raises(pa.TeamError, match="did not start"):
        pa.solve(pa.Assignment([[1]]), ranks=2)
