import os
import signal
import subprocess
import sys

import pytest

import pfail
from pfail.cli import main
from support import EXAMPLES, assert_near, command, example, example_path


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_runs_as_it_stands(name):
    done = command("run", example_path(name), "--seed", 1, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    result = pfail.Result.from_json(done.stdout)
    assert_near(getattr(result, "result", result), EXAMPLES[name], 3e-4)


def test_flags_override_the_file():
    done = command("run", example_path("column"), "-n", "1e6", "--seed", 5)
    assert done.stdout == f"{pfail.monte_carlo(example('column'), n=10**6, seed=5)}\n"
    assert "Axially loaded column" in done.stdout


@pytest.mark.parametrize(("key", "flag"), [("n", "--max-calls"), ("max_calls", "-n")])
def test_a_flag_overrides_the_cap_under_either_name(tmp_path, capsys, key, flag):
    path = tmp_path / "wavy.toml"
    path.write_text(f"analysis.{key} = 1000\n" + example_path("wavy").read_text())
    assert main(["run", str(path), flag, "5000", "--seed", "1", "--json"]) == 0
    assert 1000 < pfail.Result.from_json(capsys.readouterr().out).n_calls <= 5000


def test_exit_status(tmp_path):
    path = tmp_path / "nan.toml"
    path.write_text('limit_state = "ln(U)"\nvariables.U = { dist = "normal", mean = 0, std = 1 }')
    for arguments, status, message in [
        ([path], 1, "NaN at U="),
        ([tmp_path / "absent.toml"], 2, "cannot be read"),
        ([path, "-n", "-4"], 2, "n must be"),
        ([path, "--method", "monte"], 2, "did you mean 'monte_carlo'"),
        ([path, "--on-nan", "fail", "-n", 5000], 0, "warning: The margin was NaN"),
    ]:
        done = command("run", *arguments)
        assert done.returncode == status
        assert message in done.stderr
        assert "Traceback" not in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_long_run_shows_progress_and_stops_on_ctrl_c():
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    line = [sys.executable, "-m", "pfail", "run", example_path("column"), "-n", "1e13"]
    with subprocess.Popen(
        line, stderr=theirs, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
    ) as process:
        try:
            os.close(theirs)
            shown = b""
            while b"points/s" not in shown:
                shown += os.read(ours, 1000)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()
            os.close(ours)
