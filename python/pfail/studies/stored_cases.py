"""The finished cases of a study in a checkpoint."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..distributions.fits.sharing import shares_doubt
from ..distributions.law import Law
from ..distributions.tabulated import SciPy
from ..errors import ProblemError
from ..methods import Method
from ..problem.problem import Problem, describe
from ..results.result import Result
from ..results.stored import compact, restore

if TYPE_CHECKING:
    from ..execution.checkpoint import Checkpoint

Changes: TypeAlias = Mapping[str, Any]
# Of the cases that a release stored without spot values, one in so many is run again, up to a limit.
_ONE_IN, _MOST_REPEATED = 4, 3


def _canonical(value: object) -> Any:
    """Plain data that is equal for equal inputs, however they were typed."""
    if isinstance(value, Mapping):
        return sorted([str(key), _canonical(item)] for key, item in value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        return [_canonical(item) for item in value]
    if isinstance(value, Real) and not isinstance(value, bool) and abs(value) < 1e300:  # type: ignore[operator]
        return float(value)
    if hasattr(value, "ppf"):
        return Law(SciPy.wrap(value)).identity()
    return repr(value)


class StoredCases:
    """A case is stored as its result, with the `cautions` that the problem had at the time."""

    def __init__(
        self, store: Checkpoint, problem: Problem, method: Method, options: Mapping[str, Any]
    ) -> None:
        self._store, self._problem, self._method, self._options = store, problem, method, options
        self._cautions = list(describe(problem).cautions)
        # What a run estimates beyond the system. A key holds it only if there is any, as released ones do.
        modes = sorted(key.mode for key in describe(problem).targets if key.mode)
        self._scope: list[object] = [problem.life, modes] if problem.life or modes else []
        # Releases that gave each draw of a fit its own doubt stored other results.
        self._scope += ["shared doubt"] * any(map(shares_doubt, problem.variables.values()))
        self._has_repeated = False

    def _key(self, changes: Changes) -> bytes:
        store, method = self._store, self._method
        if store.checks_functions:
            # A case that cannot be built fails when it is run, and is never stored.
            with suppress(ProblemError):
                store = store.for_problem(describe(self._problem.replace(changes)))
        kind = f"case, revision {method.revision}" if method.revision else "case"
        asked = _canonical([self._options, changes, *self._scope])
        return store.cheap_key(kind, method.name, json.dumps(asked))

    def find(
        self, cases: Sequence[Changes], run: Callable[[Changes], object]
    ) -> tuple[list[bytes], dict[int, Result]]:
        """The key of every case, and the results that are stored. `run` computes a case afresh."""
        keys = [self._key(changes) for changes in cases]
        found, unchecked, problem = {}, [], self._problem
        for k, key in enumerate(keys):
            data = json.loads(self._store.get(key) or "null")
            # The doubts about a fit or a formula are among a result's warnings, and so in its verdict.
            if data is None or data.get("cautions", self._cautions) != self._cautions:
                continue
            # The unrevised methods can miss nothing, which their oldest results do not record.
            result = restore(Result, {"unseen_probability": 0.0, **data})
            found[k] = replace(result, name=problem.name, target_beta=problem.target_beta)
            unchecked += [] if "cautions" in data else [k]
        if unchecked and self._store.checks_functions and not self._has_repeated:
            self._has_repeated = True
            # The case with most failures shows a change best.
            likeliest = max(unchecked, key=lambda k: min(found[k].pf, 1 - found[k].pf))
            picks = list(dict.fromkeys([likeliest, unchecked[-1], unchecked[0]]))
            count = min(math.ceil(len(unchecked) / _ONE_IN), _MOST_REPEATED)
            if not all(_is_repeated(found[k], run(cases[k])) for k in picks[:count]):
                self._store.discard_released_work()
                return self.find(cases, run)
            self._store.put_if_writable((keys[k], self._text(found[k])) for k in unchecked)
        return keys, found

    def _text(self, result: Result) -> str:
        return f'{compact(result)[:-1]},"cautions":{json.dumps(self._cautions)}}}'

    def add(self, finished: Iterable[tuple[bytes, Result]]) -> None:
        self._store.put((key, self._text(result)) for key, result in finished)


def _is_repeated(stored: Result, fresh: object) -> bool:
    return isinstance(fresh, Result) and math.isclose(stored.pf, fresh.pf, rel_tol=1e-9)
