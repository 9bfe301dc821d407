"""The one way to the model: what an evaluation costs, how many are left, and who makes them."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .. import checks
from ..checks import Array, Executor, FilePath
from ..formulas.blackbox import store_of
from ..formulas.functions import UserFunction
from ..formulas.untraced import UntracedFunction
from ..graph.nodes import Callback, Value, call
from ..graph.program import Program
from ..problem.description import Description
from ..problem.outline import Function
from ..problem.python_functions import varying_and_fixed
from .black_box_calls import BlackBoxCalls, BoxFunction, OutputCalls
from .budget import COSTLY, Budget
from .processors import thread_count
from .progress import Progress, advise
from .solver.runs import Runs
from .solver.wiring import Wiring
from .stored_calls import ONE_TRY, Effort, StoredCalls
from .thread_watch import ThreadWatch

if TYPE_CHECKING:
    from .checkpoint import Checkpoint
    from .run_store.model_runs import ModelRuns
    from .workers import Workers

# Builds the graph that takes the place of a BlackBox's output, from its arguments.
StandIn: TypeAlias = Callable[[Function, Mapping[str, Value]], Value]
# Of calling a Python function on one point, in the rough nanoseconds of `Program.cost`.
_SCALAR_CALL_COST = 3000.0


def executor_takes_calls(problem: Description) -> bool:
    """Whether an executor and a checkpoint serve single calls, and not whole jobs or cases."""
    return bool(problem.outline.black_boxes)


class Evaluator:
    """Serves one run. With a BlackBox, only its calls are counted and limited; without one, every
    evaluation of the model is a call."""

    advise = staticmethod(advise)

    def __init__(
        self,
        problem: Description,
        threads: int | None,
        on_nan: str,
        progress: bool | None,
        executor: Executor | None,
        checkpoint: FilePath | Checkpoint | None,
        stand_in: StandIn | None = None,
    ) -> None:
        """With a `stand_in` for its BlackBoxes, the problem is an ordinary one."""
        self._stand_in = stand_in
        self._boxes: dict[object, BlackBoxCalls] = {}
        self._problem, self._given = problem, (executor, checkpoint)
        self._wiring = Wiring(problem)
        self._watches: dict[Function, ThreadWatch] = {}
        self._runs: dict[Function, ModelRuns] = {}
        # The stored runs that a surrogate has started from.
        self._taken = 0
        self._by_call = executor_takes_calls(problem) and stand_in is None
        self.budget = COSTLY if self._by_call else Budget()
        self.threads = thread_count(threads)
        # A user's function is called from several threads only if the user asks for them.
        self.asked_threads = 1 if threads is None else self.threads
        self.on_nan = checks.choice("on_nan", on_nan, ("raise", "fail", "safe", "lost"))
        self.progress = Progress(progress, self.budget.unit)
        self.keeps_first_release_bits = False
        self._workers: Workers | None = None
        self._checkpoint: Checkpoint | None = None
        # Those of the user's functions that are called, by formula and fixed arguments.
        self.callbacks: dict[object, Callback] = {}
        # The evaluations so far, and the most calls allowed.
        self.points = 0
        self.max_calls: int | None = None
        self.calls_per_point = problem.calls_per_point if self._by_call else 1

    def open(self, stack: ExitStack, seed: int | None) -> int | None:
        """Start the workers and open the checkpoint, whose seed is returned if there is one."""
        executor, path = self._given
        stack.callback(self.progress.close)
        if executor is not None or (self._by_call and self.asked_threads > 1):
            from .workers import workers_for

            self._workers = stack.enter_context(workers_for(executor, self.threads, self._problem))
        for formula in self._problem.outline.black_boxes if self._by_call else ():
            if formula.box and formula.box.runs is not None:
                stack.enter_context(store_of(formula.box.runs).opened(for_calls=True))
        stack.callback(self._note_states)
        if path is None:
            return None
        from .checkpoint import opened

        store = stack.enter_context(opened(path, self._problem, seed))
        self._checkpoint = store.for_problem(self._problem)
        self.keeps_first_release_bits = self._by_call and self._checkpoint.is_from_first_release
        return self._checkpoint.seed

    def _note_states(self) -> None:
        for runs in self._runs.values():
            runs.note_state()

    def finish(self) -> None:
        """The run has come to its end, with no interruption."""
        for box in self._boxes.values():
            if box.stored:
                box.stored.finish()
        for runs in self._runs.values():
            runs.finish()

    def box_output(self, formula: Function, arguments: Mapping[str, Value]) -> Value:
        """The graph of a formula that is a BlackBox, or one output of one."""
        if self._stand_in is not None:
            return self._stand_in(formula, arguments)
        (names, fixed), first = varying_and_fixed(arguments), formula.siblings[0]
        key = (first, *fixed.items())
        if key not in self._boxes:
            self._boxes[key] = self._box_calls(first, names, fixed)
        calls = self._boxes[key]
        callback = self.callbacks.setdefault(
            (key, formula.output),
            OutputCalls(calls, list(calls.function.wanted).index(formula.output)),
        )
        return call(callback, *(arguments[name] for name in names))

    def _box_calls(
        self, formula: Function, names: list[str], fixed: dict[str, float]
    ) -> BlackBoxCalls:
        box, siblings = formula.box, formula.siblings
        assert box is not None
        signature, check, effort = formula.signature, None, ONE_TRY
        if isinstance(runs := signature.function, Runs):
            check = partial(self._wiring.check, runs, signature, fixed)
            effort = Effort(runs.timeout or math.inf, runs.retries)
            if self.on_nan == "raise":
                # The error of the run itself says more than that of a NaN would.
                signature = signature.of(replace(runs, on_error="raise"))
        # A lost run is tried again by the next analysis.
        stops = self.on_nan in ("raise", "lost") or (check is not None and runs.on_error == "raise")  # type: ignore[attr-defined]
        model = UserFunction(signature.by_name, names, fixed, formula.label, False)
        wanted = {
            position: any(other.is_margin for other in siblings if other.output == position)
            for position in sorted({other.output for other in siblings})
        }
        stored = None
        if self._checkpoint is not None:
            stored = StoredCalls(
                self._checkpoint, model, box.recheck, None if stops else effort, check is not None
            )
        spare = [
            k for k in range(len(box.outputs or ())) if k not in wanted and box.runs is not None
        ]
        function = BoxFunction(model, box.vectorized, box.outputs, wanted, spare)
        # A solver's runs are processes of their own.
        watch = (
            self._watches.setdefault(formula, ThreadWatch()) if box.recheck and not check else None
        )
        calls = BlackBoxCalls(
            function, self.on_nan, self.progress, self._workers, stored, check, watch
        )
        if box.runs is not None:
            if formula not in self._runs:
                from .run_store.model_runs import ModelRuns

                own = ModelRuns(
                    formula, self._problem, [*wanted, *spare], None if stops else effort
                )
                own.recheck(calls)
                self._runs[formula] = own
            calls.runs = self._runs[formula]
            calls.runs.take_over(model, stored)
        return calls

    def stored_runs(self, formula: Function) -> tuple[Array, Array]:
        """The inputs and the outputs in use of every run that a BlackBox in the graph has stored."""
        return self._runs[formula.siblings[0]].table()

    def count_stored(self, count: int) -> None:
        """So many stored runs are used, though no point of this run asks for them."""
        self._taken += count
        self.progress.advance(count)

    @property
    def logged_calls(self) -> dict[str, tuple[Array, Array]]:
        """Where runs can be lost: the varying inputs and the outputs of each BlackBox's calls."""
        batches: dict[str, list[tuple[Array, Array]]] = {}
        for box in self._boxes.values():
            batches.setdefault(box.function.model.label, []).extend(box.log)
        return {
            label: (np.vstack([x for x, _ in own]), np.vstack([y for _, y in own]))
            for label, own in batches.items()
            if own
        }

    @property
    def notes(self) -> list[str]:
        return [note for runs in self._runs.values() for note in runs.notes]

    def remembered(self, purpose: str, choose: Callable[[], Array]) -> Array:
        """Points that a method chooses for its calls. A resumed run gets the same ones from the
        checkpoint, though rounding on another machine might lead it to choose others."""
        store = self._checkpoint
        if store is None:
            return choose()
        key = store.key("choice", purpose)
        if (text := store.get(key)) is None:
            text = json.dumps(choose().tolist())
            store.put([(key, text)])
        return np.array(json.loads(text), dtype=float)

    @property
    def doubts(self) -> list[str]:
        """Reasons not to believe the stored work, or the calls."""
        stored = self._checkpoint.doubts if self._checkpoint else []
        stored = [*stored, *(runs.doubt for runs in self._runs.values() if runs.doubt)]
        return [*stored, *(watch.doubt for watch in self._watches.values() if watch.doubt)]

    @property
    def warnings(self) -> tuple[str, ...]:
        changes = (text for runs in self._runs.values() for text in runs.cautions)
        return *self._wiring.cautions.values(), *changes, *self.doubts

    @property
    def for_jobs(self) -> tuple[Workers | None, Checkpoint | None]:
        """The workers that take whole jobs, and the checkpoint that keeps them."""
        return (None, None) if self._by_call else (self._workers, self._checkpoint)

    @property
    def backend(self) -> str:
        kinds = {callback.backend for callback in self.callbacks.values()}
        return next((kind for kind in ("scalar", "vectorized") if kind in kinds), "compiled")

    def note_point_by_point(self) -> None:
        """A worker has found, on its own copy, that a function cannot take arrays."""
        for callback in (
            () if self._by_call or self.backend == "scalar" else self.callbacks.values()
        ):
            callback.backend = "scalar"

    def cost(self, tape_cost: float, point_by_point: bool = False) -> float:
        """Of one point, in the rough nanoseconds of `Program.cost`, with any call to Python."""
        return tape_cost + (
            _SCALAR_CALL_COST if point_by_point or self.backend == "scalar" else 0.0
        )

    def is_metered(self, program: Program) -> bool:
        """Whether each point of this program is a call to be spent."""
        return any(isinstance(callback, OutputCalls) for callback in program.callbacks)

    def threads_for(self, program: Program) -> int:
        called = [c for c in program.callbacks if c.backend != "compiled"]
        if all(isinstance(c, UntracedFunction) and c.is_native for c in called):
            return self.threads
        slow = (not isinstance(c, UntracedFunction) or c.backend == "scalar" for c in called)
        return 1 if any(slow) else self.asked_threads

    def as_calls(self, evaluations: int, new_inputs: int = 0) -> int:
        """The calls that some evaluations make, if only `new_inputs` of them need a BlackBox."""
        return new_inputs if self._by_call else evaluations

    def advance(self, points: int) -> None:
        """Show progress. A BlackBox shows its own, call by call."""
        self.progress.advance(self.as_calls(points))

    @property
    def calls(self) -> int:
        """Those so far, with the stored runs that were used. Of several BlackBoxes, the one that got
        most counts."""
        return self.as_calls(self.points, self._most(lambda box: box.calls) + self._taken)

    @property
    def reused(self) -> int:
        """How many of the calls were stored runs."""
        return self.calls - self.as_calls(
            self.points, self._most(lambda box: box.calls - box.reused)
        )

    def _most(self, count: Callable[[BlackBoxCalls], int]) -> int:
        totals: Counter[str] = Counter()
        for box in self._boxes.values():
            totals[box.function.model.label] += count(box)
        return max(totals.values(), default=0)

    @property
    def points_left(self) -> float:
        if self.max_calls is None:
            return math.inf
        return (self.max_calls - self.calls) // self.calls_per_point

    @property
    def probes_left(self) -> float:
        """The points that an audit may take."""
        return self.points_left if self.budget.may_probe else 0

    @contextmanager
    def lenient(self) -> Iterator[None]:
        """Meanwhile an ordinary function that raises, as it may far out in a tail, gives NaN."""
        functions = [c for c in self.callbacks.values() if isinstance(c, UntracedFunction)]
        try:
            for function in functions:
                function.lenient = True
            yield
        finally:
            for function in functions:
                function.lenient = False
