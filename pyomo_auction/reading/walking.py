"""Walking an expression as the directed acyclic graph that it is: once a node, with no recursion.

Pyomo's own walkers, behind `value`, `is_fixed` and `str`, visit a shared node once for each path to
it, and the paths can be exponentially many.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pyomo.core.expr.numeric_expr import MonomialTermExpression, SumExpression
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.pyomoobject import PyomoObject

from pyomo_auction.reading.pyomo_private import term_list

# Terms. A sum this short is as quick to read again as to look up.
SHORT_SUM = 32
# Nodes and terms between two looks at the clock: some tens of milliseconds at the most.
STEPS_PER_CHECK = 10_000
# Characters of an expression in a message: a line of a terminal.
_LONGEST_QUOTE = 80
# Nodes and levels in a quote, which are enough to fill it.
_QUOTED_NODES = 80
_QUOTED_LEVELS = 12

# What `Walk.leaf` returns for a node whose arguments must be visited.
INNER: Any = object()
_UNFINISHED = object()


class Checkpoint:
    """Calls `check` at intervals during long work; it may raise to end that work."""

    def __init__(self, check: Callable[[], None] | None = None) -> None:
        self._check, self._steps = check, 0

    def after(self, steps: int) -> None:
        self._steps += steps
        if self._steps >= STEPS_PER_CHECK and self._check:
            self._steps = 0
            self._check()

    def __reduce__(self) -> tuple[Any, ...]:
        # Results hold one, and the check belongs to a solve that is over.
        return Checkpoint, ()


class Walk:
    """Gives each node a result from those of its arguments, and remembers it."""

    def __init__(self, checkpoint: Checkpoint | None = None) -> None:
        self.checkpoint = checkpoint or Checkpoint()
        self._results: dict[int, Any] = {}
        # An `id` is unique only while its object lives.
        self._alive: list[Any] = []

    def leaf(self, node: Any) -> Any:
        raise NotImplementedError

    def arguments(self, node: Any) -> Sequence[Any]:
        return node.args

    def combine(self, node: Any, arguments: Sequence[Any], results: list[Any]) -> Any:
        raise NotImplementedError

    def remember(self, node: Any, result: Any) -> None:
        self._results[id(node)] = result
        self._alive.append(node)

    def result(self, root: Any) -> Any:
        leaf, known = self.leaf, self._results
        if (result := leaf(root)) is not INNER:
            return result
        stack: list[tuple[Any, Sequence[Any], Iterator[Any], list[Any]]] = []
        arguments: Sequence[Any] = (root,)
        results: list[Any] = []
        node, pending = None, iter(arguments)
        while True:
            for argument in pending:
                if (result := leaf(argument)) is INNER:
                    result = known.get(id(argument), INNER)
                    if result is _UNFINISHED:
                        raise circular([argument, node, *(entry[0] for entry in reversed(stack))])
                    if result is INNER:
                        stack.append((node, arguments, pending, results))
                        known[id(argument)] = _UNFINISHED
                        node, arguments = argument, self.arguments(argument)
                        pending, results = iter(arguments), []
                        self.checkpoint.after(len(arguments))
                        break
                results.append(result)
            else:
                if not stack:
                    return results[0]
                self.remember(node, result := self.combine(node, arguments, results))
                node, arguments, pending, results = stack.pop()
                results.append(result)


def circular(cycle: list[Any]) -> ValueError:
    """Only a named expression can be changed after it is made, so each cycle has one."""
    named = next(node for node in cycle if node.is_named_expression_type())
    return ValueError(f"expression {named.name} is defined in terms of itself")


class RunningSums:
    """Makes plain the sharing among the sums of a loop such as `total = total + x[t]`.

    Each holds all the terms of those before it, so n of them take n squared steps to read.
    """

    def __init__(self) -> None:
        # By list of terms: the first sum met that uses it, and sums of its leading blocks.
        self._lists: dict[int, tuple[Any, list[Any], list[Any]]] = {}

    def split(self, total: Any) -> list[Any] | None:
        """A shared sum and a few terms that add up to `total`; None if it shares no terms."""
        if (count := total.nargs()) <= SHORT_SUM:
            return None
        terms = term_list(total)
        first, _, prefixes = self._lists.setdefault(id(terms), (total, terms, []))
        if first is total:
            return None
        blocks = count // SHORT_SUM
        for start in range(len(prefixes) * SHORT_SUM, blocks * SHORT_SUM, SHORT_SUM):
            prefixes.append(SumExpression(prefixes[-1:] + terms[start : start + SHORT_SUM]))
        return [prefixes[blocks - 1], *terms[blocks * SHORT_SUM : count]]


class _Ellipsis(NumericValue):
    def __str__(self) -> str:
        return "..."

    def to_string(self, *_: Any, **__: Any) -> str:
        return "..."


def quote(expression: Any) -> str:
    """The expression as Pyomo prints it, cut short if it is long."""
    nodes_left = _QUOTED_NODES

    def pruned(node: Any, depth: int) -> Any:
        nonlocal nodes_left
        nodes_left -= 1
        if not isinstance(node, PyomoObject) or not node.is_expression_type():
            return node
        if nodes_left < 0 or depth > _QUOTED_LEVELS:
            return _Ellipsis()
        if isinstance(node, SumExpression):
            terms = [pruned(t, depth + 1) for t in node.args[:_QUOTED_NODES] if nodes_left >= 0]
            return SumExpression(terms + [_Ellipsis()] * (len(terms) < node.nargs()))
        arguments = tuple(pruned(argument, depth + 1) for argument in node.args)
        if isinstance(node, MonomialTermExpression):
            return MonomialTermExpression(arguments)
        return node.create_node_with_local_data(arguments)

    text = str(pruned(expression, 0))
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."
