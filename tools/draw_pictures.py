"""Draws the pictures of the manual, by running the code that it shows. The report needs Chromium."""

import os
import re
import runpy
import shutil
import subprocess
import tempfile
from pathlib import Path

import matplotlib
import numpy as np

ROOT = Path(__file__).resolve().parent.parent


def draw_regions() -> None:
    """Failure lies beyond 2.5 to the right, and beyond 2.8 below."""
    from matplotlib import pyplot

    random, ax = np.random.default_rng(1), pyplot.subplots(layout="constrained")[1]
    plain, aimed = random.normal(size=(2, 2500)), random.normal([[2.8], [0]], 0.7, (2, 250))
    ax.fill(
        [2.5, 6, 6, -4, -4, 2.5], [4, 4, -4.5, -4.5, -2.8, -2.8], color="#fbe3e4", label="failure"
    )
    ax.plot(*plain, ".", color="#999999", markersize=2, label="plain points")
    ax.plot(*aimed, ".", color="#2166ac", markersize=3, label="aimed points")
    ax.plot(*plain[:, plain[1] < -2.8], "o", color="#b2182b", markersize=4, label="not covered")
    ax.set(
        xlim=(-4, 6),
        ylim=(-4.5, 4),
        xlabel="normal score of a load",
        ylabel="normal score of a strength",
    )
    ax.legend(loc="upper left", fontsize=8)
    pyplot.savefig("failure-regions.png")


matplotlib.use("Agg")
matplotlib.rcParams.update({"figure.figsize": (6, 3.4), "savefig.dpi": 100})
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    tutorial = (ROOT / "docs/tutorial.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", tutorial, re.DOTALL)), {})
    draw_regions()
    runpy.run_path(str(ROOT / "examples/inspection_plan.py"))
    browser = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--hide-scrollbars",
        "--window-size=900,640",
    ]
    subprocess.run(
        [*browser, "--screenshot=tutorial-report.png", "beam.html"], check=True, capture_output=True
    )
    for picture in Path().glob("*.png"):
        shutil.copy(picture, ROOT / "docs/pictures")
