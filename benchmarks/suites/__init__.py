"""One module a suite, with either `races(seed, data)` or, if it is no race, `report(seed, data)`.

`data` is the folder of public files, or None, which leaves out whatever needs them. A `report`
that takes a third argument, `only`, runs the cases whose titles that accepts.
"""
