"""Every private name of Pyomo that we use, each with a slower way round if it is missing."""

from __future__ import annotations

from collections.abc import Iterable
from operator import attrgetter
from typing import Any

from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import value


def apply_operation(node: Any, numbers: list[Any]) -> Any:
    """The node's operation on these numbers in place of its arguments."""
    if apply := getattr(node, "_apply_operation", None):
        return apply(numbers)
    return value(node.create_node_with_local_data(tuple(numbers)))


def term_list(total: Any) -> list[Any]:
    """A list that begins with the terms of a sum. Pyomo lets `s` and `s + x` share one."""
    # The second name is that of Pyomo 6.10.
    terms = getattr(total, "_args", None) or getattr(total, "_args_", None)
    return terms if isinstance(terms, list) else list(total.args)


def stated_bounds(variables: list[Any]) -> list[list[Any]]:
    """The lower and the upper bounds, not evaluated, and with or without those of the domain."""
    try:
        return [[each._lb for each in variables], [each._ub for each in variables]]
    except AttributeError:
        return [list(map(attrgetter(name), variables)) for name in ("lower", "upper")]


def domains_of(variables: list[Any]) -> list[Any]:
    """None for a kernel variable. The public property takes five times as long."""
    try:
        return [each._domain for each in variables]
    except AttributeError:
        return [getattr(each, "domain", None) for each in variables]


def fixed_flags(variables: list[Any]) -> list[Any]:
    try:
        return [each._fixed for each in variables]
    except AttributeError:
        return [each.fixed for each in variables]


def set_values(pairs: Iterable[tuple[Any, Any]]) -> None:
    """Give variables plain numbers, unchecked. `set_value` takes four times as long."""
    fresh = None
    for variable, number in pairs:
        if type(variable) is not VarData:
            variable.set_value(number, True)
        elif fresh is not None:
            variable._value, variable._stale = number, fresh
        else:
            # The first one shows whether Pyomo still keeps values in these two slots.
            variable.set_value(number, True)
            if getattr(variable, "_value", None) is number:
                fresh = getattr(variable, "_stale", None)


def label_by_name(solution: Any) -> None:
    """Tell `load_from` that a solution's labels are names, and not component identifiers.

    A version of Pyomo that no longer looks for this attribute ignores it.
    """
    solution._cuid = False
