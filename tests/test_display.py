"""What users see: the log, the status line, notebook tables and plots."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pyomo_auction as pa
from pyomo_auction import progress
from tests.plugin import models

FRAME = pd.DataFrame([[4, 1], [2, 6]], index=["<b>ann", "bob"], columns=["$1 or $2", "wash"])


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_frame_keeps_its_labels_and_they_are_escaped():
    solution = pa.solve(pa.Assignment(FRAME))
    assert solution.named() == {"<b>ann": "wash", "bob": "$1 or $2"}
    assert "&lt;b&gt;ann" in solution._repr_html_()
    assert "<b>" not in solution._repr_html_()
    plan = pa.solve(pa.Transport([3, 1], [1, 2], FRAME))
    assert plan.named() == {("<b>ann", "wash"): 2, ("bob", "$1 or $2"): 1}


def test_a_series_is_matched_to_a_frame_by_label():
    supply = pd.Series({"bob": 1, "<b>ann": 3})
    assert pa.solve(pa.Transport(supply, [1, 2], FRAME)).objective == 4
    with pytest.raises(ValueError, match="labels"):
        pa.Transport(pd.Series({"bob": 1, "eve": 3}), [1, 2], FRAME)


def test_tee_prints_a_log_and_otherwise_a_solve_is_silent(capsys):
    pa.solve(pa.Assignment(FRAME))
    assert capsys.readouterr().out == ""
    pa.solve(pa.Assignment(FRAME), tee=True)
    assert "objective 3, bound 3, gap 0" in capsys.readouterr().out


def test_a_long_solve_shows_a_status_line(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_STATUS_LINE", 0)
    pa.solve(pa.Assignment(FRAME), progress=True, method="auction")
    assert "Assignment, " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("problem", "used"),
    [
        (pa.Assignment(FRAME), 2),
        (pa.Transport([3, 2], [4, 1], [[1, 5], [2, 2]]), 3),
        (pa.ShortestPath([0, 1, 0], [1, 2, 2], [1, 1, 3], 0, 2), 2),
        (pa.Packing([20, 10, 35], [[0], [1], [0, 1]]), 2),
    ],
)
def test_the_graph_marks_the_edges_in_use(problem, used, ax):
    pa.plots.graph(problem, pa.solve(problem), ax=ax)
    ax.figure.savefig(io.BytesIO())
    lines = len(ax.patches) or sum(len(getattr(c, "get_segments", list)()) for c in ax.collections)
    assert lines == problem.edges + used


def test_prices_and_progress_draw_the_solution(ax):
    solution = pa.solve(pa.Assignment(FRAME))
    bars = pa.plots.prices(solution, ax=ax).patches
    assert [bar.get_width() for bar in bars] == solution.prices.tolist()
    incumbent, bound = pa.plots.progress(solution, ax=Figure().subplots()).lines
    assert incumbent.get_ydata()[-1] == bound.get_ydata()[-1] == 3


def test_the_solution_of_a_model_has_charts_but_no_graph(ax):
    solution = pa.solve(model := models.assignment(models.costs()))
    assert pa.plots.progress(solution, ax=ax).lines[0].get_ydata()[-1] == solution.objective
    assert pa.plots.prices(solution, ax=ax).get_ylabel() == "constraint"
    with pytest.raises(ValueError, match="solution of a model"):
        pa.plots.graph(pa.lower(model), solution, ax=ax)


def test_a_large_matrix_is_a_heat_map_with_the_pairs_in_use(ax):
    cost = np.random.default_rng(0).random((200, 300))
    solution = pa.solve(problem := pa.Transport(np.full(200, 3), np.full(300, 2), cost))
    pa.plots.graph(problem, solution, ax=ax)
    assert np.array_equal(ax.images[0].get_array(), cost)
    dots = {(row, column) for column, row in ax.collections[0].get_offsets().tolist()}
    assert dots == solution.named().keys()


def test_points_are_drawn_where_they_lie_with_their_pairs(ax):
    problem = pa.Assignment(pa.Distances([[0, 0], [5, 5]], [[5, 6], [1, 0]]))
    lines = pa.plots.graph(problem, pa.solve(problem), ax=ax).collections[0].get_segments()
    assert np.array(lines).tolist() == [[[0, 0], [1, 0]], [[5, 5], [5, 6]]]


@pytest.mark.parametrize("pos", [None, {k: (k, 0) for k in range(3001)}])
def test_of_a_large_network_only_the_arcs_in_use_are_drawn(pos, ax):
    problem = pa.ShortestPath(np.arange(3000), np.arange(1, 3001), 1, 7, 9)
    with pytest.raises(ValueError, match="too many to draw"):
        pa.plots.graph(problem, ax=ax)
    pa.plots.graph(problem, pa.solve(problem), pos=pos, ax=ax)
    assert [text.get_text() for text in ax.texts] == ["7", "8", "9"]


def test_each_side_has_its_own_numbers(ax):
    pa.plots.graph(pa.Assignment(np.ones((2, 3))), ax=ax)
    assert [text.get_text() for text in ax.texts] == list("01012")


def test_winners_are_shown_with_goods_prices_and_payments(ax):
    bids = [("Ann", ["A"], 6), ("Ann", ["C"], 1), ("Bo", ["B", "C"], 9), ("Cy", ["A", "B"], 8)]
    auction = pa.from_bids(bids, xor=True)
    pa.plots.winners(auction, pa.vcg(auction), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Bo: C, B", "Ann: A"]
    assert [bar.get_width() for bar in ax.patches] == [9, 6, 3, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timelimit": 1}, "did you mean 'time_limit'"),
        ({"time_limit": float("nan")}, "time_limit must be a number"),
        ({"threads": 0}, "at least 1"),
        ({"tee": "yes"}, "True or False"),
        ({"sharded": True}, "needs comm"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        pa.solve(pa.Assignment(FRAME), **options)
