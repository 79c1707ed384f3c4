import gc
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent

# Small instances stand for large ones here; tests/jit covers plain Python.
os.environ.setdefault("AUCTION_COMPILE", "1")

# A background job starts with Ctrl-C ignored, and would hand that on to the ranks it launches.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "launch" in item.fixturenames:
            item.add_marker("mpi")


def pytest_collection_finish():
    """Spare the garbage collector the libraries and the tests, which stay to the end."""
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark files, which the project does not ship."""
    folder = Path(os.environ.get("AUCTION_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no benchmark data; set AUCTION_DATA")
    return folder


@pytest.fixture
def launch(tmp_path):
    """Run source text on real ranks, and return the finished process.

    Unless `preload` is off, NumPy has been imported by the time the text runs.
    """

    def run(ranks, source, *, timeout=300, check=True, env=None, preload=True):
        script = tmp_path / "script.py"
        script.write_text(textwrap.dedent(source))
        mpiexec = os.environ.get("AUCTION_MPIEXEC", str(Path(sys.executable).parent / "mpiexec"))
        # With -m mpi4py, a failed assertion on one rank ends them all.
        command = [*mpiexec.split(), "-n", str(ranks), sys.executable, "-m", "mpi4py"]
        command += ["-m", "tests.rank", str(script), *["--preload"] * preload]
        environment = {**os.environ, "PYTHONPATH": str(ROOT), **(env or {})}
        environment["MPIEXEC_TIMEOUT"] = str(timeout)
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=timeout + 10,
            env=environment,
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
        )
        assert not check or done.returncode == 0, done.stdout + done.stderr
        return done

    return run
