"""Functions that start threads of their own."""

import os
import subprocess
import sys

import pytest

PARALLEL = """
import numba, pfail

@numba.njit(parallel=True)
def sag(S):
    total = 0.0
    for k in numba.prange(4):
        total += round(S, 9) / 4
    return total

@numba.njit
def margin(R, S):
    return R - sag(S)

laws = {"R": pfail.Normal(mean=5, std=1), "S": pfail.Normal(mean=2, std=1)}
for formula, n in ((margin, 33_000), (pfail.BlackBox(margin), 2000)):
    found, expected = (
        pfail.monte_carlo(pfail.Problem(laws, g), n=n, seed=1, threads=2) for g in (formula, "R - S")
    )
    assert found.pf == expected.pf
"""


def test_numbas_workqueue_is_entered_by_one_thread_at_a_time():
    pytest.importorskip("numba")
    own = {**os.environ, "NUMBA_THREADING_LAYER": "workqueue", "NUMBA_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", PARALLEL], env=own, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
