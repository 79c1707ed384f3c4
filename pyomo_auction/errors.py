"""The error that a refused model raises."""


class UnsupportedModelError(ValueError):
    """The model has none of the structures that this solver recognises.

    The message names the component that stands in the way. `explain` gives the same reason without
    raising, and the Pyomo option `fallback="highs"` hands such a model to another solver.
    """
