"""Putting an outcome into the model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.base import Suffix
from pyomo.core.staleflag import StaleFlagManager

from pyomo_auction.plugin.outcome import Outcome
from pyomo_auction.reading.components import active, enclosing_blocks
from pyomo_auction.reading.pyomo_private import set_values

Pairs = Iterable[tuple[Any, Any]]
# Pyomo 6.10.0 has older names for the base class and for `get_vars`.
_Base: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


class Loader(_Base):
    """Integral values are Python ints.

    As in Pyomo's HiGHS interface, a fixed variable that the model uses is a constant: it is part of
    the solution at its own value, with a reduced cost of zero.
    """

    def __init__(self, model: Any, outcome: Outcome) -> None:
        self._model, self._outcome = model, outcome

    def get_number_of_solutions(self) -> int:
        return int(self._outcome.values is not None)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is None:
            set_values(self._all_values())
        else:
            for variable, value in self.get_vars(vars_to_load).items():
                variable.set_value(value, True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if vars_to_load is None:
            return ComponentMap(self._all_values())
        values = self._value_of
        # A variable that is in no row keeps the value it has.
        return ComponentMap((each, values.get(each, each.value)) for each in vars_to_load)

    get_primals = get_vars

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        if cons_to_load is None:
            return dict(self._pairs("dual", NoDualsError))
        duals = self._dual_of
        return {each: duals[each] for each in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if vars_to_load is None:
            return ComponentMap(self._pairs("rc", NoReducedCostsError))
        costs = self._reduced_cost_of
        return ComponentMap((each, costs[each]) for each in vars_to_load)

    # These are kept, since a script may ask for one component at a time.
    @cached_property
    def _value_of(self) -> Any:
        return self.get_vars()

    @cached_property
    def _dual_of(self) -> Any:
        return self.get_duals()

    @cached_property
    def _reduced_cost_of(self) -> Any:
        return self.get_reduced_costs()

    def _pairs(self, name: str, missing: type[Exception]) -> Pairs:
        if (pairs := self._all_suffix_values(name)) is None:
            raise missing()
        return pairs

    def _all_values(self) -> Pairs:
        return chain(self.values(), ((each, each.value) for each in self._fixed()))

    def _all_suffix_values(self, name: str) -> Pairs | None:
        if (pairs := self.suffix_values(name)) is None or name != "rc":
            return pairs
        return chain(pairs, ((each, 0.0) for each in self._fixed()))

    def _fixed(self) -> Sequence[Any]:
        return self._outcome.flat.fixed if self._outcome.flat else ()

    def load_import_suffixes(self, suffixes: list[Any] | None = None) -> None:
        """Fill `dual` and `rc`, or leave them empty if the problem has no duals.

        The outermost suffix of each name gets all values, and any other those of its own block.
        """
        by_name: dict[str, list[Any]] = {}
        for suffix in import_suffixes(self._model) if suffixes is None else suffixes:
            suffix.clear()
            by_name.setdefault(suffix.local_name, []).append(suffix)
        for name, namesakes in by_name.items():
            outermost, *others = sorted(namesakes, key=lambda each: len(enclosing_blocks(each)))
            outermost.update(self._all_suffix_values(name) or ())
            of_block = {id(enclosing_blocks(suffix)[0]): suffix for suffix in others}
            for component, number in outermost.items() if others else ():
                for block in enclosing_blocks(component):
                    if id(block) in of_block:
                        of_block[id(block)][component] = number

    def values(self) -> Pairs:
        """Of the free variables alone, since Pyomo's stored results may not set a fixed one."""
        flat, values = self._outcome.flat, self._outcome.values
        if flat is None or values is None:
            raise NoSolutionError()
        integral = (values == values.round()) & (abs(values) < 2.0**63)
        if integral.all():
            return zip(flat.variables, values.astype("int64").tolist(), strict=True)
        exact = values.astype(object)
        exact[integral] = values[integral].astype("int64").astype(object)
        return zip(flat.variables, exact.tolist(), strict=True)

    def suffix_values(self, name: str) -> Pairs | None:
        outcome = self._outcome
        numbers = {"dual": outcome.duals, "rc": outcome.reduced_costs}.get(name)
        if outcome.flat is None or numbers is None:
            return None
        components = outcome.flat.constraints if name == "dual" else outcome.flat.variables
        # Adding zero turns -0.0 into 0.0.
        return zip(components, (numbers + 0.0).tolist(), strict=True)


def import_suffixes(model: Any) -> list[Any]:
    """The suffixes that a solver is expected to fill."""
    suffixes = [] if model is None else active(model, Suffix)
    return [suffix for suffix in suffixes if suffix.direction & Suffix.IMPORT]


def load(
    model: Any, outcome: Outcome, *, wanted: bool, suffixes: list[Any] | None = None
) -> Loader:
    """Mark the old values as stale and, if `wanted`, load whatever there is."""
    loader = Loader(model, outcome)
    StaleFlagManager.mark_all_as_stale()
    if wanted:
        if outcome.values is not None:
            loader.load_vars()
        loader.load_import_suffixes(suffixes)
    return loader
