"""A model that pfail cannot start: its points go out, and tables come back."""

import csv
import math
import pickle
import shutil

import numpy as np
import openpyxl
import pytest

import pfail
from pfail import LogNormal, Offline, Runs, RunsNeeded
from support import ROOT, assert_near, command, needs_calculix

EXACT = 1.0356e-4


def beam(runs, **options):
    variables = {
        "F": LogNormal(mean=4e3, cov=0.2),
        "E": LogNormal(mean=2e11, cov=0.05),
        "I": LogNormal(mean=8e-6, cov=0.08),
    }
    model = Offline(inputs=("E", "I", "L"), outputs=("c",), runs=runs)
    return pfail.Problem(
        variables, "0.05 - F * c", constants={"L": 3}, definitions={"c": model["c"]}, **options
    )


def solved(points):
    return {**points, "c": points["L"] ** 3 / 3 / (points["E"] * points["I"])}


def rounded(table, digits):
    return {k: [float(f"{x:.{digits}g}") for x in column] for k, column in table.items()}


def answered(call, runs, handed_back=lambda table: table, most=12):
    """The result, and the sizes of the requests."""
    sizes = []
    for _ in range(most):
        try:
            return call(), sizes
        except RunsNeeded as needed:
            sizes.append(len(needed.points["E"]))
            runs.add(handed_back(solved(needed.points)))
    raise AssertionError(sizes)


def untidy(table):
    """Rounded, in another order, with a further column, a row left out and one without a result."""
    table = {k: column[::-1][1:] for k, column in rounded(table, 4).items()}
    return {"job": [f"J{k}" for k in range(len(table["c"]))], **table, "c": [None, *table["c"][1:]]}


@pytest.mark.parametrize("handed_back", [dict, untidy])
@pytest.mark.parametrize("seed", [1, None])
def test_a_surrogate_asks_for_a_few_batches(handed_back, seed):
    runs = Runs()
    call = lambda: pfail.estimate(beam(runs), max_calls=100, batch=20, seed=seed)  # noqa: E731
    result, sizes = answered(call, runs, handed_back)
    assert_near(result, EXACT)
    assert len(sizes) <= 5 and max(sizes) <= 20 and result.n_calls == 0 and not result.warnings
    assert call() == result


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (pfail.monte_carlo, {"n": 50}),
        (pfail.conditional, {"on": "F", "n": 50, "seed": 1}),
        (pfail.form, {}),
    ],
)
def test_other_methods_give_what_they_give_for_a_black_box(method, options):
    runs = Runs()
    result, _ = answered(lambda: method(beam(runs), **options), runs, most=60)
    box = pfail.BlackBox(lambda E, I, L: L**3 / 3 / (E * I))
    direct = pfail.Problem(
        beam(runs).variables, "0.05 - F * c", constants={"L": 3}, definitions={"c": box}
    )
    assert result.pf == pytest.approx(method(direct, **options).pf, rel=1e-6)


def test_a_study_a_life_and_a_measurement_ask_too():
    runs = Runs()
    done, _ = answered(
        lambda: pfail.study(beam(runs), {"F.mean": [4e3, 5e3]}, method="estimate"), runs
    )
    assert_near(done.results[0], EXACT)
    measured = beam(runs).given("3000 * c", equals=0.018, std=5e-4)
    assert_near(answered(lambda: pfail.estimate(measured), runs)[0], 7.229e-5)


def test_a_study_that_needs_all_its_calls_comes_to_an_end():
    runs, noise = Runs(), np.random.default_rng(0)

    def noisy(table):
        return {**table, "c": table["c"] * noise.normal(1, 0.03, len(table["c"]))}

    def sweep():
        return pfail.study(beam(runs), {"L": [3, 3.3]}, method="estimate", max_calls=60, seed=1)

    assert_near(answered(sweep, runs, noisy)[0].results[0], EXACT, 0.2)
    assert len(runs) <= 120


def second_request(runs):
    problem = beam(runs, units={"E": "Pa", "c": "m/N"})
    for _ in range(2):
        with pytest.raises(RunsNeeded) as needed:
            pfail.estimate(problem, batch=12, seed=1)
        if not len(runs):
            runs.add(solved(needed.value.points))
    assert pickle.loads(pickle.dumps(needed.value)).points.keys() == {"E", "I", "L"}
    return solved(needed.value.points)


def changed(table, name, factor, rows=slice(None)):
    column = np.array(table[name], dtype=float)
    column[rows] *= factor
    return {**table, name: column}


WRONG = {
    "no output": (lambda t, old: {k: t[k] for k in "EIL"}, "line 1 has no column 'c'"),
    "no input": (lambda t, old: {k: t[k] for k in "ELc"}, "line 1 has no column 'I'"),
    "GPa": (lambda t, old: changed(t, "E", 1e-9), r"line \d+: 'E' is .* another unit"),
    "psi": (
        lambda t, old: changed(changed(t, "E", 1.45e-4), "I", 2.4e6),
        r"line \d+: .* another unit",
    ),
    "mm": (lambda t, old: changed(t, "c", 1e3), "line 2: 'c' is .* another unit"),
    "cm": (lambda t, old: changed(t, "c", 0.1), "line 2: 'c' is .* another unit"),
    "header": (lambda t, old: {"c [mm/N]" if k == "c" else k: x for k, x in t.items()}, "in mm/N"),
    "text": (lambda t, old: {**t, "c": [*t["c"][:-1], "5.6e-6 or so"]}, "line 13, column 'c'"),
    "no input value": (lambda t, old: {**t, "I": ["", *t["I"][1:]]}, "line 2, column 'I'"),
    "contradiction": (
        lambda t, old: {k: [*t[k], old[k][5] * (1.01 if k == "c" else 1)] for k in t},
        "line 14: 'c' is .* a stored run gave",
    ),
    "twice": (
        lambda t, old: {k: [*t[k], t[k][5] * (1.01 if k == "c" else 1)] for k in t},
        "line 14: 'c' is .* an earlier row gave",
    ),
}


@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_table_is_refused_with_its_line(fault, tmp_path):
    runs, (spoil, told) = Runs(tmp_path / "runs.db"), WRONG[fault]
    table = second_request(runs)
    before, wrong = runs.to_csv(), spoil(table, runs.to_frame())
    with open(tmp_path / "back.csv", "w", newline="") as file:
        csv.writer(file).writerows([[*wrong], *zip(*wrong.values(), strict=True)])
    with pytest.raises(pfail.ProblemError, match=f"back.csv: .*{told}"):
        runs.add(tmp_path / "back.csv")
    assert runs.to_csv() == before
    runs.add(rounded(table, 5))
    runs.add(rounded(table, 4))
    assert len(runs) == 24


def test_a_failed_run_needs_on_nan():
    def crashing(table):
        return {**table, "c": [math.nan, *table["c"][1:]]}

    runs = Runs()
    with pytest.raises(pfail.ModelError, match="NaN"):
        answered(lambda: pfail.estimate(beam(runs)), runs, crashing)
    result, _ = answered(lambda: pfail.estimate(beam(runs), on_nan="lost"), runs, crashing)
    assert_near(result, EXACT)


def offline_file(folder, table):
    text = (ROOT / "examples" / "truss.toml").read_text().partition("[solver]")[0]
    (folder / "truss.toml").write_text(text + table)
    return folder / "truss.toml"


@pytest.mark.parametrize("name", ["../runs.db", "/tmp/runs.db", "a\\\\b.db", ""])
def test_a_file_keeps_its_runs_beside_itself(name, tmp_path):
    path = offline_file(tmp_path, f'[offline]\ninputs = ["E1"]\noutputs = ["sag"]\nruns = "{name}"')
    with pytest.raises(pfail.ProblemError, match="beside the problem file"):
        pfail.load(path)


@needs_calculix
def test_the_truss_by_way_of_a_spreadsheet(tmp_path):
    path = shutil.copy(ROOT / "examples" / "truss_offline.toml", tmp_path)
    solver = pfail.load(ROOT / "examples" / "truss.toml", allow_commands=True)
    todo, back, added = tmp_path / "todo.xlsx", tmp_path / "back.csv", []
    for _ in range(6):
        done = command("run", path, "--json", "--todo", todo, *added)
        if done.returncode != 3:
            break
        header, *rows = openpyxl.load_workbook(todo).active.values
        sags = solver.evaluate(dict(zip(header, np.array(rows).T, strict=True))) - 0.12
        # As Excel saves it in much of Europe, sorted, with six digits and with a note.
        lines = [";".join(["Job", *header, "sag (m)", "Prüfer"])]
        for k in np.argsort(sags):
            numbers = (f"{x:.6G}".replace(".", ",") for x in (*rows[k], sags[k]))
            lines.append(";".join([f"J{k}", *numbers, "geprüft"]))
        back.write_bytes("\r\n".join([*lines, ";" * 13, ""]).encode("utf-8-sig"))
        added = ["--add", back]
    assert done.returncode == 0, done.stderr
    result = pfail.Result.from_json(done.stdout)
    assert_near(result, 1.518e-3)
    assert result.cov < 0.05 and not result.warnings
    refused = command("run", path, "--todo", back)
    assert refused.returncode == 2 and "holds results" in refused.stderr
