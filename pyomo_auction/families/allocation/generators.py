"""Seeded families of allocation problems."""

from __future__ import annotations

import numpy as np

from mpi_backend.allocation.problem import Allocation
from mpi_backend.convex.costs import Exponential, Log, PiecewiseLinear
from mpi_backend.jit import kernel

# ln 10, so that a unit of effort finds a target in its cell with a chance of up to 0.9.
_LARGEST_GAIN = 2.3026
# Buyers differ in size, but none is negligible.
_BUDGETS = (1, 10)
# The ranges that are usual in tests of weapon-target assignment.
_KILL_CHANCES, _VALUES = (0.6, 0.9), (25, 100)


def search(
    sources: int,
    sinks: int,
    degree: int,
    seed: int = 0,
    *,
    supply: tuple[float, float] = (1.0, 10.0),
    gain: tuple[float, float] = (0.0, _LARGEST_GAIN),
) -> Allocation:
    """Generate a search plan, in which searchers share their effort among cells.

    Parameters
    ----------
    sources, sinks : int
        The numbers of searchers and of cells.
    degree : int
        How many cells each searcher sees.
    seed : int, default 0
        Seeds the random numbers.
    supply, gain : (float, float), optional
        The ranges of uniform supplies and gains; by default those of Bangla and Castañón.

    Returns
    -------
    Allocation
        Its cost is the chance of missing the target.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.generators.search(4, 10, 3).edges
    12
    """
    random = np.random.default_rng(seed)
    source, sink = _arcs(sources, sinks, degree, random)
    chance = 1 - random.random(sinks)
    gains, supplies = random.uniform(*gain, len(source)), random.uniform(*supply, sources)
    return Allocation(source, sink, gains, supplies, Exponential(chance / chance.sum()))


def fisher(sources: int, sinks: int, degree: int, seed: int = 0) -> Allocation:
    """Generate a Fisher market with one unit of each good.

    Parameters
    ----------
    sources, sinks : int
        The numbers of goods and of buyers.
    degree : int
        How many buyers want each good.
    seed : int, default 0
        Seeds the random numbers.

    Returns
    -------
    Allocation
        A buyer whom the draw leaves out gets one further arc, so that an equilibrium exists.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.generators.fisher(4, 3, 3).edges
    12
    """
    random = np.random.default_rng(seed)
    source, sink = _arcs(sources, sinks, degree, random)
    left_out = np.setdiff1d(np.arange(sinks), sink)
    source = np.append(source, random.integers(sources, size=len(left_out)))
    sink = np.append(sink, left_out)
    utility, budget = 1 - random.random(len(source)), random.uniform(*_BUDGETS, sinks)
    return Allocation(source, sink, utility, np.ones(sources), Log(budget))


def budgets(
    sources: int, sinks: int, degree: int, seed: int = 0, *, cover: float = 0.9, spread: float = 0.3
) -> Allocation:
    """Keywords (sources) sold to advertisers (sinks), who pay their bids up to a budget.

    The budgets are lognormal with this `spread`, and `cover` a share of all the highest bids.
    """
    random = np.random.default_rng(seed)
    source, sink = _arcs(sources, sinks, degree, random)
    bid, supply = 1 - random.random(len(sink)), random.uniform(*_BUDGETS, sources)
    budget = random.lognormal(0, spread, (sinks, 1))
    budget *= cover * (bid.reshape(sources, degree).max(axis=1) @ supply) / budget.sum()
    return Allocation(source, sink, bid, supply, PiecewiseLinear(budget, [-1, 0]), at_most=True)


def weapons(sources: int, sinks: int, seed: int = 0, *, copies: int = 1) -> Allocation:
    """Weapon-target assignment in whole units; the cost is the expected value that survives."""
    random = np.random.default_rng(seed)
    source, sink = _arcs(sources, sinks, sinks, random)
    gain, value = (
        -np.log1p(-random.uniform(*_KILL_CHANCES, len(sink))),
        random.uniform(*_VALUES, sinks),
    )
    supply = np.full(sources, copies)
    return Allocation(source, sink, gain, supply, Exponential(value), integer=True)


def _arcs(
    sources: int, sinks: int, degree: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`degree` distinct sinks for each source, by Floyd's sampling on all sources at once."""
    if sources < 1 or not 1 <= degree <= sinks:
        raise ValueError("there must be a source, and degree must lie between 1 and sinks")
    chosen = np.empty((sources, degree), np.int32)
    for k, last in enumerate(range(sinks - degree, sinks)):
        chosen[:, k] = random.integers(last + 1, size=sources)
    _replace_repeats(chosen, np.full(sinks, -1))
    return np.repeat(np.arange(sources), degree), np.sort(chosen).ravel()


@kernel
def _replace_repeats(chosen: np.ndarray, drawn_by: np.ndarray) -> None:
    """A sink drawn again gives way to the last of that draw's range, which none before reached."""
    sources, degree = chosen.shape
    for source in range(sources):
        for k in range(degree):
            if drawn_by[chosen[source, k]] == source:
                chosen[source, k] = len(drawn_by) - degree + k
            drawn_by[chosen[source, k]] = source


# No file format holds an allocation, so the command generates none.
COMMANDS: dict[str, object] = {}
