"""Solves a random model through Pyomo, and holds the answer to HiGHS or Ipopt on its arrays."""

import functools
from dataclasses import replace
from itertools import chain, product
from typing import NamedTuple

import casadi
import highspy
import numpy as np
import pyomo.environ as pyo

import pyomo_auction as pa
from tests.detection.random_models import COSTS, LINEAR_FAMILIES, PACKING_FAMILIES, random_model

# These models take milliseconds, so a stop at this limit is a failure.
_SECONDS_FOR_A_HANG = 20
REFUSED = "refused"
# Our answer passed the checks that need no peer, but the peer gave none that could be used.
UNCONFIRMED = "unconfirmed"

_LIMITS = ("row_lower", "row_upper", "lower", "upper")
_IPOPT = {
    "print_time": False,
    "inputs_check": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-9,
        "max_iter": 60,
        "bound_relax_factor": 1e-11,
        "mu_strategy": "adaptive",
    },
}


class Answer(NamedTuple):
    """Always of the model as one to minimise."""

    status: str
    x: np.ndarray = None
    duals: np.ndarray = None
    reduced: np.ndarray = None
    # Curves on a network are solved to a gap, so their duals are those of a point nearby.
    is_nearby: bool = False


def linear_model(seed, families=LINEAR_FAMILIES):
    return compare(random_model(families[seed % len(families)], np.random.default_rng(seed)))


def packing_model(seed):
    return linear_model(seed, PACKING_FAMILIES)


def nonlinear_model(seed):
    return compare(random_model("nonlinear", np.random.default_rng(seed)))


def compare(model):
    """Raises if our answer is wrong; else returns its status, `REFUSED` or `UNCONFIRMED`."""
    try:
        ours = _ours(model)
    except pa.UnsupportedModelError:
        return REFUSED
    if model.maximize:
        model = replace(model, cost=-model.cost, maximize=False)
    if ours.status == "unbounded" and _has_ray(model) and not _has_status(model, "feasible"):
        # Beside limits of 1e8 and more, HiGHS takes rounding for infeasibility.
        limits = np.abs(np.concatenate([getattr(model, name) for name in _LIMITS]))
        assert limits[np.isfinite(limits)].max() >= 1e8, "HiGHS finds no feasible point"
        return UNCONFIRMED
    if ours.status == "unbounded" and model.terms and not _has_ray(model):
        # A term may fall without end, which HiGHS cannot see.
        return UNCONFIRMED
    if ours.status != "optimal":
        assert _has_status(model, ours.status), f"HiGHS does not find it {ours.status}"
        return ours.status
    assert _violation(model, ours.x) <= 1, "the point is infeasible"
    objective = _Objective(model)
    value, gradient = objective.at(ours.x)
    tolerance = 1e-5 * (abs(value) + np.abs(gradient * ours.x).sum()) + 1e-7
    assert ours.duals is not None or model.integer.any(), "there are no duals"
    if ours.is_nearby:
        _check_nearby_duals(model, ours, objective, tolerance)
    elif ours.duals is not None:
        _check_duals(model, ours, gradient, tolerance)
    for theirs in _ipopt(model, objective) if model.terms else _highs_in_turn(model):
        # A peer that leans on its own tolerances proves nothing.
        if theirs.status != "optimal" or _violation(model, theirs.x) > 0.01:
            continue
        other = objective.at(theirs.x)[0]
        leaning = 0 if ours.duals is None else _gain_by_violation(model, ours, theirs.x)
        assert not other < value - tolerance - leaning, f"the peer has {other}, we have {value}"
        if abs(other - value) <= tolerance:
            have_duals = ours.duals is not None and theirs.duals is not None
            if have_duals and _is_regular(model, ours):
                _compare_duals(model, ours, theirs, gradient)
            return "optimal"
    return UNCONFIRMED


@functools.cache
def _solver():
    return pyo.SolverFactory("auction")


def _ours(arrays):
    model, sense = arrays.model(), -1 if arrays.maximize else 1
    # No warm start, so that a seed repeats whatever came before it.
    results = _solver().solve(model, threads=1, warmstart=False, time_limit=_SECONDS_FOR_A_HANG)
    status = str(results.solver.termination_condition)
    if status != "optimal":
        return Answer(status)
    # A variable that occurs nowhere gets no value.
    x = np.array([each.value or 0 for each in model.x.values()], float)
    unused = np.array([each.value is None for each in model.x.values()])
    x[unused] = np.clip(
        0,
        np.where(arrays.integer, np.ceil(arrays.lower), arrays.lower),
        np.where(arrays.integer, np.floor(arrays.upper), arrays.upper),
    )[unused]
    rows = [(model.part if i % 2 else model).row[i] for i in range(len(arrays.matrix))]
    if arrays.integer.any() and not model.dual:
        return Answer(status, x)
    duals = sense * np.array([model.dual[row] for row in rows], float)
    reduced = sense * np.array([model.rc.get(each, 0) for each in model.x.values()], float)
    is_nearby = bool(arrays.terms) and results.solver.structure != "allocation"
    return Answer(status, x, duals, reduced, is_nearby)


class _Objective:
    """Values and gradients by CasADi, independent of how the solver reads the model."""

    def __init__(self, model):
        self.model, self.forms = model, np.zeros((len(model.terms), len(model.cost)))
        for form, term in zip(self.forms, model.terms, strict=True):
            form[list(term.form)] = list(term.form.values())
        self.shift = np.array([term.shift for term in model.terms])
        self.positive = np.array([COSTS[term.cost][1] for term in model.terms], bool)

    def at(self, x):
        u = self.forms @ x + self.shift
        u[self.positive] = np.maximum(u[self.positive], 0)
        parts = [
            term.weight * np.array([part.full().item() for part in _with_slope(term.cost)(at)])
            for term, at in zip(self.model.terms, u.tolist(), strict=True)
        ]
        values, slopes = np.reshape(parts, (-1, 2)).T
        # The manual's stand-in for an infinite slope.
        slopes = np.maximum(slopes, -1e50)
        return self.model.cost @ x + values.sum(), self.model.cost + slopes @ self.forms


@functools.cache
def _with_slope(cost):
    u = casadi.SX.sym("u")
    value = COSTS[cost][0](casadi, u)
    return casadi.Function(cost, [u], [value, casadi.gradient(value, u)])


def _stacked(model, x):
    """Rows, then bounds: their values, their limits, and the size of their terms."""
    matrix = np.vstack([model.matrix, np.eye(len(x))])
    lower, upper = np.append(model.row_lower, model.lower), np.append(model.row_upper, model.upper)
    return matrix @ x, lower, upper, np.abs(matrix) @ np.abs(x * (model.lower < model.upper))


def _violation(model, x):
    """In units of what the manual allows."""
    activity, lower, upper, size = _stacked(model, x)
    allowed = 2e-6 * size + 1e-14 * np.abs(x).max() + 1e-8
    fraction = np.abs(x - np.rint(x))[model.integer].max(initial=0)
    return max((np.maximum(lower - activity, activity - upper) / allowed).max(), fraction * 1e7)


def _gain_by_violation(model, ours, x):
    activity, lower, upper, _ = _stacked(model, x)
    miss = np.maximum(np.maximum(lower - activity, activity - upper), 0)
    miss[: len(model.matrix)] += 4e-15 * np.abs(model.matrix) @ np.abs(x)
    return np.abs(np.append(ours.duals, ours.reduced)) @ miss


def _check_duals(model, ours, gradient, tolerance):
    """The conditions of Karush, Kuhn and Tucker, which prove a convex model optimal."""
    multipliers = np.append(ours.duals, ours.reduced)
    assert np.isfinite(multipliers).all(), "a dual is not finite"
    residual = gradient - ours.duals @ model.matrix - ours.reduced
    size = np.abs(gradient) + np.abs(ours.duals) @ np.abs(model.matrix)
    checked = ~model.fixed & (size < 1e40)
    # At the bottom of a U-shaped cost, the gradient is only the rounding of the point.
    assert (np.abs(residual) <= 1e-5 * size + 1e-10)[checked].all(), "the gradient is not met"
    activity, lower, upper, terms = _stacked(model, ours.x)
    slack = np.where(multipliers > 0, activity - lower, upper - activity)
    slack[slack <= 2e-6 * terms + 1e-14 * np.abs(ours.x).max()] = 0
    used = np.abs(multipliers) > 1e-12 * np.append(np.zeros(len(ours.duals)), size + 1)
    used &= np.abs(multipliers) > 1e-15 * np.abs(gradient).max()
    gap = np.abs(multipliers[used]) @ slack[used]
    assert gap <= tolerance, f"the duals leave a gap of {gap}"


def _check_nearby_duals(model, ours, objective, tolerance):
    """They belong to a plane that lies under the objective, to within the gap."""
    plane, value = ours.duals @ model.matrix + ours.reduced, objective.at(ours.x)[0]
    _check_duals(model, ours, plane, tolerance)
    for step in np.random.default_rng(0).normal(size=(20, len(plane))) * (0.1 * ours.x + 1e-3):
        x = np.clip(ours.x + step, model.lower, model.upper)
        if (objective.forms @ x + objective.shift <= 0)[objective.positive].any():
            continue
        assert not objective.at(x)[0] < value + plane @ (x - ours.x) - tolerance, "no tangent"


def _is_regular(model, ours):
    """Whether the active limits are independent, so that the duals are unique."""
    activity, lower, upper, size = _stacked(model, ours.x)
    active = np.minimum(activity - lower, upper - activity) <= 1e-3 * size + 1e-3
    normals = np.vstack([model.matrix, np.eye(len(ours.x))])[active]
    return len(normals) <= len(ours.x) and (np.linalg.svd(normals, compute_uv=False) > 1e-3).all()


def _compare_duals(model, ours, theirs, gradient):
    if np.abs(gradient).max() >= 1e50:
        return  # At an infinite slope there are no duals.
    scale = np.abs(model.matrix[:, model.lower < model.upper]).max(axis=1, initial=0)
    difference = np.abs(ours.duals - theirs.duals) * scale
    assert (difference <= 1e-3 * np.abs(gradient).max() + 1e-4).all(), "the duals differ"


@functools.cache
def _highs_solver():
    solver = highspy.Highs()
    options = {
        "output_flag": False,
        "mip_rel_gap": 0.0,
        "small_matrix_value": 1e-12,
    }
    options |= {"mip_heuristic_run_feasibility_jump": False, "mip_feasibility_tolerance": 1e-8}
    for name, value in options.items():
        solver.setOptionValue(name, value)
    return solver


def _highs(model, tolerance, presolve):
    solver, lp = _highs_solver(), highspy.HighsLp()
    lp.num_row_, lp.num_col_ = model.matrix.shape
    lp.col_cost_, lp.row_lower_, lp.row_upper_ = model.cost, model.row_lower, model.row_upper
    # HiGHS may return a fractional bound as the value of an integer.
    lp.col_lower_ = np.where(model.integer, np.ceil(model.lower - 1e-9), model.lower)
    lp.col_upper_ = np.where(model.integer, np.floor(model.upper + 1e-9), model.upper)
    column, row = np.nonzero(model.matrix.T)
    lp.a_matrix_.start_ = np.searchsorted(column, np.arange(lp.num_col_ + 1))
    lp.a_matrix_.index_, lp.a_matrix_.value_ = row, model.matrix[row, column]
    if model.integer.any():
        lp.integrality_ = [highspy.HighsVarType(int(each)) for each in model.integer]
    solver.setOptionValue("presolve", presolve)
    solver.setOptionValue("primal_feasibility_tolerance", tolerance)
    # Its clock runs on from one model to the next.
    solver.setOptionValue("time_limit", solver.getRunTime() + 10)
    solver.passModel(lp)
    solver.run()
    status, found = solver.modelStatusToString(solver.getModelStatus()), solver.getSolution()
    duals = np.array(found.row_dual) if found.dual_valid else None
    return Answer(status.lower(), np.array(found.col_value), duals)


def _highs_in_turn(model):
    """Limits of very different sizes can mislead HiGHS, so it gets several tries."""
    return (_highs(model, *how) for how in product((1e-7, 1e-10), ("off", "on")))


def _boxed(model):
    """A point within small bounds is a point of the model too."""
    lower, upper = (np.clip(end, model.lower, model.upper) for end in (-1e3, 1e3))
    yield from _highs_in_turn(replace(model, cost=0, lower=lower, upper=upper))


def _has_ray(model):
    """A point of the recession cone, in which no large limit can mislead HiGHS."""
    cone = {name: np.where(np.isinf(ends := getattr(model, name)), ends, 0) for name in _LIMITS}
    cone["lower"], cone["upper"] = np.maximum(cone["lower"], -1), np.minimum(cone["upper"], 1)
    rays = _highs_in_turn(replace(model, integer=False, **cone))
    return any(ray.status == "optimal" and model.cost @ ray.x < 0 for ray in rays)


def _has_status(model, status):
    found = _highs_in_turn(replace(model, cost=0))
    if status == "feasible":
        return any(answer.status == "optimal" for answer in chain(found, _boxed(model)))
    if status == "unbounded":
        return _has_ray(model)
    if status != "infeasible":
        return False
    if any(answer.status == "infeasible" for answer in found):
        return True
    # The rows may keep a logarithm or a reciprocal infinite.
    objective = _Objective(model)
    for term, form in zip(model.terms, objective.forms, strict=True):
        if term.cost in ("log", "reciprocal"):
            for most in _highs_in_turn(replace(model, cost=-form)):
                if most.status == "optimal" and form @ most.x + term.shift <= 1e-12:
                    return True
    return False


def _ipopt(model, objective):
    """Each term's argument is a variable, so that a bound can keep it in the domain."""
    columns, count = len(model.cost), len(model.terms)
    x = casadi.SX.sym("x", columns + count)
    total = casadi.dot(casadi.DM(model.cost), x[:columns])
    for k, term in enumerate(model.terms):
        total += term.weight * COSTS[term.cost][0](casadi, x[columns + k])
    matrix = np.block(
        [[model.matrix, np.zeros((len(model.matrix), count))], [-objective.forms, np.eye(count)]]
    )
    rows = casadi.mtimes(casadi.sparsify(casadi.DM(matrix)), x)
    solver = casadi.nlpsol("peer", "ipopt", {"x": x, "f": total, "g": casadi.densify(rows)}, _IPOPT)
    found = solver(
        x0=1,
        lbx=np.append(model.lower, np.where(objective.positive, 0, -np.inf)),
        ubx=np.append(model.upper, np.full(count, np.inf)),
        lbg=np.append(model.row_lower, objective.shift),
        ubg=np.append(model.row_upper, objective.shift),
    )
    converged = solver.stats()["return_status"] == "Solve_Succeeded"
    duals = -found["lam_g"].full().ravel()[: len(model.matrix)] if converged else None
    # Even an unfinished run may have a feasible point, which ours must be no worse than.
    yield Answer("optimal", found["x"].full().ravel()[:columns], duals)
