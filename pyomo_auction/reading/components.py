"""The active parts of a model, in the algebraic or the kernel library."""

from __future__ import annotations

from typing import Any

from pyomo.core import base
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.suffix import ISuffix

from pyomo_auction.errors import UnsupportedModelError

_KERNEL_KINDS = {base.Constraint: IConstraint, base.Objective: IObjective, base.Suffix: ISuffix}

# Kinds that are read, or that restrict nothing by themselves. Every other kind is refused.
_UNDERSTOOD = frozenset(
    {"Block", "Constraint", "Objective", "Var", "BooleanVar", "Param", "Expression", "Suffix"}
    | {"Set", "SetOf", "RangeSet", "ContinuousSet", "BuildAction", "BuildCheck"}
    | {"ExternalFunction", "Port", "Connector"}
    | {"IBlock", "IConstraint", "IObjective", "IVariable", "IParameter", "IExpression", "ISuffix"}
)


def active(model: Any, kind: type) -> list[Any]:
    """The active constraints, objectives or suffixes, those of sub-blocks included."""
    if isinstance(model, IBlock):
        return list(model.components(ctype=_KERNEL_KINDS.get(kind, kind), active=True))
    if kind is base.Suffix:
        return list(model.component_objects(kind, active=True))
    return list(model.component_data_objects(kind, active=True))


def enclosing_blocks(component: Any) -> list[Any]:
    """From the component's own block outwards, with the containers of a kernel model."""
    blocks = []
    is_kernel = not hasattr(component, "parent_block")
    while (component := component.parent if is_kernel else component.parent_block()) is not None:
        blocks.append(component)
    return blocks


def require_readable(model: Any) -> None:
    """Raise unless rows and one objective say all that the model asks for."""
    if not isinstance(model, BlockData | IBlock):
        raise TypeError(f"expected a Pyomo model or block, not {type(model).__name__}")
    if isinstance(model, BlockData) and not model.parent_component().is_constructed():
        raise ValueError(f"model {model.name} is abstract; solve its create_instance(data)")
    if not model.active:
        raise ValueError(f"block {model.name} is deactivated")
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: kind.__name__):
        if kind.__name__ not in _UNDERSTOOD and (found := active(model, kind)):
            raise UnsupportedModelError(
                f"{found[0].name} is an active {kind.__name__}; "
                "only linear constraints and one objective are supported"
            )
    for suffix in active(model, base.Suffix):
        if suffix.local_name == "sosno" and len(suffix):
            raise UnsupportedModelError(f"suffix {suffix.name} declares SOS constraints")


def only_objective(model: Any) -> Any:
    """The active objective, or None."""
    objectives = active(model, base.Objective)
    if len(objectives) > 1:
        first, second = objectives[:2]
        raise UnsupportedModelError(
            f"objectives {first.name} and {second.name} are both active; deactivate one"
        )
    return objectives[0] if objectives else None


def maximizes(objective: Any) -> bool:
    return objective is not None and objective.sense == base.maximize
