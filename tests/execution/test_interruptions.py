"""Work that would go on for ten minutes ends soon after Ctrl-C, or after an error elsewhere."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import os, signal, sys, threading, time
import numpy as np, pfail
signal.signal(signal.SIGINT, signal.default_int_handler)
kind, once = sys.argv[1], threading.Lock()

def model(U, k):
    if kind == "error" and once.acquire(False):
        raise ValueError
    if kind in ("box", "error") or np.size(U) > 1000:
        if once.acquire(False):
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(600)
    return k - np.asarray(U, dtype=float)

limit_state = pfail.BlackBox(model) if kind in ("box", "error") else model
problem = pfail.Problem({"U": pfail.Normal(mean=0, std=1)}, limit_state, constants={"k": 1})
try:
    if kind == "study":
        pfail.study(problem, {"k": range(20)}, n=10**6, threads=2)
    else:
        pfail.monte_carlo(problem, n=10**6, threads=2)
except (KeyboardInterrupt, pfail.ModelError) as error:
    print(type(error).__name__)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.parametrize("kind", ["function", "study", "box", "error"])
def test_a_hung_call_holds_nothing_up(kind):
    done = subprocess.run([sys.executable, "-c", PROGRAM, kind], capture_output=True, timeout=100)
    assert done.stdout.strip() == (b"ModelError" if kind == "error" else b"KeyboardInterrupt")
