"""The cache of compiled kernels never hands out the wrong code."""

import importlib
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import mpi_backend
from mpi_backend.jit import cache

ROOT = Path(__file__).parent.parent


def test_the_key_of_a_module_covers_every_kernel_that_it_can_call():
    pairs = set()
    for found in pkgutil.walk_packages(mpi_backend.__path__, "mpi_backend."):
        if "jit import" in (cache._read(found.name) or [""])[0]:
            for value in vars(importlib.import_module(found.name)).values():
                if hasattr(value, "py_func"):
                    pairs.add((found.name, value.py_func.__module__))
    assert ("mpi_backend.pairs.rows", "mpi_backend.pairs.tree") in pairs
    assert not [pair for pair in pairs if pair[1] not in cache._sources(pair[0])]


def test_a_compile_that_is_killed_leaves_a_sound_cache(tmp_path):
    """Between the runs the kernel's file is touched, as an install of the same version would."""
    (module := tmp_path / "doubling.py").write_text(
        "from mpi_backend.jit import kernel\n@kernel\ndef double(x): return x[0] * 2\n"
    )
    kill = "import numba; numba.core.caching.IndexDataCacheFile._save_data = lambda *_: exit()"

    def run(kind, before=""):
        call = f"print(doubling.double(np.ones(1, {kind})))"
        source = "\n".join(["import numpy as np, doubling", before, call])
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-c", source]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, timeout=120)

    assert run("int").stdout.strip() == b"2"
    os.utime(module, (1e9, 1e9))
    assert run("float", kill).stdout == b""
    assert run("float").stdout.strip() == b"2.0"
    for entry in tmp_path.rglob("*.nbc"):
        entry.write_bytes(entry.read_bytes()[:100])
    assert run("float").stdout.strip() == b"2.0"
