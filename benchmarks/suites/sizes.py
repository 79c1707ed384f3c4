"""Time against size beside the Hungarian family, after Balcı and Şahin's figure."""

from functools import partial
from pathlib import Path

from benchmarks.matrices import plane, uniform
from benchmarks.race import Race, time_entrant
from benchmarks.suites.assignment import HUNGARIAN, OURS

SIZES = (30, 100, 300, 1000, 3000)
CHART = Path(__file__).parents[2] / "docs" / "assignment-sizes.png"


def report(seed: int, data: Path | None) -> None:
    from matplotlib.figure import Figure

    families = {
        "Integer costs below 1e6": lambda size: partial(uniform, size, size, 10**6, seed),
        "Distances in the plane": lambda size: partial(plane, size, size, seed),
    }
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, (title, make) in zip(panels, families.items(), strict=True):
        races, answers = [Race(title, make(size), OURS, {}) for size in SIZES], []
        for name, entrant in ({"auction": OURS} | HUNGARIAN).items():
            laps = [time_entrant(entrant, race, warm_up=entrant is OURS) for race in races]
            answers.append([f"{lap.objective:.9g}" for lap in laps])
            print(f"{title}, {name}:", *(f"{lap.seconds:.3g}" for lap in laps), flush=True)
            panel.loglog(SIZES, [lap.seconds for lap in laps], marker="o", label=name)
        if any(answer != answers[0] for answer in answers):
            raise RuntimeError(f"the solvers disagree: {answers}")
        panel.set(title=title, xlabel="persons and objects")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("seconds")
    panels[0].legend()
    figure.savefig(CHART, dpi=110)
