"""The families, and the record through which the rest of the front end reaches each.

A record and each of its parts are imported on first use, so nobody waits for another's family.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from mpi_backend.process.collector import imported

# The folders of `families/`, named as `Problem.structure`, in the order that detection tries them.
STRUCTURES = (
    "assignment",
    "transport",
    "flow",
    "packing",
    "allocation",
)

# Headings and rows.
Table = tuple[tuple[str, ...], list[tuple[Any, ...]]]
Writers = dict[str, Callable[[Any], Iterator[str] | bytes]]
Stage = Literal["network", "program", "model"]


class UsedEdges(NamedTuple):
    """Arrays, in which nodes are known by their place in the graph."""

    tail: Any
    head: Any
    amount: Any


class DetectionPart(Protocol):
    def match(self, *given: Any) -> Any:
        """A `Match` or None for a `Network` or a `Program`, according to the family's stage.

        At the stage "model" it takes the unreduced `Program` and `assume_convex`, and returns a
        `Lowering` or raises `UnsupportedModelError`.
        """


class GraphPart(Protocol):
    def graph_class(self, problem: Any) -> Any: ...

    def attributes(self, problem: Any) -> dict[str, Any]:
        """Those of the graph itself, apart from its structure."""

    def fill(self, problem: Any, graph: Any) -> None:
        """Add the nodes and edges to an empty graph."""

    def read(self, graph: Any) -> Any:
        """The problem that a graph states, labelled with its nodes."""

    def usage(self, problem: Any) -> Any:
        """The `Usage` that says which attributes `read` has read."""


class DisplayPart(Protocol):
    def sizes(self, problem: Any) -> dict[str, Any]:
        """What the command says of a problem."""

    def table(self, problem: Any, solution: Any) -> Table:
        """The answer in the user's labels."""

    def sides(self, problem: Any) -> dict[str, int]:
        """The number of nodes in each role, in the order of the graph's nodes."""

    def used_edges(self, problem: Any, solution: Any) -> UsedEdges:
        """What the picture highlights."""


class FilesPart(Protocol):
    def writers(self, problem: Any) -> Writers:
        """By format; the first is the default."""

    def unstatable(self, problem: Any) -> dict[str, Any]:
        """Whether the problem uses each feature that no file can state."""


@dataclass(frozen=True)
class Family:
    package: str
    # With its article, for messages.
    noun: str
    # What its detection is given.
    stage: Stage
    # Whether it is solved exactly, and not to within `rel_gap`.
    is_exact: bool
    # The role that a solution's `prices` belong to.
    priced: str
    # The module whose `problems()` reach all of its kernels.
    warmup: str
    # What its module `generators` gives to `pa.generators`.
    generator_names: tuple[str, ...] = ()
    # Attributes of a problem that its picture's title mentions if they are set.
    variants: tuple[str, ...] = ()
    has_arrows: bool = False
    has_files: bool = True
    # Whether its module `general` is tried on a linear model that no family has taken.
    has_general_form: bool = False
    # Reaches the kernels that no solve does, such as those of generators.
    warm_up_front_end: Callable[[], object] = bool

    @property
    def detection(self) -> DetectionPart:
        return imported(f"{self.package}.detection")

    @property
    def general(self) -> DetectionPart:
        """Its `match` takes a presolved `Program`, and raises `UnsupportedModelError`."""
        return imported(f"{self.package}.general")

    @property
    def generalized(self) -> Any:
        """Of the flow family: its `match` takes networks with gains and convex costs."""
        return imported(f"{self.package}.generalized")

    @property
    def graph(self) -> GraphPart:
        return imported(f"{self.package}.graph")

    @property
    def display(self) -> DisplayPart:
        return imported(f"{self.package}.display")

    @property
    def files(self) -> FilesPart:
        return imported(f"{self.package}.files")

    @property
    def generators(self) -> Any:
        """Its `COMMANDS` are the generators that the command offers, by name."""
        return imported(f"{self.package}.generators")

    def warmup_problems(self) -> Iterator[tuple[Any, dict[str, Any]]]:
        """Each problem with its options."""
        for item in imported(self.warmup).problems():
            yield item if isinstance(item, tuple) else (item, {})


def family(structure: Any) -> Family:
    if structure not in STRUCTURES:
        raise ValueError(f"a structure is one of {list(STRUCTURES)}, not {structure!r}")
    return imported(f"pyomo_auction.families.{structure}").FAMILY


def families(stage: Stage | None = None) -> Iterator[Family]:
    """All, or those of one stage of detection; each is loaded when its turn comes."""
    return (each for each in map(family, STRUCTURES) if stage in (None, each.stage))
