import os
import subprocess
import sys
import textwrap

import pytest

from tests.conftest import ROOT


@pytest.fixture
def fresh(tmp_path):
    """Run source text in a new process, with a cache of the test's own; returns what it prints."""

    def run(source, **variables):
        environment = {
            k: v for k, v in os.environ.items() if not k.startswith(("AUCTION", "NUMBA"))
        }
        environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
        environment |= {"XDG_CACHE_HOME": str(tmp_path / "home"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "-c", textwrap.dedent(source)],
            cwd=tmp_path,
            env=environment | variables,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split() + ["compiled"] * ("compiling kernels" in done.stderr)

    return run
