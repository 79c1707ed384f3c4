"""MPS and LP files, which HiGHS parses, as Pyomo models."""

from __future__ import annotations

import math
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_auction.formats.request import Request

FORMATS = ("mps", "lp")
_MPS = re.compile(
    r"(?:\s*+\*[^\n]*)*+\s*(?:(?:NAME|OBJSENSE)\b.{0,1000}?\n)?ROWS\s*?\n", re.I | re.S
)
_LP_COMMENT = r"(?:\s*\\\*.*?\*\\|\s*\\[^\n]*)"
_LP_ROWS = r"\s(subject to|such that|s\.?t\.?|bounds?)\s"
_LP = re.compile(
    rf"(?>{_LP_COMMENT}*)\s*(min|max)(imi[sz]e|imum)?\s.*?{_LP_ROWS}",
    re.IGNORECASE | re.DOTALL,
)
_END = {"mps": "endata", "lp": "end"}
# PuLP writes the sense of an MPS file as a comment, which HiGHS passes over.
_PULP_MAXIMIZES = re.compile(r"\n\*SENSE:Maximize")


def marked_format(text: str) -> str | None:
    return "mps" if _MPS.match(text) else "lp" if _LP.match(text) else None


def read(text: str, format: str, request: Request) -> Any:
    if not re.search(rf"\s{_END[format]}(\s|$)", text[-4096:], re.IGNORECASE):
        raise ValueError(f"the file is cut short, since it does not close with {_END[format]}")
    parsed = _parse(text[1:], format, request)
    stated = parsed.lp_.sense_.name == "kMaximize" or bool(_PULP_MAXIMIZES.match(text))
    maximize = request.take("maximize", stated)
    request.note(f"the objective is {'maximised' if maximize else 'minimised'}")
    return _as_model(parsed, maximize)


def _parse(text: str, format: str, request: Request) -> Any:
    import highspy

    solver, complaints = highspy.Highs(), []
    solver.setOptionValue("log_to_console", False)
    # Otherwise HiGHS drops small coefficients.
    solver.setOptionValue("small_matrix_value", 1e-12)
    solver.cbLogging += lambda event: complaints.append(event.message)
    with tempfile.TemporaryDirectory() as folder:
        # HiGHS tells the format by the name, and knows neither our encodings nor our limits.
        (path := Path(folder, f"model.{format}")).write_text(text, errors="replace")
        status = solver.readModel(str(path))
    solver.clearCallbacks()
    said = [line.replace(str(path), "the file").split(":", 1) for line in complaints]
    faults = [" ".join(line[-1].split()) for line in said if line[0] in ("ERROR", "WARNING")]
    # A warning means that something was dropped, or read in another way than it was written.
    if status.name == "kError" or any(
        re.search("ignor|duplicate|same name", f, re.I) for f in faults
    ):
        raise ValueError(f"HiGHS cannot read this as {format.upper()}: {'; '.join(faults[:3])}")
    for fault in faults:
        request.doubt(fault)
    if not solver.getNumCol():
        raise ValueError(f"read as {format.upper()}, the file has no variables")
    return solver.getModel()


def _as_model(parsed: Any, maximize: bool) -> Any:
    """Its `variable` and `row` are indexed by the file's names."""
    import pyomo.environ as pyo
    from pyomo.core.expr import LinearExpression

    program, model = parsed.lp_, pyo.ConcreteModel()
    model.is_named_by_index = True
    model.variable = pyo.Var(names := program.col_names_)
    x = list(model.variable.values())
    for variable, lower, upper in zip(x, program.col_lower_, program.col_upper_, strict=True):
        variable.bounds = lower, upper
    for name, variable, kind in zip(names, x, program.integrality_, strict=False):
        if kind.name not in ("kContinuous", "kInteger"):
            raise ValueError(f"variable {name} is semi-continuous, which we cannot solve")
        variable.domain = pyo.Integers if kind.name == "kInteger" else pyo.Reals

    def linear(columns: Any, values: Any) -> Any:
        return LinearExpression(linear_coefs=values, linear_vars=[x[k] for k in columns])

    rows = _matrix(program.a_matrix_, (program.num_row_, len(x))).tocsr()
    limits = zip(program.row_names_, program.row_lower_, program.row_upper_, strict=True)
    model.row = pyo.Constraint(program.row_names_)
    for k, (name, lower, upper) in enumerate(limits):
        entries = slice(rows.indptr[k], rows.indptr[k + 1])
        body = linear(rows.indices[entries].tolist() or [0], rows.data[entries].tolist() or [0])
        if lower > -math.inf or upper < math.inf:
            model.row[name] = (body, lower) if lower == upper else (lower, body, upper)
    total = program.offset_ + linear(range(len(x)), np.asarray(program.col_cost_).tolist())
    if parsed.hessian_.dim_:
        # HiGHS keeps the lower triangle of Q, in x'Qx / 2.
        triangle = _matrix(parsed.hessian_, (parsed.hessian_.dim_,) * 2).tocoo()
        terms = zip(*triangle.coords, triangle.data.tolist(), strict=True)
        total += sum(q / 2 * x[i] ** 2 if i == j else q * x[i] * x[j] for i, j, q in terms if q)
    model.objective = pyo.Objective(expr=total, sense=pyo.maximize if maximize else pyo.minimize)
    return model


def _matrix(columns: Any, shape: tuple[int, int]) -> Any:
    return sparse.csc_array((columns.value_, columns.index_, columns.start_), shape)
