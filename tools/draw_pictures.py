"""Draws the pictures of the manual, by running the code that it shows. The report needs Chromium."""

import os
import re
import runpy
import shutil
import subprocess
import tempfile
from pathlib import Path

import matplotlib

ROOT = Path(__file__).resolve().parent.parent

matplotlib.use("Agg")
matplotlib.rcParams.update({"figure.figsize": (6, 3.4), "savefig.dpi": 100})
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    tutorial = (ROOT / "docs/tutorial.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", tutorial, re.DOTALL)), {})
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
