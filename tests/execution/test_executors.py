"""Executors, and a real Dask cluster on loopback, give the local result."""

import math
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import cloudpickle
import numpy as np
import pytest
from distributed import Client, LocalCluster

import pfail
from pfail import BlackBox
from pfail.execution.processors import cpu_quota
from support import assert_near, command, example, example_path, standard


def analyses():
    gamma = pfail.Problem({"X": pfail.Gamma(mean=1, std=1)}, lambda X: 3 - round(X, 9))
    box = standard(BlackBox(lambda a, b: 2 - a - b), "a b")
    block = standard(BlackBox(lambda a, b: 4 - a - b, vectorized=True), "a b")
    return [
        partial(pfail.monte_carlo, example("mixed_system"), n=2 * 10**7, sensitivity=True),
        partial(pfail.monte_carlo, gamma, n=50_000, sampling="sobol"),
        partial(pfail.importance, example("wavy"), target_cov=0.002),
        partial(pfail.monte_carlo, box, n=60),
        partial(pfail.importance, block, n=500),
        partial(pfail.study, example("column"), {"R.mean": range(3000, 3100)}, n=10_000),
    ]


def assert_like_local(executor):
    for analysis in analyses():
        assert analysis(seed=1, executor=executor) == analysis(seed=1)
    with pytest.raises(pfail.ModelError) as caught:
        pfail.monte_carlo(standard("sqrt(5 - U)"), n=10**8, seed=1, executor=executor)
    assert caught.value.point["U"] > 5


@pytest.mark.parametrize(
    "kind",
    [
        ThreadPoolExecutor,
        partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn")),
    ],
)
def test_standard_executors(kind):
    with kind(2) as executor:
        assert_like_local(executor)


def test_work_in_flight_is_bounded():
    class Watched(ThreadPoolExecutor):
        def submit(self, *args):
            futures.append(super().submit(*args))
            waiting.append(sum(not future.done() for future in futures))
            return futures[-1]

    futures, waiting = [], []
    with Watched(2) as executor:
        pfail.monte_carlo(standard(BlackBox(lambda U: 1 - U)), n=300, executor=executor)
    assert len(waiting) == 300
    assert max(waiting) <= 4


def test_what_cannot_use_an_executor_refuses_it():
    with pytest.raises(pfail.ProblemError, match="only for the calls of a BlackBox"):
        pfail.form(standard("1 - U"), executor=ThreadPoolExecutor())
    with pytest.raises(pfail.ProblemError, match="executor must be"):
        pfail.monte_carlo(standard("1 - U"), executor=4)


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as scheduler, Client(scheduler) as client:
        line = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        line += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        line += ["--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(line, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_dask_cluster(cluster, tmp_path):
    client, _ = cluster
    assert_like_local(client)
    log = tmp_path / "calls"

    def logged(K):
        with log.open("a") as file:
            return file.write(".") - K

    equal_points = pfail.Problem({"K": pfail.Empirical([0, 2])}, BlackBox(logged))
    pfail.monte_carlo(equal_points, n=40, executor=client.get_executor())
    assert len(log.read_text()) == 40
    (tmp_path / "cases.csv").write_text("R.mean\n3000\n3500\n")
    line = ("study", example_path("column"), tmp_path / "cases.csv", "-n", "1e5")
    assert (
        command(*line, "--scheduler", client.scheduler.address).stdout
        == command(*line).stdout
        != ""
    )


def test_a_solver_outlives_a_lost_worker_and_a_failed_run(cluster, solver, tmp_path):
    client, workers = cluster
    script = f"""mkdir {tmp_path}/failed && exit 3
        [ -d {tmp_path}/third ] && mkdir {tmp_path}/killed && kill -9 $PPID && exit
        mkdir {tmp_path}/second || mkdir {tmp_path}/third; cp in out"""
    runs = pfail.Runs(tmp_path / "runs.db")
    model = solver(script, "x = {{3 - U}}", on_error="nan", runs=runs)
    result = pfail.estimate(standard(model["g"]), on_nan="lost", batch=4, executor=client, seed=1)
    assert_near(result, 1.349898e-3)
    assert (result.n_nan, result.warnings, len(runs)) == (1, (), result.n_calls - 1)
    assert [worker.poll() for worker in workers].count(-9) == 1


def test_a_worker_killed_midway(cluster, tmp_path):
    client, workers = cluster
    victims, marker = [worker.pid for worker in workers], str(tmp_path / "killed")

    def model(U, k):
        if k == 2 and os.getpid() in victims and not os.path.exists(marker):
            os.mkdir(marker)
            os.kill(os.getpid(), 9)
        return k - U

    sweep = partial(
        pfail.study,
        standard(model, constants={"k": 0}),
        {"k": [j / 4 for j in range(16)]},
        n=10**5,
        seed=1,
    )
    assert sweep(executor=client) == sweep()
    assert os.path.exists(marker)
    assert len(client.nthreads()) == 1


def test_an_executor_that_is_shut_down_or_broken():
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(pfail.ProblemError, match="takes no work"):
        pfail.monte_carlo(example("column"), n=1000, executor=pool)
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(pfail.PfailError, match="lost a worker"),
    ):
        pfail.monte_carlo(standard(BlackBox(lambda U: os._exit(1))), n=10, executor=pool)


def test_a_cluster_that_grows_and_then_dies(tmp_path):
    def model(U):
        (tmp_path / str(os.getpid() + threading.get_ident())).touch()
        time.sleep(0.05)
        return U

    def grow_and_close():
        for workers in (2, 0):
            while len(os.listdir(tmp_path)) < (1 if workers else 2):
                time.sleep(0.05)
            cluster.scale(workers) if workers else client.close()

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options.update(n_workers=1, threads_per_worker=1, processes=False)
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        threading.Thread(target=grow_and_close, daemon=True).start()
        with pytest.raises(pfail.PfailError, match="closed.*checkpoint="):
            pfail.monte_carlo(standard(BlackBox(model)), n=1000, executor=client)


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({"job/cpu.max": "150000 100000", "job/step/cpu.max": "max 100000"}, 1.5),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_a_cpu_quota_is_read(tmp_path, files, quota):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {**files, "proc/self/cgroup": "0::/job/step"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu_quota(tmp_path) == quota


@pytest.mark.skipif(os.name != "posix", reason="the program is a shell script")
def test_a_large_file_goes_to_each_worker_once(cluster, solver, tmp_path):
    client, _ = cluster
    size = 2 * 10**6
    (tmp_path / "mesh").write_bytes(os.urandom(size))
    script = f"cmp mesh {tmp_path}/mesh && cp in out"
    box = solver(script, "x = {{k - U}}", files=[tmp_path / "mesh"])
    cases, options = {"k": [0.5, 1, 1.5]}, {"n": 16, "seed": 1}
    sent, submit, run = [], client.submit, client.run

    def counted(send, *args, **more):
        sent.append(len(cloudpickle.dumps(args)))
        return send(*args, **more)

    client.submit, client.run = partial(counted, submit), partial(counted, run)
    done = pfail.study(standard(box["g"], constants={"k": 1}), cases, executor=client, **options)
    exact = pfail.study(standard("k - U", constants={"k": 1}), cases, **options)
    assert [result.pf for result in done.results] == [result.pf for result in exact.results]
    assert len(sent) > 48 and sum(sent) // size == 2


def test_a_process_pool_gets_a_large_model_only_where_it_is_lacking():
    class Watched(ProcessPoolExecutor):
        def submit(self, *args):
            sent.append(len(cloudpickle.dumps(args)))
            return super().submit(*args)

    sent, table = [], np.ones((500, 500), order="F")
    problem = standard(BlackBox(lambda U: table[3, 4] - U))
    with Watched(1, multiprocessing.get_context("spawn")) as pool:
        result = pfail.monte_carlo(problem, n=40, seed=1, executor=pool)
    assert result == pfail.monte_carlo(problem, n=40, seed=1)
    assert sum(sent) // table.nbytes <= 2
