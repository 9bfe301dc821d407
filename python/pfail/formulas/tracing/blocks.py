"""Rewrites an `if` block as a function of its own, whose paths can be joined where it ends.

A loop over twenty load levels with one `if` in it then takes forty runs of that block, and not a
million of the whole function. This needs the function's source.
"""

from __future__ import annotations

import ast
import functools
import inspect
import textwrap
import types

from ..bytecode import MUTATORS, changed_by
from ..inspection import code_objects
from .tracer import UNSET

# The name under which the rewritten code finds what joins a block's paths.
JOIN = "_pfail_join"
_UNSET_MARK = "pfail: not assigned yet"
_JUMPS = (ast.Return, ast.Break, ast.Continue, ast.Yield, ast.YieldFrom, ast.NamedExpr, ast.Delete)
_BINDINGS = (ast.FunctionDef, ast.ClassDef, ast.Import, ast.ImportFrom, ast.Try, ast.Match)


def has_side_effects(code: types.CodeType) -> bool:
    """Whether running it twice could differ from running it once."""
    return bool(code.co_flags & inspect.CO_GENERATOR) or any(map(changed_by, code_objects(code)))


def _is_plain(block: ast.AST) -> bool:
    """Whether all that it does is assign to names."""
    for node in ast.walk(block):
        stored = isinstance(getattr(node, "ctx", None), ast.Store)
        if isinstance(node, _JUMPS + _BINDINGS) or (
            stored and isinstance(node, ast.Attribute | ast.Subscript)
        ):
            return False
        if isinstance(node, ast.Attribute) and node.attr in MUTATORS:
            return False
    return True


class _Rewriter(ast.NodeTransformer):
    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        plain = _is_plain(node)
        self.generic_visit(node)
        if not plain:
            return node
        call = ast.parse(f"{JOIN}(lambda: 0)", mode="eval").body
        _place(call, node).args[0].body = node  # type: ignore[attr-defined]
        return call

    def visit_If(self, node: ast.If) -> list[ast.stmt]:
        plain = _is_plain(node)
        stored = (
            n for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        )
        names = sorted({name.id for name in stored})
        self.generic_visit(node)
        if not plain or not names:
            return [node]
        before = "".join(f"{name}=locals().get({name!r}, {_UNSET_MARK!r}), " for name in names)
        each = "".join(f"{name}, " for name in names)
        source = (
            f"def _pfail_block({before}):\n pass\n return {each}\n{each} = {JOIN}(_pfail_block)"
        )
        statements = _place(ast.parse(source), node).body  # type: ignore[attr-defined]
        statements[0].body[0] = node
        return list(statements)


def _place(tree: ast.AST, original: ast.AST) -> ast.AST:
    for node in ast.walk(tree):
        ast.copy_location(node, original)
    return tree


def _compiled(tree: ast.Module, like: types.CodeType) -> types.CodeType:
    """The function in this tree, inside another that gives it the same free variables."""
    outer = ast.parse(f"def outer({', '.join(like.co_freevars)}): pass")
    outer.body[0].body = tree.body  # type: ignore[attr-defined]
    codes = code_objects(compile(outer, like.co_filename, "exec", dont_inherit=True))
    return next(code for code in codes if code.co_name == like.co_name)


def _contents(code: types.CodeType) -> list[object]:
    parts = list(code_objects(code))
    numbers = [c for part in parts for c in part.co_consts if isinstance(c, int | float)]
    return [numbers, [(part.co_names, part.co_varnames) for part in parts]]


def _with_unset(code: types.CodeType) -> types.CodeType:
    def swapped(value: object) -> object:
        if isinstance(value, types.CodeType):
            return _with_unset(value)
        return UNSET if isinstance(value, str) and value == _UNSET_MARK else value

    return code.replace(co_consts=tuple(map(swapped, code.co_consts)))


@functools.lru_cache(maxsize=256)
def _rewritten(code: types.CodeType, file: str) -> types.CodeType:
    lines, first = inspect.getsourcelines(code)
    tree = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1)
    shares = any(isinstance(node, ast.Global | ast.Nonlocal) for node in ast.walk(tree))
    # The file may have been edited since it was imported.
    if (
        shares
        or "__class__" in code.co_freevars
        or _contents(_compiled(tree, code)) != _contents(code)
    ):
        return code
    return _with_unset(_compiled(_Rewriter().visit(tree), code))


def with_blocks_joined(code: types.CodeType) -> types.CodeType:
    """The rewritten code, or the same code if its source cannot be had."""
    try:
        return code if code.co_name == "<lambda>" else _rewritten(code, code.co_filename)
    except (OSError, TypeError, ValueError, SyntaxError, StopIteration):
        return code
