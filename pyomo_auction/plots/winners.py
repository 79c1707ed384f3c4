"""Who won which goods, and at what price."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.packing.problem import Packing
from pyomo_auction.bids import Bid
from pyomo_auction.plots.style import MOST_NAMES, SECOND, USED, axes, headline, names_of, plain
from pyomo_auction.solving import as_problem

# Goods that are named beside a winner; more would push the bars off the figure.
_GOODS_NAMED = 4
_LABEL = {"padding": 2, "fontsize": 8}


def winners(auction: Any, solution: Any, *, ax: Any = None) -> Any:
    """Draw a bar for each winning bid, as long as its price, with its bidder and its goods.

    Of very many winners, those with the highest prices are shown.

    Parameters
    ----------
    auction : Packing or networkx.Graph
        The auction that was solved.
    solution : Solution or VcgOutcome
        With the outcome of `vcg`, each bidder's payment is drawn too.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the picture.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> auction = pa.from_bids([("Ann", "hat", 5), ("Bo", "hat", 2)])
    >>> pa.plots.winners(auction, pa.vcg(auction)).get_title()
    'packing: optimal, objective 5'
    """
    problem, payments = as_problem(auction, {}), dict(getattr(solution, "payments", {}))
    solution = getattr(solution, "solution", solution)
    if not isinstance(problem, Packing) or solution.x is None:
        raise ValueError("winners needs an auction, and a solution that has winners")
    won, amount = np.flatnonzero(solution.x), problem.price * solution.x
    shown = won[np.argsort(-np.abs(amount[won]), kind="stable")[: MOST_NAMES // 3]]
    ax, bids = axes(ax), names_of(problem, "bid", len(amount))
    bundles = problem.bundles[:, shown].T.tocsr()
    names = [
        _describe(problem, bids[bid], bundles[[k]], solution.x[bid]) for k, bid in enumerate(shown)
    ]
    height, rows = 0.4 if payments else 0.8, np.arange(len(shown))
    ax.bar_label(
        ax.barh(rows, amount[shown], height, color=USED, label="bid"), fmt="%.6g", **_LABEL
    )
    if payments:
        # A bidder's whole payment stands beside its largest bid.
        paid = np.array([payments.pop(bids[bid].bidder, 0.0) for bid in shown])
        bars = ax.barh(rows + height, np.nan_to_num(paid, posinf=0, neginf=0), height, color=SECOND)
        ax.bar_label(bars, [f"{each:.6g}" for each in paid], **_LABEL)
        bars.set_label("payment")
        ax.legend(frameon=False)
    ax.set_yticks(rows + (0.8 - height) / 2, names, fontsize=8)
    ax.invert_yaxis()
    ax.margins(x=0.15)
    part = f" (the highest {len(shown)} of {len(won):,} winners)" * (len(shown) < len(won))
    ax.set(xlabel=f"price{part}", title=headline(solution))
    return ax


def _describe(problem: Packing, bid: Any, bundle: Any, share: float) -> str:
    names = names_of(problem, "good", problem.bundles.shape[0])
    taken = zip(bundle.indices, bundle.data * share, strict=True)
    # The goods that make a bidder's bids exclusive are ours, and not in its bundle.
    goods = [
        f"{amount:.4g} x " * int(amount != 1) + str(names[good])
        for good, amount in taken
        if not isinstance(bid, Bid) or names[good] != f"one bid of {bid.bidder}"
    ]
    if (hidden := len(goods) - _GOODS_NAMED) > 0:
        goods[_GOODS_NAMED:] = [f"{hidden} more"]
    return plain(f"{bid.bidder if isinstance(bid, Bid) else f'bid {bid}'}: {', '.join(goods)}")
