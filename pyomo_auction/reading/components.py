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


def read_components(model: Any) -> tuple[Any, list[Any]]:
    """The objective or None, and the constraints; raises unless they are all that is asked for."""
    if not isinstance(model, BlockData | IBlock):
        raise TypeError(f"expected a Pyomo model or block, not {type(model).__name__}")
    if isinstance(model, BlockData) and not model.parent_component().is_constructed():
        raise ValueError(f"model {model.name} is abstract; solve its create_instance(data)")
    if not model.active:
        raise ValueError(f"block {model.name} is deactivated")
    contents = _Contents(model)
    for kind in sorted(contents.kinds, key=lambda kind: kind.__name__):
        if kind.__name__ not in _UNDERSTOOD and (found := active(model, kind)):
            raise UnsupportedModelError(
                f"{found[0].name} is an active {kind.__name__}; "
                "only linear constraints and one objective are supported"
            )
    for suffix in contents.active(base.Suffix):
        if suffix.local_name == "sosno" and len(suffix):
            raise UnsupportedModelError(f"suffix {suffix.name} declares SOS constraints")
    return _only(contents.active(base.Objective)), contents.active(base.Constraint)


class _Contents:
    """The active components by kind, from one walk over the blocks in place of one a kind."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self.kinds: dict[type, list[Any]] = {}
        if isinstance(model, IBlock):
            self.kinds = {kind: [] for kind in model.collect_ctypes(active=True)}
            return
        for component in model.component_objects(active=True):
            self.kinds.setdefault(component.ctype, []).append(component)

    def active(self, kind: type) -> list[Any]:
        components = self.kinds.get(kind, [])
        if isinstance(self._model, IBlock):
            return active(self._model, kind)
        if kind is base.Suffix:
            return components
        # Pyomo sees to it that a member which is also reached by a reference counts once.
        if any(component.is_reference() for component in components):
            return active(self._model, kind)
        groups = (each.values() if each.is_indexed() else [each] * len(each) for each in components)
        return [member for group in groups for member in group if member.active]


def only_objective(model: Any) -> Any:
    """The active objective, or None."""
    return _only(active(model, base.Objective))


def _only(objectives: list[Any]) -> Any:
    if len(objectives) > 1:
        first, second = objectives[:2]
        raise UnsupportedModelError(
            f"objectives {first.name} and {second.name} are both active; deactivate one"
        )
    return objectives[0] if objectives else None


def maximizes(objective: Any) -> bool:
    return objective is not None and objective.sense == base.maximize
