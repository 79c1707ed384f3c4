"""The error that a refused model raises."""


class UnsupportedModelError(ValueError):
    """The model has none of the structures that this solver recognises; the message says why."""
