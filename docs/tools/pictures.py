"""Redraws the manual's pictures from the code on its pages, and stores the notebooks' outputs.

Name some pages or notebooks to redraw only those.
"""

import base64
import io
import re
import sys
from pathlib import Path

import matplotlib
import nbclient
import nbformat
from matplotlib import pyplot
from PIL import Image

ROOT = Path(__file__).parents[2]
# A block of code, and the picture that follows it, if any.
EXAMPLE = re.compile(r"^```python\n(.*?)^```(?:\n\n!\[[^\n]*\]\((pictures/\S+)\))?", re.S | re.M)
# Inches and dots per inch: a picture fits a column of text.
STYLE = {"figure.figsize": (5.6, 3.2), "savefig.dpi": 110}
# A palette of this many colours halves a file and leaves lines smooth.
COLOURS = 128


def shrunk(png: bytes) -> bytes:
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture = picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
    picture.save(small := io.BytesIO(), "png", optimize=True)
    return small.getvalue()


def draw(page: Path) -> None:
    examples, namespace = EXAMPLE.findall(page.read_text(encoding="utf-8")), {}
    if not any(picture for _, picture in examples):
        return
    for code, picture in examples:
        exec(compile(code, page.name, "exec"), namespace)
        if picture:
            pyplot.figure(pyplot.get_fignums()[-1]).savefig(drawn := io.BytesIO())
            (page.parent / picture).write_bytes(shrunk(drawn.getvalue()))
        pyplot.close("all")


def store_outputs(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, record_timing=False).execute()
    for output in (each for cell in notebook.cells for each in cell.get("outputs", [])):
        if png := output.get("data", {}).get("image/png"):
            output.data["image/png"] = base64.b64encode(shrunk(base64.b64decode(png))).decode()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    matplotlib.use("Agg")
    matplotlib.rcParams.update(STYLE)
    everything = [*ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.ipynb")]
    for path in map(Path, sys.argv[1:] or everything):
        (draw if path.suffix == ".md" else store_outputs)(path)
