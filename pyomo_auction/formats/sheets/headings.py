"""What the headings and labels of a table mean."""

from __future__ import annotations

import re


def _listed(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# The headings of each role. Where a table has several, the first in the list counts.
ARC_ENDS = {
    "from": _listed("from tail source origin"),
    "to": _listed("to head target destination sink"),
}
PAIR_ENDS = {
    "from": _listed("row worker person agent"),
    "to": _listed("column col task job object"),
}
VALUES = {
    "cost": _listed("cost unitcost weight length distance time price value profit score"),
    "capacity": _listed("capacity cap upper upperbound max maxflow maxcapacity limit"),
    "lower": _listed("lower lowerbound min minflow low"),
    "supply": ("supply",),
    "demand": ("demand",),
}
BIDS = {
    "bidder": _listed("bidder buyer name"),
    "bundle": _listed("bundle goods items lots licences licenses package"),
    "price": _listed("price value amount offer bid"),
    "xor": _listed("xor language exclusive"),
    "type": _listed("type kind"),
    "quantity": _listed("quantity qty"),
}
# Without a bidder, such a table is more likely the pairs of an assignment.
SINGLE_GOODS = {
    **BIDS,
    "bidder": _listed("bidder buyer"),
    "bundle": _listed("good item lot licence license"),
}
# Stocks and needs in a table of bids. `Demand` and `supply` could as well be the bidder's own.
LIMITS = {
    "stock": _listed("stock stocks available inventory"),
    "need": _listed("need needs needed required requirement"),
}
# With stocks or needs, a table under these headings too is one of bids.
COUNTED_BIDS = {
    **BIDS,
    "bidder": _listed("bidder buyer supplier seller vendor carrier name"),
    "bundle": (*BIDS["bundle"], *SINGLE_GOODS["bundle"], "product"),
    "price": (*BIDS["price"], *_listed("totalprice cost totalcost")),
}

# Headings that no column of a cost matrix is likely to have.
PLAIN_VALUES = _listed("cost unitcost weight length distance capacity")
# Headings of columns that describe a row, and state nothing of the problem.
NOTES = _listed("note notes comment comments remark remarks description")
REMARKS = NOTES + _listed(
    "id index idx no nr number key edge edgeid arc arcid link linkid unnamed0 name label type "
    "date year status geometry"
)
TOTALS = _listed("total totals sum grandtotal")

# The rest are looked for among the words of a heading.
GAINS = _listed(
    "profit profits score scores benefit benefits utility revenue revenues gain gains reward "
    "rewards payoff similarity affinity satisfaction savings earnings income"
)
PERHAPS_GAINS = _listed(
    "value values preference preferences rating ratings points priority quality efficiency "
    "productivity skill sales margin probability"
)
LENGTHS = _listed("length distance dist miles km metres meters")
_VALUE_WORDS = {
    "capacity": _listed("capacity capacities cap ub upper bandwidth throughput"),
    "lower": _listed("lower lb"),
    "cost": (
        *_listed("cost costs weight time price hours minutes seconds duration fare rank penalty"),
        *_listed("kosten coste costo coût"),
        *LENGTHS,
        *GAINS,
        *PERHAPS_GAINS,
    ),
}
SUMMARIES = (*TOTALS, *_listed("subtotal all overall average avg mean summe gesamt somme suma"))
EXTREMES = _listed("max maximum min minimum best worst highest lowest")
# Entries beside an arc which say that it leads both ways.
TWO_WAY = _listed("undirected bidirectional twoway both mutual symmetric")
AMOUNTS = {
    "supply": _listed(
        "supply supplies capacity capacities available availability availabilities stock "
        "inventory production output oferta offre offerta angebot"
    ),
    "demand": _listed(
        "demand demands requirement requirements required need needs needed order orders "
        "demanda demande domanda bedarf nachfrage"
    ),
}
# The amounts that could hardly be the name of a worker or a job.
PLAIN_AMOUNTS = _listed("supply demand capacity requirement requirements availability")

_PLACE = "(?:node|vertex|city|station|stop|point|location|zone|site|airport|bus)"
_TAG = "(?:id|idx|index|name|no|nr|number|code)?"
_ARC_END = {
    role: re.compile(
        rf"{_PLACE}?(?:{'|'.join(ARC_ENDS[role])}|{more}){_PLACE}?{_TAG}|{_PLACE}{nth}"
    )
    for role, more, nth in (
        ("from", "start|src|init|orig|begin|departure|depart|dep|sender|von|u", "[1ai]"),
        ("to", "end|dst|term|dest|tgt|arrival|arrive|arr|receiver|recipient|nach|v", "[2bj]"),
    )
}
_PAIR_END = {
    role: re.compile(rf"(?:{'|'.join(PAIR_ENDS[role])}|{letter}){_TAG}")
    for role, letter in (("from", "i"), ("to", "j"))
}
_RESERVED = {
    *TOTALS,
    *SUMMARIES,
    *(word for amounts in AMOUNTS.values() for word in amounts),
    *(word for roles in (ARC_ENDS, PAIR_ENDS) for role in roles.values() for word in role),
    *BIDS["bundle"],
    *SINGLE_GOODS["bidder"],
}


def _without_units(cell: str) -> str:
    """Nothing, for a label that an apostrophe marks as no more than text."""
    is_marked = cell.startswith("'") and not cell.endswith("'")
    return "" if is_marked else re.sub(r"\(.*|\[.*", "", cell)


def keyword(cell: str) -> str:
    """A heading without case, units in brackets, or punctuation."""
    return re.sub(r"[\W_]", "", _without_units(cell).casefold())


def words(cell: str) -> set[str]:
    """Those of `Unit cost`, `unit_cost` or `UnitCost`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _without_units(cell))
    return set(re.findall(r"[^\W\d_]+", spaced.casefold()))


def value_role(cell: str) -> str | None:
    """Cost, capacity or lower, if a heading's words point to just one of them."""
    found = [role for role, known in _VALUE_WORDS.items() if words(cell).intersection(known)]
    return found[0] if len(found) == 1 else None


def ends(header: list[str], *, of_arcs: bool) -> dict[str, int]:
    """The two columns headed like `start node` and `end node`, or `worker_id` and `task_id`."""
    keywords = list(map(keyword, header))
    found = {
        role: [k for k, word in enumerate(keywords) if pattern.fullmatch(word)]
        for role, pattern in (_ARC_END if of_arcs else _PAIR_END).items()
    }
    is_settled = all(len(columns) == 1 for columns in found.values())
    return {role: columns[0] for role, columns in found.items()} if is_settled else {}


def is_reserved(label: str, *, values_too: bool = True) -> bool:
    """Whether the label of a matrix's row or column could be taken for more than a name."""
    if keyword(label) in _RESERVED:
        return True
    return values_too and (keyword(label) in VALUES["cost"] or value_role(label) is not None)
