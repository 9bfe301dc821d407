"""Problems with known answers, and small helpers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pfail

ROOT = Path(__file__).resolve().parent.parent
U = pfail.Normal(mean=0, std=1)
# By closed form, quadrature or conditional quasi-Monte Carlo.
EXAMPLES = {
    "column": 4.0515e-5,
    "settlement": 6.2336e-3,
    "exit_cone": 1.72703e-4,
    "mixed_system": 9.4457e-5,
    "wavy": 5.9085e-3,
    "beam": 6.5318e-4,
    "vessel_nozzle": 3.509e-3,
}
# Where CalculiX is required, its tests run and fail without it.
needs_calculix = pytest.mark.skipif(
    not shutil.which("ccx") and not os.environ.get("PFAIL_REQUIRE_CALCULIX"),
    reason="CalculiX (the program ccx, in Debian's calculix-ccx) is not installed",
)


def example_path(name):
    return ROOT / "examples" / f"{name}.toml"


def example(name):
    return pfail.load(example_path(name))


def standard(limit_state, names="U", **options):
    """A problem in independent standard normal variables."""
    return pfail.Problem(dict.fromkeys(names.split(), U), limit_state, **options)


def uniforms(names, n, seed, **options):
    """The random numbers behind the points of any problem with these variables."""
    cube = pfail.Problem({name: pfail.Uniform(low=0, high=1) for name in names}, "1")
    return cube.sample(n, seed=seed, **options)


def assert_near(result, expected, rounding=0.0):
    """Within four standard errors, and the relative rounding of the reference."""
    assert abs(result.pf - expected) <= 4 * result.std_error + rounding * expected, (
        result,
        expected,
    )


def command(*arguments, **options):
    line = [sys.executable, "-m", "pfail", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, encoding="utf-8", timeout=120, **options)


def script(text):
    """Run Python code in a new process, and return what it printed."""
    done = subprocess.run([sys.executable, "-c", text], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout
