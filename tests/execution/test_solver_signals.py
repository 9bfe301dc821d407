"""A solver ends when its result is no longer wanted, and a run that was cut short is never stored."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from distributed import Client, LocalCluster

import pfail
from support import standard

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends signals to shell scripts")
# A shell that runs the tests in the background has them ignore SIGINT.
PREAMBLE = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
COMMAND_LINE = [sys.executable, "-c", PREAMBLE + "from pfail.cli import main; sys.exit(main())"]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Noted:
    """The processes that have written their ids into a file."""

    def __init__(self, path):
        self.path = path
        self.hang = f"sleep 600 & echo $$ $! >> {path}; wait"
        path.touch()

    def running(self):
        found = []
        for pid in self.path.read_text().split():
            with suppress(psutil.NoSuchProcess):
                process = psutil.Process(int(pid))
                found += [process] * (process.status() != psutil.STATUS_ZOMBIE)
        return found


@pytest.fixture
def noted(tmp_path):
    return Noted(tmp_path / "pids")


def problem_file(folder, script, more=""):
    (folder / "deck").write_text("x = {{10 - U}}\n")
    (folder / "p.toml").write_text(f"""limit_state = "g"
variables.U = {{ dist = "normal", mean = 0, std = 1 }}
analysis = {{ method = "monte_carlo", n = 20, seed = 1, on_nan = "fail" }}
[solver]
command = ["sh", "-c", '''{script}''']
templates = {{ in = "deck" }}
outputs.g = {{ file = "out", pattern = 'x = (\\S+)' }}
folder = "runs"
{more}
""")
    return folder / "p.toml"


def test_a_timeout_ends_the_children_too(solver, noted):
    with pytest.raises(pfail.ModelError, match="timeout of 1 s"):
        standard(solver(f"setsid {noted.hang}", timeout=1)["g"]).evaluate({"U": 0})
    wait_until(lambda: not noted.running())


@pytest.mark.parametrize(("threads", "ending"), [("1", signal.SIGINT), ("2", signal.SIGTERM)])
def test_ctrl_c_ends_the_program(tmp_path, noted, threads, ending):
    line = ["run", problem_file(tmp_path, noted.hang), "--allow-commands", "--threads", threads]
    with subprocess.Popen([*COMMAND_LINE, *line]) as process:
        wait_until(noted.running)
        process.send_signal(ending)
        assert process.wait(60) == 130
    wait_until(lambda: not noted.running())


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_while_the_program_is_being_started(tmp_path, noted, threads):
    """On a busy machine the program can run for a while before `Popen` returns."""
    code = f"""
import os, subprocess, threading, time, pfail
start, once = subprocess.Popen._execute_child, threading.Lock()

def slowly(self, *args):
    start(self, *args)
    with open({str(noted.path)!r}, "a") as file:
        print(self.pid, file=file)
    if once.acquire(False):
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.5)

problem = pfail.load(sys.argv[1], allow_commands=True)
subprocess.Popen._execute_child = slowly
try:
    pfail.monte_carlo(problem, n=20, threads={threads})
except KeyboardInterrupt:
    sys.exit(130)
"""
    line = [sys.executable, "-c", PREAMBLE + code, problem_file(tmp_path, noted.hang)]
    assert subprocess.run(line, timeout=100).returncode == 130
    assert noted.path.read_text()
    wait_until(lambda: not noted.running())


@pytest.mark.parametrize("trap", ["", "trap 'exit 1' TERM;"], ids=["dies", "reports an error"])
def test_a_run_that_a_batch_system_ended_is_not_stored(tmp_path, noted, trap):
    """The solver gets the signal first, so that pfail has seen it fail when its own signal comes."""
    script = f"{trap} if [ -e {tmp_path}/resumed ]; then cp in out; else {noted.hang}; fi"
    path, checkpoint = problem_file(tmp_path, script, 'on_error = "nan"'), tmp_path / "work.db"
    line = ["run", path, "--allow-commands", "--checkpoint", checkpoint]
    with subprocess.Popen([*COMMAND_LINE, *line]) as process:
        wait_until(noted.running)
        first = noted.running()
        first[0].terminate()
        wait_until(lambda: set(noted.running()) - set(first))
        process.terminate()
        assert process.wait(60) == 130
    wait_until(lambda: not noted.running())
    (tmp_path / "resumed").touch()
    problem = pfail.load(path, allow_commands=True)
    resumed = pfail.monte_carlo(problem, n=20, on_nan="fail", checkpoint=checkpoint)
    assert (resumed.pf, resumed.n_nan) == (0, 0)


@pytest.mark.parametrize(
    ("ending", "is_stored"),
    [("kill -TERM $$", False), ("kill -KILL $$", False), ("exit 143", False), ("exit 3", True)],
)
def test_only_a_failure_of_the_program_itself_is_stored(solver, tmp_path, ending, is_stored):
    script = f"mkdir {tmp_path}/once && {ending}; cp in out"
    problem = standard(solver(script, "x = {{10 - U}}", on_error="nan")["g"])
    options = {"n": 20, "seed": 1, "on_nan": "fail", "checkpoint": tmp_path / "work.db"}
    assert pfail.monte_carlo(problem, **options).pf == 0.05
    assert pfail.monte_carlo(problem, **options).pf == 0.05 * is_stored


@pytest.mark.parametrize("ending", ["a failed run", "Ctrl-C"])
def test_dask_workers_outlive_an_ended_solver(solver, tmp_path, noted, ending):
    last = "exit 3" if ending == "a failed run" else f"kill -INT {os.getpid()}"
    script = (
        f"if mkdir {tmp_path}/once; then until [ -s {noted.path} ]; do sleep 0.05; done; {last}; fi;"
        + noted.hang
    )
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with (
            LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
            Client(cluster) as client,
        ):
            workers = client.run(os.getpid)
            with pytest.raises(KeyboardInterrupt if ending == "Ctrl-C" else pfail.ModelError):
                pfail.monte_carlo(standard(solver(script)["g"]), n=20, executor=client)
            wait_until(lambda: not noted.running())
            result = pfail.monte_carlo(standard(solver()["g"]), n=40, seed=1, executor=client)
            assert result.pf == pfail.monte_carlo(standard("2 - U"), n=40, seed=1).pf
            assert client.run(os.getpid) == workers
    finally:
        signal.signal(signal.SIGINT, before)
