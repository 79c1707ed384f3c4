"""An instance is the same, bit for bit, whether its kernels run compiled or as plain Python."""

import pytest

from mpi_backend.jit.policy import Policy
from pyomo_auction import generators


def contents(name):
    if name == "search":
        return [generators.search(30, 6, 5, seed=3).sink.tobytes()]
    # With this many goods, a pair of them no longer fits in 32 bits.
    goods = 70_000 if name == "arbitrary-upv" else 36
    auction = generators.cats(name, goods, 60, seed=3)
    arrays = auction.price, auction.bundles.indptr, auction.bundles.indices
    return [array.tobytes() for array in arrays]


@pytest.mark.parametrize(
    "name", ["arbitrary-upv", "arbitrary-npv", "regions-npv", "paths", "L4", "search"]
)
def test_both_ways_agree(name, monkeypatch):
    monkeypatch.setattr(Policy, "always", True)
    monkeypatch.setattr(Policy, "never", False)
    compiled = contents(name)
    monkeypatch.setattr(Policy, "never", True)
    assert contents(name) == compiled
