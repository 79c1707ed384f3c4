"""Draws the ratios in the tables of docs/performance.md, so that each figure is typed once."""

import re
from pathlib import Path

from matplotlib import pyplot

PAGE = Path(__file__).parents[1] / "performance.md"
# A row of problem, our time, peer and one ratio.
ROW = re.compile(r"^\| ([^|]+) \| [\d.]+ m?s \| ([^|]+) \| (?:≥ )?([\d.]+) \|$", re.MULTILINE)

if __name__ == "__main__":
    rows = ROW.findall(PAGE.read_text(encoding="utf-8"))
    ratios = [float(ratio) for *_, ratio in rows]
    figure, ax = pyplot.subplots(figsize=(8, 0.8 + 0.17 * len(rows)), layout="constrained")
    colours = ["tab:blue" if ratio >= 1 else "tab:orange" for ratio in ratios]
    bars = ax.barh(range(len(rows)), [ratio - 1 for ratio in ratios], left=1, color=colours)
    ax.bar_label(bars, [peer for _, peer, _ in rows], padding=3, fontsize=7)
    ax.set_yticks(range(len(rows)), [name for name, *_ in rows], fontsize=7)
    ax.set(xscale="log", xlim=(0.1, 3000), ylim=(len(rows), -1), xlabel="the peer's time over ours")
    ax.xaxis.set_major_formatter("{x:g}")
    figure.savefig(PAGE.parent / "pictures" / "ratios.png", dpi=100)
