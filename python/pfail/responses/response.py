"""The mean, the scatter, the quantiles and the Sobol indices of a response."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core, checks, limits
from ..checks import Array, Executor, Seed
from ..engine.run import Run
from ..errors import ProblemError, issue_warnings, shown
from ..frozen import FrozenDict
from ..methods import offline_seed
from ..presentation.answers import Answer, as_arguments
from ..presentation.design_plots import draw_exceedance, draw_indices
from ..presentation.display import Section
from ..problem.miscompiled import calling_if_miscompiled
from ..problem.problem import Problem, describe
from ..results.result import Result
from ..results.stored import FORMAT
from ..surrogates.designs import DEFAULT_CALLS
from ..surrogates.training import Training
from .draws import REPLICATES, Draws, index_sums
from .quantity import Quantity
from .statistic import Statistic, of_replicates
from .tails import Tails

# The usual points of a replicate, the least, and the work in the rough nanoseconds of `Program.cost`.
_SIZE, _LEAST, _WORK = 4096, 256, 5e9
# A sample answers for a probability if a replicate has this many points on its rarer side.
_ENOUGH = 16
# The moments are doubted if one point holds this share of the variance.
_DOMINANT = 0.1
# A surrogate is doubted if it misses by this share of the standard deviation.
_POOR = 0.25
_SHOWN_QUANTILES, _MOST_BARS = (0.05, 0.5, 0.95), 25


class Response(Answer):
    """The distribution of one quantity. Each figure has a `value`, a `std_error` and a `ci()`.

    Attributes:
        mean, std: its mean and standard deviation.
        first_order, total: with `indices=True`, Sobol's indices by variable. The first is the share of the
            variance that the variable causes alone, and the second includes what it causes with others.
        groups: the sets of variables that depend on each other. Each of them has the indices of its set.
        n_calls, warnings: as in a Result. A far quantile adds to them.
    """

    def __init__(
        self, quantity: Quantity, values: Array, tails: Tails, seed: int, miss: float
    ) -> None:
        """`values` has a row for each replicate. `miss` is the usual error of a surrogate."""
        self.name, self.unit, self.seed = quantity.name, quantity.unit, seed
        self._values, self._tails, self._miss, self.settings = values, tails, miss, ""
        self.explanation, self.warnings = tuple(quantity.notes), tuple[str, ...]()
        self.first_order: Mapping[str, Statistic] | None = None
        self.total: Mapping[str, Statistic] | None = None
        self.groups: tuple[tuple[str, ...], ...] = ()
        # A surrogate's miss is the most that it can move either of these.
        means = values.mean(axis=1)
        self.mean = of_replicates(means.mean(), means, miss / 2)
        variances = np.square(values - self.mean.value).mean(axis=1) * (np.ptp(values) > 0)
        std = math.sqrt(variances.mean())
        self.std = of_replicates(std, variances / (2 * std or 1.0), miss / 2)
        self._quantiles, self._exceedances = dict[float, Statistic](), dict[float, Statistic]()

    @property
    def n_calls(self) -> int:
        """The model calls so far."""
        return self._tails.calls

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        return np.sort(self._values, axis=None), np.sort(self._values, axis=1)

    @property
    def _reach(self) -> float:
        return max(_ENOUGH / self._values.shape[1], 0.05 * self._tails.is_costly - 1e-9)

    def _sampled(self, p: float) -> Statistic:
        whole, rows = self._sorted
        own = rows[:, math.ceil(p * rows.shape[1]) - 1]
        return of_replicates(whole[math.ceil(p * len(whole)) - 1], own, self._miss)

    def _told(self, found: tuple[Statistic, Result], what: str) -> Statistic:
        new = tuple(
            f"For {what}: {text}" for text in found[1].warnings if text not in self.warnings
        )
        self.warnings += new
        issue_warnings(new)
        return found[0]

    def quantile(self, p: float) -> Statistic:
        """The value that is not exceeded with the probability `p`. One far in a tail takes further runs."""
        if (p := checks.fraction("p", p)) not in self._quantiles:
            if min(p, 1 - p) >= self._reach or not self.std.value:
                self._quantiles[p] = self._sampled(p)
            else:
                tails = (self._reach, min(5 * self._reach, 0.4))
                far, near = (self._sampled(1 - own if p > 0.5 else own).value for own in tails)
                beta, less = (-_core.scalar("probit", own) for own in tails)
                slope = abs(far - near) / (beta - less) or self.std.value
                self._quantiles[p] = self._told(
                    self._tails.quantile(p, (far, beta), slope), f"the quantile at {p:.10g}"
                )
        return self._quantiles[p]

    def exceedance(self, value: float) -> Statistic:
        """The probability of being above this value. A rare one takes a further run."""
        if (value := checks.number("value", value)) not in self._exceedances:
            shares = (self._values > value).mean(axis=1)
            if min(share := shares.mean(), 1 - share) >= self._reach:
                blurred = (np.abs(self._values - value) < self._miss).mean() / 2
                self._exceedances[value] = of_replicates(share, shares, blurred)
            else:
                found = self._tails.exceedance(value, bool(share < 0.5))
                self._exceedances[value] = self._told(found, f"the exceedance of {value:g}")
        return self._exceedances[value]

    def _ranked(self) -> list[tuple[str, Statistic, Statistic]]:
        first, total = self.first_order or {}, self.total or {}
        sets = dict.fromkeys(next((g for g in self.groups if name in g), (name,)) for name in first)
        rows = [(", ".join(own), first[own[0]], total[own[0]]) for own in sets]
        return sorted(rows, key=lambda row: -row[2].value)

    def plot(self, kind: str = "exceedance", *, ax: Any = None) -> Any:
        """Draw the "exceedance" curve or the "indices", and return the axes. The curve goes on to the
        furthest figure that has been asked for."""
        if checks.choice("kind", kind, ("exceedance", "indices")) == "indices":
            if not self.total:
                raise ProblemError("this response has no indices; ask for them with indices=True")
            rows = [(n, a.value, a.std_error, b.value, b.std_error) for n, a, b in self._ranked()]
            return draw_indices(rows[:_MOST_BARS], ax)
        levels = [*np.linspace(self._reach, 0.5, 20), *(1 - np.geomspace(0.5, self._reach, 30))]
        found = {p: self._sampled(p) for p in levels} | self._quantiles
        curve = [(own.value, 1 - p, own.std_error) for p, own in found.items()]
        curve += [
            (x, own.value, 0.0)
            for x, own in self._exceedances.items()
            if 0 < own.value < self._reach
        ]
        label = f"{self.name} [{self.unit}]" if self.unit else self.name
        return draw_exceedance(label, *np.array(sorted(curve, key=lambda row: -row[1])).T, ax)  # type: ignore[call-arg]

    def _figures(self) -> tuple[dict[float, Statistic], dict[float, Statistic]]:
        usual = {p: self._sampled(p) for p in _SHOWN_QUANTILES}
        return dict(sorted((usual | self._quantiles).items())), dict(
            sorted(self._exceedances.items())
        )

    def to_dict(self) -> dict[str, Any]:
        """Every figure so far as plain data, just as `to_json` writes it."""

        def plain(own: Statistic) -> dict[str, Any]:
            return {"value": own.value, "std_error": own.std_error, "ci": [*own.ci()]}

        quantiles, exceedances = self._figures()
        indices = {"first_order": self.first_order, "total": self.total}
        return {
            "format": FORMAT,
            "kind": "response",
            **{key: getattr(self, key) for key in ("name", "unit", "seed", "n_calls")},
            "mean": plain(self.mean),
            "std": plain(self.std),
            "quantiles": [{"p": p, **plain(own)} for p, own in quantiles.items()],
            "exceedances": [{"of": x, **plain(own)} for x, own in exceedances.items()],
            **{
                key: own and {name: plain(x) for name, x in own.items()}
                for key, own in indices.items()
            },
            "groups": [*map(list, self.groups)],
            "explanation": [*self.explanation],
            "warnings": [*self.warnings],
        }

    def sections(self) -> list[Section]:
        quantiles, exceedances = self._figures()
        figures = {
            "mean": self.mean,
            "standard deviation": self.std,
            **{f"quantile at {p:.10g}": own for p, own in quantiles.items()},
            **{f"probability of exceeding {x:g}": own for x, own in exceedances.items()},
        }
        rows = [
            (name, f"{own.value:.6g}", f"{own.std_error:.2g}", "[{:.6g}, {:.6g}]".format(*own.ci()))
            for name, own in figures.items()
        ]
        indices = [
            (name, *(f"{x.value:.4f} +/- {x.std_error:.2g}" for x in both))
            for name, *both in self._ranked()
        ]
        told = [
            *self.explanation,
            f"It took {self.n_calls:,} model calls, with the seed {self.seed}.",
        ]
        title = f"The distribution of {self.name}" + (f", in {self.unit}" if self.unit else "")
        return [
            Section(title, rows, ("figure", "value", "std. error", "95% interval")),
            *[Section("Sobol's indices", indices, ("variable", "first order", "total"))]
            * bool(indices),
            *self._sentences(told, self.warnings),
        ]


def response(
    problem: Problem,
    name: str,
    *,
    indices: bool = False,
    seed: Seed = None,
    n: int | None = None,
    max_calls: int | None = None,
    target_cov: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Response:
    """The distribution of a variable, a definition, a mode's margin, or a formula of them.

    After `given` it is the updated distribution. With a life, it is that at the end of the life. A costly
    model is learnt by a surrogate, whose error is part of every figure's.

    Args:
        name: such as "stress" or "max(c)". The margin of a problem without modes is "limit_state".
        indices: also find Sobol's indices.
        n: the points of the sample. The default is 65,536, or fewer for a slow formula.
        max_calls: for a costly model, the calls of all figures together. The default is 200.
        target_cov: that of the runs for a far quantile or a rare exceedance.
        executor: for the calls of a costly model, and for those runs.

    Examples:
        >>> G, Q = pfail.Normal(mean=60, std=6), pfail.Normal(mean=50, std=8)
        >>> beam = pfail.Problem({"G": G, "Q": Q}, "200 - load", definitions={"load": "G + Q"})
        >>> load = pfail.response(beam, "load", indices=True, seed=1)
        >>> round(load.std.value), round(load.quantile(1 - 1e-5).value), round(load.total["Q"].value, 2)
        (10, 153, 0.64)
    """
    quantity = Quantity(problem, name)
    description = describe(quantity.problem)
    if max_calls is not None and not description.outline.black_boxes:
        raise ProblemError(
            f"max_calls is for a costly model, and {shown(name)} needs none; n sets the sample"
        )
    seed = checks.seed(offline_seed(seed) if description.is_offline else seed)
    options = {"threads": threads, "progress": progress, "executor": executor}
    training = Training(
        DEFAULT_CALLS if max_calls is None else checks.count("max_calls", max_calls)
    )
    target = None if target_cov is None else checks.positive("target_cov", target_cov)
    tails = Tails(quantity, {**options, "seed": seed, "target_cov": target}, training)
    size = (
        None if n is None else math.ceil(checks.count("n", n, least=REPLICATES * 64) / REPLICATES)
    )
    groups = quantity.groups() if checks.flag("indices", indices) else []
    found = calling_if_miscompiled(_found)(
        quantity.problem, quantity, groups, size, tails, training, seed, options
    )
    found.settings = as_arguments(
        {"indices": indices, "n": n, "max_calls": max_calls, "target_cov": target}
    )
    issue_warnings(found.warnings)
    return found


def _found(
    problem: Problem,
    quantity: Quantity,
    groups: Sequence[tuple[str, ...]],
    size: int | None,
    tails: Tails,
    training: Training,
    seed: int,
    options: dict[str, Any],
) -> Response:
    run, miss, told = Run(problem, seed, options["threads"], progress=options["progress"]), 0.0, []
    if tails.is_costly:
        from .learnt import learn

        miss, tested = learn(problem, run, training, options)
        run = run.on_surrogate(training.stand_in)
        told.append(
            f"A surrogate was fitted to {training.spent} real calls. It missed the last {tested} "
            f"by {miss:.2g} as a root mean square before it saw them, and each error allows for that."
        )
    used = [own for own in groups if not run.problem.outline.behind_modes.isdisjoint(own)]
    with run:
        draws = Draws(run, used)
        size = size or 2 ** int(math.log2(min(max(_WORK / REPLICATES / draws.cost, _LEAST), _SIZE)))
        limits.at_most(
            "the number of values to hold",
            size * (draws.rows + 2 * REPLICATES),
            limits.STORED_VALUES,
        )
        run.evaluator.progress.expect(REPLICATES * size * draws.rows)
        values, sums = np.empty((REPLICATES, size * (1 + bool(used)))), []
        for k, rows in enumerate(draws.replicates(size)):
            values[k] = rows[:2].ravel()
            sums += [index_sums(rows, float(values[k].mean()))] if used else []
    found = Response(quantity, values, tails, seed, miss)
    tails.calls = training.spent if tails.is_costly else REPLICATES * size * draws.rows
    kind = (
        "random points of the updated problem" if problem.observations else "evenly spread points"
    )
    found.explanation += (
        *told,
        f"The errors are from {REPLICATES} independent sets of {size:,} {kind}.",
    )
    found.warnings = (*run.problem.cautions, *run.evaluator.warnings, *_doubts(found, values, miss))
    if groups:
        _add_indices(found, groups, used, np.array(sums), miss)
    return found


def _doubts(found: Response, values: Array, miss: float) -> Iterator[str]:
    mean, std = found.mean.value, found.std.value
    if (
        std
        and (share := (max(values.max() - mean, mean - values.min()) / std) ** 2 / values.size)
        > _DOMINANT
    ):
        yield (
            f"One point holds {100 * share:.0f}% of the variance, so the mean, the standard deviation "
            "and the indices cannot be relied on, and may not exist. Use quantiles."
        )
    if miss > _POOR * std:
        yield "The surrogate misses by much of the scatter, so the errors are rough. Allow more calls."


def _add_indices(
    found: Response,
    groups: Sequence[tuple[str, ...]],
    used: Sequence[tuple[str, ...]],
    sums: Array,
    miss: float,
) -> None:
    if not found.std.value:
        raise ProblemError(f"{found.name} does not vary, so it has no indices")
    variance, parts = sums[:, 0], sums[:, 1:].T
    shares, blur = parts.mean(axis=1) / variance.mean(), miss / found.std.value
    every = [
        of_replicates(
            x, (own - x * variance) / variance.mean(), blur * (math.sqrt(abs(x * (1 - x))) + blur)
        )
        for x, own in zip(shares, parts, strict=True)
    ]
    first, total = (dict(zip(used, every[k * len(used) :], strict=False)) for k in (0, 1))
    nothing, order = Statistic(0.0, 0.0), [(name, own) for own in groups for name in own]
    found.first_order = FrozenDict({name: first.get(own, nothing) for name, own in order})
    found.total = FrozenDict({name: total.get(own, nothing) for name, own in order})
    found.groups = tuple(own for own in groups if len(own) > 1)
