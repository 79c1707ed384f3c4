"""The cache never hands out the wrong code, and a cache that fails costs only time."""

import importlib
import os
import pkgutil

import pytest

import mpi_backend
import pyomo_auction
from mpi_backend.jit import cache, lowering
from mpi_backend.jit.kernels import Kernel
from mpi_backend.jit.references import INTRINSICS

SOURCE = """
from typing import NamedTuple
import numpy as np
from mpi_backend.jit import helper, kernel
from mpi_backend.jit.lanes import count_bits as bits

FACTOR, TABLE = 2, np.array([0, 0])

class Pair(NamedTuple):
    first: int
    second: int

@helper
def scaled(pair):
    return FACTOR * pair.first + TABLE[1] + bits(0)

@kernel
def outer(pair):
    return scaled(pair)
"""
CALL = "import sample; print(sample.outer(sample.Pair(3, 4)))"


def digest(source):
    exec(source, scope := {"__name__": "sample"})
    return scope["outer"].digest


@pytest.fixture
def sample(tmp_path, fresh):
    def run(source=SOURCE, before=""):
        (tmp_path / "sample.py").write_text(source)
        return fresh(f"{before}\n{CALL}", AUCTION_COMPILE="1")

    return run


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 2,", "= 3,"),
        ("= 2,", "= 2.0,"),
        ("[0, 0]", "[0, 1]"),
        ("pair.first +", "pair.first -"),
        ("pair.first", "pair.second"),
        ("count_bits", "lowest_bit"),
        ("@helper", "@kernel"),
    ],
)
def test_the_key_changes_with_anything_that_a_kernel_reaches(old, new):
    assert digest(SOURCE.replace(old, new)) != digest(SOURCE)


def test_the_key_ignores_comments():
    assert digest(SOURCE.replace("    return F", '    """Why."""\n\n    return F')) == digest(
        SOURCE
    )


def test_a_reference_that_the_key_cannot_follow_is_refused():
    with pytest.raises(TypeError, match="would not notice"):
        digest(SOURCE.replace("FACTOR *", "os.EX_OK *") + "import os")


def test_every_kernel_has_a_key_and_every_intrinsic_its_code():
    kernels = [
        value
        for package in (mpi_backend, pyomo_auction)
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        if not found.name.endswith("__main__") and ".team." not in found.name
        for value in vars(importlib.import_module(found.name)).values()
        if isinstance(value, Kernel)
    ]
    assert len({each.digest for each in kernels}) == len(set(kernels)) > 100
    assert all(hasattr(lowering, body.__name__) for body in INTRINSICS)


def test_code_is_reused_until_it_changes_or_is_damaged(sample, tmp_path):
    assert sample() == ["6", "compiled"]
    assert sample() == ["6"]
    assert sample(SOURCE.replace("= 2,", "= 5,")) == ["15", "compiled"]
    for entry in tmp_path.rglob("*.nbc"):
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 1
        entry.write_bytes(content)
    assert sample() == ["6", "compiled"]


def test_the_order_of_an_arguments_fields_is_part_of_the_key(sample):
    plain = SOURCE.replace("return scaled(pair)", "return pair.first")
    swapped = plain.replace("first: int\n    second", "second: int\n    first")
    assert (sample(plain)[0], sample(swapped)[0]) == ("3", "4")


def test_a_cache_that_cannot_be_written_costs_only_time(sample, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (512, 512))"
    assert sample(before=full) == ["6", "compiled"]
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_read_only_cache_is_read(sample, tmp_path):
    sample()
    # Permissions would not stop root.
    read_only = f"""
import sys
def refuse(event, arguments):
    if event == "open" and {str(tmp_path / "cache")!r} in str(arguments[0]) and arguments[2] & 3:
        raise PermissionError
sys.addaudithook(refuse)"""
    assert sample(before=read_only) == ["6"]
    assert sample(SOURCE.replace("= 2,", "= 5,"), read_only) == ["15", "compiled"]
    assert len(list((tmp_path / "home").rglob("*.nbc"))) == 1


def test_numba_without_the_private_names_still_compiles(sample, tmp_path):
    gone = "from mpi_backend.jit import numba_private; numba_private._name = lambda *_: {}[0]"
    assert sample(before=gone) == ["6", "compiled"]
    assert not list(tmp_path.rglob("*.nbc"))


def test_only_our_own_unused_files_are_pruned(tmp_path):
    (tmp_path / "mpi_backend.flow-1234").mkdir()
    for name in ("old.nbc", "new.nbc", "notes.txt", "mpi_backend.flow-1234/a.nbc"):
        (tmp_path / name).touch()
    for name in ("old.nbc", "notes.txt", "mpi_backend.flow-1234"):
        os.utime(tmp_path / name, (1e9, 1e9))
    cache._prune(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new.nbc", "notes.txt"]
