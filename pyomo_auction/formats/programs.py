"""MPS and LP files, which HiGHS parses, as Pyomo models."""

from __future__ import annotations

import math
import re
import tempfile
from collections import Counter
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
# HiGHS passes over some ways to state the sense, among them PuLP's comment, and over OBJNAME.
_MPS_SENSE = re.compile(r"\n(?:\*SENSE:|OBJSENSE?(?:\s+\*[^\n]*)*+\s+)(\S+)", re.I)
_MPS_OBJECTIVE = re.compile(r"\nOBJNAME\s+(\S+).*?\n[ \t]*N[ \t]+(\S+)", re.I | re.S)
# HiGHS takes such a column for a heading, and drops it and all that follow.
_MPS_KEYWORD = re.compile(r"\n[ \t]+(NAME|OBJSENSE)[ \t]+\S+[ \t]+[-+.\d]", re.I)
_LP_BINARIES = re.compile(
    r"\n[ \t]*bin(?:ary|aries)?\s++(?!:)(.*?)(?<=\s)(?=(?:gen|generals?|integers?|bounds?|end)\s)",
    re.I | re.S,
)
# HiGHS keeps these bounds, such as the 10E20 that Pyomo writes for an integer without one.
_HARMLESS = re.compile(r"LI/UI/SI .* not integer|ignored 0 duplicate values and \d+ fractional")


def marked_format(text: str) -> str | None:
    return "mps" if _MPS.match(text) else "lp" if _LP.match(text) else None


def read(text: str, format: str, request: Request) -> Any:
    if not re.search(rf"\s{_END[format]}(\s|$)", text[-4096:], re.IGNORECASE):
        raise ValueError(f"the file is cut short, since it does not close with {_END[format]}")
    parsed = _parse(text[1:], format, request)
    stated = parsed.lp_.sense_.name == "kMaximize"
    if format == "mps":
        _check_mps(text)
        stated = _mps_maximizes(text) or stated
    maximize = request.take("maximize", stated)
    request.note(f"the objective is {'maximised' if maximize else 'minimised'}")
    model = _as_model(parsed, maximize)
    if format == "lp":
        _bound_binaries(model, text, request)
    return model


def _check_mps(text: str) -> None:
    if (named := _MPS_OBJECTIVE.search(text)) and named[1] != named[2]:
        raise ValueError(f"the objective {named[1]} must be the first row of type N")
    if column := _MPS_KEYWORD.search(text):
        raise ValueError(f"HiGHS would take the name {column[1]} for a heading; give it another")


def _mps_maximizes(text: str) -> bool:
    sense = ["min", *_MPS_SENSE.findall(text)][-1]
    if not sense.lower().startswith(("min", "max")):
        raise ValueError(f"the objective's sense is {sense}, but must be MIN or MAX")
    return sense.lower().startswith("max")


def _bound_binaries(model: Any, text: str, request: Request) -> None:
    """HiGHS lets stated bounds make a binary variable any integer."""
    from pyomo.environ import Binary

    bare = re.sub(r"\\\*.*?\*\\|\\[^\n]*", " ", text + "\n", flags=re.S)
    for name in " ".join(_LP_BINARIES.findall(bare)).split():
        if name in model.variable and (variable := model.variable[name]).is_integer():
            stated, variable.domain = variable.bounds, Binary
            if variable.bounds != stated:
                request.doubt(
                    f"{name} is binary, so its wider bounds are cut to 0 and 1", once="bin"
                )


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
    faults = [fault for fault in faults if not _HARMLESS.search(fault)]
    # A warning means that something was dropped, or read in another way than it was written.
    if status.name == "kError" or any(
        re.search("ignor|duplicate|same name", f, re.I) for f in faults
    ):
        raise ValueError(f"HiGHS cannot read this as {format.upper()}: {'; '.join(faults[:3])}")
    for fault in faults:
        request.doubt(fault)
    if not solver.getNumCol():
        raise ValueError(f"read as {format.upper()}, the file has no variables")
    # HiGHS keeps a repeated name in an LP file, and none if one equals a name that it made up.
    if len(set(names := solver.getLp().row_names_)) < solver.getNumRow():
        repeated = "".join(
            f", but several are called {name}" for name, _ in Counter(names).most_common(1)
        )
        raise ValueError(f"each row must have a name of its own{repeated}")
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
