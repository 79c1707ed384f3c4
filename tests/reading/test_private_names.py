"""What happens when a library no longer has a private name that we use."""

import subprocess
import sys

import networkx as nx
import pyomo.environ as pyo
import pytest
from pyomo.core.staleflag import StaleFlagManager

import pyomo_auction as pa
from pyomo_auction.graphs import lazy, networkx_private
from pyomo_auction.reading import pyomo_private


class PublicOnly:
    """An object with all its private attributes gone."""

    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.inner, name)


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(1, 4))
    return m


@pytest.mark.parametrize("view", [lambda each: each, PublicOnly])
def test_pyomo(m, view):
    x, y, z = m.x.values()
    for node, numbers, result in [
        (x / y, [3, 4], 0.75),
        (x + y + z, [1, 2, 4], 7),
        (pyo.sqrt(x), [9], 3),
        (x < y, [2, 2], False),
        (pyo.Expr_if(x >= y, x, z), [False, 1, 5], 5),
    ]:
        assert pyomo_private.apply_operation(view(node), numbers) == result
    assert list(map(id, pyomo_private.term_list(view(x + y + z)))) == list(map(id, (x, y, z)))
    assert pyomo_private.stated_bounds([view(x), view(y)]) == [[1, 1], [4, 4]]
    y.fix(2)
    assert pyomo_private.fixed_flags([view(x), view(y)]) == [False, True]
    assert pyomo_private.domains_of([view(x)])[0] is pyo.Reals


def test_running_sums_share_a_list_in_this_pyomo(m):
    total = m.x[0] + m.x[1]
    assert pyomo_private.term_list(total) is pyomo_private.term_list(total + m.x[2])


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
def test_the_layout_of_a_networkx_graph(kind):
    class Changed(kind):
        def __init__(self):
            super().__init__()
            self._edge_index = {}

    assert networkx_private.has_known_layout(kind)
    assert not networkx_private.has_known_layout(Changed)


def test_a_graph_of_unknown_layout_is_filled_at_once(monkeypatch):
    for kind in lazy.LazyGraph.__subclasses__():
        monkeypatch.setattr(kind, "_can_wait", False)
    graph = lazy.lazy_graph(pa.Assignment([[4, 1], [2, 6]]))
    assert not isinstance(graph, lazy.LazyGraph) and nx.is_frozen(graph)
    assert pa.solve(graph).objective == 3


def test_signals_are_caught_through_the_public_module():
    source = """
import signal, sys
sys.modules["_signal"] = None
from mpi_backend.process.signals import catching_signals
with catching_signals() as interruption:
    signal.raise_signal(signal.SIGINT)
assert interruption.is_set() and signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""
    subprocess.run([sys.executable, "-c", source], check=True, timeout=100)


def test_values_set_in_bulk_are_fresh_as_with_set_value():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(4), initialize=9), pyo.Var()
    StaleFlagManager.mark_all_as_stale()
    pyomo_private.set_values([(m.x[0], 1), (m.y, 2.5), (m.x[1], 0), (m.x[2], -3.0)])
    assert [each.value for each in (*m.x.values(), m.y)] == [1, 0, -3.0, 9, 2.5]
    assert [each.stale for each in (*m.x.values(), m.y)] == [False, False, False, True, False]
