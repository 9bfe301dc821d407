"""A problem's formulas, parsed, with what depends on what. It holds no numbers."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from .. import checks, limits
from ..distributions.base import Distribution
from ..distributions.fits.sharing import ParameterScore
from ..distributions.law import Law
from ..distributions.shaped import size_of
from ..errors import ProblemError, is_alike, listed, place, shown
from ..formulas.blackbox import BlackBox, BoxOutput, SelfDescribing
from ..formulas.functions import not_a_margin
from ..formulas.shapes import whole_name
from ..formulas.signature import Signature
from ..formulas.system import System
from ..formulas.text import Text
from ..formulas.vector import VectorFunction
from .conversion import Conversion, Labels, clashing
from .observations import Observation

SINGLE_MODE = "limit_state"


class Scope(NamedTuple):
    """The names that a formula may read, and those that `**kwargs` gets."""

    variables: Sequence[str]
    known: Collection[str]
    everything: Collection[str]


class Function:
    """A formula written in Python. If it is a BlackBox, `box` is set, and `output` is the position
    of its value among that box's results."""

    def __init__(self, given: Any, label: str, scope: Scope) -> None:
        self.label, self.output = label, 0
        if isinstance(given, BoxOutput):
            given, self.output = given.box, (given.box.outputs or ()).index(given.name)
        elif isinstance(given, BlackBox) and len(given.outputs or ()) > 1:
            raise ProblemError(
                f"it has the outputs {listed(given.outputs or ())}; pick one, as in "
                f"model[{(given.outputs or ())[0]!r}]"
            )
        self.box = given if isinstance(given, BlackBox) else None
        self.signature = Signature(given.function if self.box else given, *scope)
        self.is_margin = False
        # The formulas that one call serves. The first gives the call its label.
        self.siblings = [self]

    @property
    def names(self) -> tuple[str, ...]:
        """Its arguments, with each element of an array as one."""
        return self.signature.names


Formula: TypeAlias = Text | Function


class Outline:
    def __init__(
        self,
        variables: Mapping[str, Distribution],
        constants: Mapping[str, object],
        definitions: Mapping[str, Any],
        limit_state: Any,
        system: object,
        observations: Sequence[Observation] = (),
        labels: Labels | None = None,
    ) -> None:
        plain = dict.fromkeys([*variables, *constants])
        known = {**plain, **dict.fromkeys(definitions)}
        hidden = {name for name, law in variables.items() if isinstance(law, ParameterScore)}
        names, of_plain, of_known = (
            [n for n in own if n not in hidden] for own in (variables, plain, known)
        )
        self.parameters: dict[str, dict[str, Text]] = {}
        for name, distribution in variables.items():
            for parameter, text in Law(distribution).expressions().items():
                with place(f"variable {name!r}: {parameter}"):
                    self.parameters.setdefault(name, {})[parameter] = Text(text, known)
        self.definitions = {
            name: _formula(f"definition {name!r}", given, Scope(names, known, of_plain))
            for name, given in definitions.items()
        }
        self.has_modes = isinstance(limit_state, Mapping)
        given_modes = limit_state if self.has_modes else {SINGLE_MODE: limit_state}
        limits.at_most("the number of failure modes", len(given_modes), limits.MODES)
        self.modes: dict[str, Formula] = {}
        for name, given in given_modes.items():
            if not isinstance(name, str):
                raise ProblemError(f"the name of a failure mode must be text, got {shown(name)}")
            formula = self.modes[name] = _formula(
                self.label(name), given, Scope(names, known, of_known)
            )
            if isinstance(formula, Function):
                formula.is_margin = True
            while isinstance(formula, Text) and len(formula.steps) == 1 and formula.names:
                alias = self.definitions.get(formula.names[0])
                if not isinstance(alias, Text) or len(alias.steps) == 1:
                    break
                formula = alias
            if isinstance(formula, Text) and formula.is_comparison:
                raise not_a_margin(self.label(name))
        self.system = _system(system, list(self.modes))

        self._scope = Scope(names, known, of_known)
        self.inputs: dict[str, tuple[str, ...]] = dict.fromkeys(plain, ())
        for name, texts in self.parameters.items():
            self.inputs[name] = tuple(read for text in texts.values() for read in text.names)
        self.inputs.update({name: formula.names for name, formula in self.definitions.items()})
        self.order = _ordered(self.inputs) if self.parameters or definitions else list(plain)
        self.sizes = {n: size for n, law in variables.items() if (size := size_of(law))}
        self.sizes |= {n: len(x) for n, x in constants.items() if isinstance(x, tuple)}
        self._find_sizes()
        self._labels, self.conversion = labels.stated if labels else {}, None
        if labels and labels.converts:
            self.conversion = Conversion(self, labels.stated, labels.numbers_fit)
        self.observed = [self.observation(k, seen) for k, seen in enumerate(observations, 1)]
        self.behind_modes = self.upstream(n for mode in self.modes.values() for n in mode.names)
        also = (name for seen in observations for name in seen.constants)
        self.used = self.behind_modes | self.upstream(
            [*also, *(n for f in self.observed for n in f.names)]
        )
        self._laws = variables
        # Names that have one value before any point is drawn.
        self.static = set(constants)
        for name in self.order:
            if isinstance(self.definitions.get(name), Text) and self.static >= {*self.inputs[name]}:
                self.static.add(name)
        self.conditional = {n for n in self.parameters if not self.static >= {*self.inputs[n]}}
        live = [
            *self.modes.values(),
            *self.observed,
            *(f for n, f in self.definitions.items() if n in self.used),
        ]
        self.functions = [formula for formula in live if isinstance(formula, Function)]
        self.black_boxes = [function for function in self.functions if function.box]
        shared: dict[tuple[int, tuple[str, ...]], list[Function]] = {}
        for function in sorted(self.black_boxes, key=lambda f: f.label):
            if function.box and function.box.outputs:
                function.siblings = shared.setdefault((id(function.box), function.names), [])
                function.siblings.append(function)

    def _find_sizes(self) -> None:
        for name in self.order:
            if name in self.definitions:
                with place(f"definition {name!r}"):
                    size = self._size(self.definitions[name])
                self.sizes.update({name: size} if size else {})
            for parameter, text in self.parameters.get(name, {}).items():
                with place(f"variable {name!r}: {parameter}"):
                    if (size := text.size(self.sizes)) not in (None, own := self.sizes.get(name)):
                        what = (
                            f"the variable has {own}"
                            if own
                            else "the variable is no Array or Field"
                        )
                        raise ProblemError(
                            f"the shapes do not match: it has {size} elements, and {what}"
                        )
        for name, formula in self.modes.items():
            self._require_one_value(self.label(name), formula)

    def _size(self, formula: Formula) -> int | None:
        if isinstance(formula, Text):
            return formula.size(self.sizes)
        if isinstance(formula.signature.function, VectorFunction) and self.sizes.keys() & {
            *formula.names
        }:
            raise ProblemError(
                "from_vector takes single values; name the arguments of a function of arrays"
            )
        formula.signature.take_arrays(self.sizes)
        if isinstance(function := formula.signature.function, SelfDescribing):
            function.check_sizes(self.sizes)
        return None

    def _require_one_value(self, label: str, formula: Formula) -> None:
        with place(label):
            if size := self._size(formula):
                raise ProblemError(
                    f"it is an array of {size} elements, but must be one value. Write min(...) if the "
                    "worst element decides, mean(...) or sum(...) if they act together, or pick one with [0]"
                )

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """Warnings that hold for every run: the problem may not say what its author meant."""
        found = [
            f"Variable {name!r}: {sentence}"
            for name, law in self._laws.items()
            if name in self.used
            for sentence in Law(law).cautions()
        ]
        found += [] if self.conversion else clashing(self, self._labels)
        unused = [name for name in self.inputs if name not in self.used]
        for function in self.functions:
            signature = function.signature
            found += [
                f"{name!r} is given both by the problem and by the functools.partial of "
                f"{function.label}. The partial's value is used there; take one of the two away."
                for name in signature.bound
            ]
            found += [
                f"Nothing uses {name!r}, while {function.label} keeps the default of its argument "
                f"{argument!r}. If they are the same, spell them alike."
                for argument in signature.defaults
                for name in unused
                if is_alike(name, argument)
            ]
        return tuple(found)

    def label(self, mode: str) -> str:
        return f"failure mode {mode!r}" if self.has_modes else "the limit state"

    def upstream(self, names: Iterable[str], stop: Collection[str] = ()) -> set[str]:
        """These names and all that they depend on, without looking behind those in `stop`."""
        found = set(map(whole_name, names))
        waiting = list(found)
        while waiting:
            name = waiting.pop()
            new = set(() if name in stop else self.inputs.get(name, ())) - found
            found |= new
            waiting += new
        return found

    def downstream(self, names: Iterable[str]) -> set[str]:
        """These names and all that depends on them."""
        found = set(names)
        for name in self.order:
            if not found.isdisjoint(self.inputs[name]):
                found.add(name)
        return found

    def in_order(self, names: Iterable[str]) -> list[str]:
        """Each after those that it depends on."""
        positions = self._positions
        return sorted((name for name in names if name in positions), key=positions.__getitem__)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.order)}

    def observation(self, number: int, seen: Observation) -> Formula:
        formula = _formula(label := f"observation {number}", seen.formula, self._scope)
        self._require_one_value(label, formula)
        if self.conversion:
            with place(label):
                self.conversion.observe(formula, seen)
        return formula


def _formula(label: str, given: object, scope: Scope) -> Formula:
    with place(label):
        if isinstance(given, Real):
            given = repr(checks.number("its value", given))
        if isinstance(given, str):
            return Text(given, scope.known)
        if isinstance(given, BlackBox | BoxOutput) or callable(given):
            return Function(given, label, scope)
        raise ProblemError(f"expected a formula, a function or a BlackBox, got {shown(given)}")


def _system(text: object, modes: list[str]) -> System:
    if not modes:
        raise ProblemError("limit_state has no failure modes")
    if text is None and len(modes) > 1:
        raise ProblemError(
            f"system is required with several failure modes ({listed(modes)}): "
            "give 'series', 'parallel' or an expression such as '(m1 & m2) | m3'"
        )
    if not isinstance(text, str | None):
        raise ProblemError(f"system must be text, got {shown(text)}")
    with place("system"):
        return System("series" if text is None else text, modes)


def _ordered(inputs: Mapping[str, tuple[str, ...]]) -> list[str]:
    try:
        return list(TopologicalSorter(inputs).static_order())
    except CycleError as error:
        raise ProblemError(
            f"these names depend on each other in a cycle: {listed(error.args[1][::-1])}"
        ) from None
