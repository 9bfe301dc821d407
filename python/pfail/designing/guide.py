"""A rough reliability index for each target, for many designs at once. It only steers the search.

Each margin is followed to its worst point on the sphere of the target's radius, and the index is that of
its tangent plane there (Tu, Choi and Park, 1999). Unlike FORM's, it exists for any design, however safe or
unsafe. It leaves out observations, and holds each renewed load through the life.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..checks import Array
from ..engine.run import Run
from ..errors import ProblemError
from ..execution.evaluator import StandIn
from ..formulas.system import System
from ..graph.derivative import gradient
from ..graph.nodes import Value, column, fold, substitute
from ..graph.program import Program
from ..problem.blanks import with_blanks
from ..problem.problem import Problem, describe, without_observations
from ..search.space import NormalSpace
from .choices import Choices

# Turns toward the worst point; and in standard deviations, the step of a difference.
_TURNS, _STEP = 4, 1e-4
# The index of a margin that no variable moves, or that is not a number.
FAR = 20.0
# A system of more modes is followed as one margin.
_MOST_MODES = 30
_VALUES_AT_A_TIME = 2**20


class _Margins:
    """The programs of one problem. They read its scores, and then the design if that is left blank."""

    def __init__(self, run: Run, modes: list[str | None], blanks: list[Value]) -> None:
        space = NormalSpace(run, holds_loads=True)
        self.run, self.size, self.programs = run, space.size, list[tuple[Program, bool]]()
        own = {node: column(k) for k, node in enumerate(blanks, space.size)}
        for mode in modes:
            checks = space.outcome.checks
            over_time = (c.margins[None] if mode is None else c.raw[mode] for c in checks)
            (margin,) = substitute([fold("min", over_time)], own)  # type: ignore[arg-type]
            slopes = gradient(margin, space.scores)
            self.programs.append((Program.keeping([margin, *(slopes or [])]), slopes is not None))

    def at(self, z: Array, designs: Array) -> Array:
        """By mode, the margin and its gradient at that mode's points."""
        found = np.empty((len(z), self.size + 1, z.shape[2]))
        for k, (program, is_exact) in enumerate(self.programs):
            points = np.concatenate([z[k], designs])
            if is_exact:
                found[k] = program.evaluate(points)
                continue
            moved = points[:, None] + _STEP * np.eye(len(points), self.size + 1, 1)[..., None]
            with self.run.evaluator.lenient():
                found[k] = program.evaluate(moved.reshape(len(points), -1)).reshape(
                    self.size + 1, -1
                )
            found[k, 1:] = (found[k, 1:] - found[k, 0]) / _STEP
        return found

    def indices(self, radii: Array, designs: Array) -> Array:
        shape = len(radii), self.size, designs.shape[1]
        # A margin may be level at the origin itself.
        z = np.broadcast_to(0.01 * np.cos(np.arange(self.size))[:, None], shape)
        index = np.full((shape[0], shape[2]), np.nan)
        for turn in range(_TURNS):
            found = self.at(z, designs)
            g, slopes = found[:, 0], found[:, 1:]
            length = np.sqrt(np.square(slopes).sum(axis=1))
            own = (g - (slopes * z).sum(axis=1)) / length
            is_sound = np.isfinite(own)
            index = np.where(is_sound | np.isnan(index), own, index)
            # Half of the last direction is kept, or a concave margin would swing to and fro.
            aim = z * (0.5 * bool(turn) / radii[:, None, None]) - slopes / length[:, None]
            aim *= radii[:, None, None] / np.sqrt(np.square(aim).sum(axis=1, keepdims=True))
            z = np.where(is_sound[:, None], aim, 0.5 * z)
        return np.asarray(np.nan_to_num(index, nan=-FAR, posinf=FAR, neginf=-FAR))


class Guide:
    """`spend` is told of the points at which a real margin is evaluated."""

    def __init__(
        self,
        problem: Problem,
        choices: Choices,
        targets: Mapping[str, float],
        spend: Callable[[int], None],
        stand_in: StandIn | None = None,
    ) -> None:
        self._problem = without_observations(problem) if problem.observations else problem
        self._choices, self._targets, self._spend, self._stand_in = (
            choices,
            targets,
            spend,
            stand_in,
        )
        outline = describe(problem).outline
        by_modes = "system" in targets and 1 < len(outline.modes) <= _MOST_MODES
        radii = dict.fromkeys(outline.modes if by_modes else (), targets.get("system", 0.0))
        own: dict[str | None, float] = {**radii}  # type: ignore[dict-item]
        own |= {None if name == "system" else name: beta for name, beta in targets.items()}
        self._modes = [mode for mode in own if mode is not None or not by_modes]
        self._radii = np.array([max(own[mode], 0.5) for mode in self._modes])
        self._system = outline.system if by_modes else None
        self.renew()

    def renew(self) -> None:
        """The surrogates have learnt more."""
        self._shared, self._known = None, dict[bytes, Array]()
        run = self._run(self._problem)
        blanks = with_blanks(run.problem, self._choices.keys)
        if blanks and not self._choices.must_be_listed.any():
            run.model = run.model.variant(blanks.description)
            self._shared = _Margins(run, self._modes, [*blanks.nodes])

    @property
    def is_quick(self) -> bool:
        """Whether one graph serves all designs."""
        return self._shared is not None

    def _run(self, problem: Problem) -> Run:
        return Run(problem, 0, 1, progress=False, stand_in=self._stand_in)

    def _one(self, u: Array) -> Array:
        if (key := u.tobytes()) not in self._known:
            try:
                run = self._run(self._problem.replace(self._choices.values(u)))
                found = _Margins(run, self._modes, []).indices(self._radii, np.empty((0, 1)))[:, 0]
            except ProblemError:
                found = np.full(len(self._modes), -FAR)
            self._known[key] = found
        return self._known[key]

    def _many(self, margins: _Margins, points: Array) -> Array:
        designs = np.array([[*self._choices.values(u).values()] for u in points], dtype=float).T
        step = max(_VALUES_AT_A_TIME // (margins.size + 1) ** 2 // len(self._modes), 1)
        parts = (designs[:, k : k + step] for k in range(0, len(points), step))
        return np.hstack([margins.indices(self._radii, part) for part in parts])

    def __call__(self, points: Array) -> Array:
        """A row for each design, and a column for each target."""
        self._spend(len(points) * len(self._modes) * _TURNS * (self._stand_in is None))
        with np.errstate(all="ignore"):
            shared = self._shared
            rows = self._many(shared, points) if shared else np.array([*map(self._one, points)]).T
        own = dict(zip(self._modes, rows, strict=True))
        if self._system:
            own[None] = _combined(self._system, own)
        return np.column_stack([own[None if name == "system" else name] for name in self._targets])


def _combined(system: System, indices: Mapping[str | None, Array]) -> Array:
    """As if the modes were independent and rare. That has no kink where two of them cross."""
    from scipy.special import log_ndtr, ndtri_exp

    stack: list[Any] = []
    for item, arity in system.steps:
        if not arity:
            stack.append(indices[item] if isinstance(item, str) else item)
            continue
        parts: Any = stack[-arity:]
        parts = (
            np.sort(parts[1:], axis=0)[: int(parts[0])] if item == "at_least" else np.array(parts)
        )
        if item == "|":
            least = parts.min(axis=0)
            rate = np.maximum(least, 1.0)
            found = least - np.log(np.exp(rate * (least - parts)).sum(axis=0)) / rate
        else:
            found = np.maximum(
                -ndtri_exp(np.minimum(log_ndtr(-parts).sum(axis=0), -1e-300)), parts.max(axis=0)
            )
        stack[-arity:] = [found]
    return np.asarray(stack[0])
