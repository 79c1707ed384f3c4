"""What users see: the log, the status line, notebook tables and plots."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pyomo_auction as pa
from pyomo_auction import progress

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


def test_a_huge_graph_is_refused(ax):
    with pytest.raises(ValueError, match="too many to draw"):
        pa.plots.graph(pa.Assignment(np.zeros((300, 300))), ax=ax)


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
