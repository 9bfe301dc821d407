"""What a function's bytecode does, reads and changes, in each version of Python."""

from __future__ import annotations

import dis
import functools
import types
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any, NamedTuple

from .inspection import code_objects

MUTATORS = {"append", "appendleft", "extend", "add", "insert", "update", "setdefault", "clear"}
MUTATORS |= {"pop", "popleft", "popitem", "remove", "discard", "sort", "fill", "move_to_end"}
CONSTRUCTORS = ("__new__", "__init__", "__post_init__")
_MEMBERS = ("LOAD_METHOD", "LOAD_ATTR")
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_FILLERS = ("NOP", "EXTENDED_ARG", "NOT_TAKEN")
# What the body of a class stores about its own text.
_NOTES = ("__doc__", "__firstlineno__")
# How many values lie on the stack above the container that an instruction changes.
_ABOVE = {"STORE_SUBSCR": 1, "DELETE_SUBSCR": 1, "STORE_SLICE": 2}
_SUBSCRIPTS = ("BINARY_SUBSCR", "BINARY_SLICE", "BINARY_OP")


class Change(NamedTuple):
    """`place` is "outer" for a global or captured name, "attribute" or "local"."""

    name: str
    place: str
    # Whether the object is changed, and not the name given to another.
    in_place: bool


class Reads(NamedTuple):
    # Every name that may be that of an attribute.
    names: frozenset[str]
    # The globals and the imported modules, in order, each with whether it is imported.
    outer: tuple[tuple[str, bool], ...]
    changes: frozenset[Change]


class _Step(NamedTuple):
    name: str
    argument: Any
    # The height of the stack afterwards.
    height: int
    # A step that leads to this one.
    before: _Step | None


def code_text(code: types.CodeType) -> Iterator[str]:
    """What the code does, whatever its docstrings, its layout and its place in the file."""
    for part in code_objects(code):
        steps = [step for step in dis.get_instructions(part) if step.opname not in _FILLERS]
        notes = {k for k, s in enumerate(steps) if s.opname == "STORE_NAME" and s.argval in _NOTES}
        steps = [step for k, step in enumerate(steps) if k not in notes and k + 1 not in notes]
        offsets = [step.offset for step in steps]
        yield repr(part.co_varnames[: part.co_argcount + part.co_kwonlyargcount])
        for step in steps:
            if step.opcode in dis.hasconst:
                yield f"{step.opname} {_constant(part.co_consts[step.arg or 0])}"
            elif step.opcode in _JUMPS:
                yield f"{step.opname} {bisect_left(offsets, step.argval)}"
            else:
                yield f"{step.opname} {step.argrepr or step.arg}"
        for entry in dis.Bytecode(part).exception_entries:  # type: ignore[attr-defined]
            yield repr([bisect_left(offsets, at) for at in (entry.start, entry.end, entry.target)])


def _constant(value: object) -> str:
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    return "code" if isinstance(value, types.CodeType) else repr(value)


def _steps(code: types.CodeType) -> Iterator[_Step]:
    """Python 3.13 joins two steps on local names into one. Here they are apart."""
    last, jumps = _Step("", None, 0, None), dict[int, tuple[_Step, int]]()
    height = 0
    for step in dis.get_instructions(code):
        last, height = jumps.get(step.offset, (last, height))
        if step.opcode in _JUMPS:
            jumps[step.argval] = last, height + dis.stack_effect(step.opcode, step.arg, jump=True)
        height += dis.stack_effect(step.opcode, step.arg, jump=False)
        if "_FAST" in step.opname and isinstance(step.argval, tuple):
            second = "LOAD_FAST" if "_LOAD_FAST" in step.opname else "STORE_FAST"
            between = height - (1 if second == "LOAD_FAST" else -1)
            first = _Step(step.opname.partition("_")[0] + "_FAST", step.argval[0], between, last)
            last = _Step(second, step.argval[1], height, first)
        elif step.opname not in _FILLERS and step.opcode not in _JUMPS:
            yield (last := _Step(step.opname, step.argval, height, last))


def _loaded_at(step: _Step | None, height: int, code: types.CodeType) -> Change:
    """The name whose value, or an item of it, lies at this height of the stack after the step."""
    while step and (step.height > height or (step.height == height and step.name in _SUBSCRIPTS)):
        step = step.before
    if step is None or step.height < height or not step.name.startswith("LOAD_"):
        return Change("", "local", True)
    if step.name in _MEMBERS:
        return Change(step.argument, "attribute", True)
    outer = step.name == "LOAD_GLOBAL" or step.argument in code.co_freevars
    return Change(str(step.argument), "outer" if outer else "local", True)


@functools.lru_cache(maxsize=1024)
def changed_by(code: types.CodeType) -> frozenset[Change]:
    """The names that the code assigns to outside itself, and those that it changes in place."""
    found = set[Change]()
    for name, argument, _, before in _steps(code):
        if name == "STORE_GLOBAL" or (name == "STORE_DEREF" and argument in code.co_freevars):
            found.add(Change(argument, "outer", False))
        elif name == "STORE_ATTR" and code.co_name not in CONSTRUCTORS:
            found.add(Change(argument, "attribute", False))
        elif before and (name in _ABOVE or (name in _MEMBERS and argument in MUTATORS)):
            # For `a[k] += x` the value lies on top, until it is swapped below the container.
            swapped = name in _ABOVE and before.name == "SWAP" == (before.before or before).name
            found.add(_loaded_at(before, before.height - _ABOVE.get(name, 0) - swapped, code))
    return frozenset(found)


@functools.lru_cache(maxsize=4096)
def read_by(code: types.CodeType) -> Reads:
    """For the code and the functions inside it."""
    names, outer, changes = set[str](), list[tuple[str, bool]](), set[Change]()
    for part in code_objects(code):
        steps = list(dis.get_instructions(part))
        texts = (s.argval for s in steps if s.opname == "LOAD_CONST" and isinstance(s.argval, str))
        names.update(part.co_names, filter(str.isidentifier, texts))
        loads = (step for step in steps if step.opname in ("LOAD_GLOBAL", "IMPORT_NAME"))
        outer += [(step.argval, step.opname == "IMPORT_NAME") for step in loads]
        changes |= changed_by(part)
    return Reads(frozenset(names), tuple(dict.fromkeys(outer)), frozenset(changes))
