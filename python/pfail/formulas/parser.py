"""Text to postfix steps, by the shunting-yard method. Nothing is executed and nothing recurses."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .. import limits
from ..errors import ProblemError, shown
from .shapes import read_index
from .spellings import PLAIN_SIGNS, cure_at, unknown_function, unknown_name

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9](?:_?[0-9])*\.?(?:[0-9](?:_?[0-9])*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),&|])"
    r"|(?P<index>\[[^\[\]]*\])"
    r"|(?P<name>[^\s\x00-\x2f:-@\[-^`{-\x7f\u2212\u00d7\uff08\uff09\uff0c]+)"
    r"|(?P<other>\S)"
)


@dataclass(frozen=True)
class Grammar:
    """Operators with their precedence, and functions with their least and most arguments."""

    infix: Mapping[str, int]
    functions: Mapping[str, tuple[int, float]]
    builtin: Mapping[str, float]
    right_to_left: Collection[str] = ()
    unchained: Collection[str] = ()
    sign: int | None = None


class Step(NamedTuple):
    """Push a number or a name (arity 0), or apply an operator, a function or an index such as
    "[2:5]" to the top values."""

    item: str | float
    arity: int


@dataclass
class _Open:
    """An operator that waits for its right side, or a bracket (precedence 0) for its end."""

    item: str
    precedence: int
    position: int
    arity: int


class _Parser:
    def __init__(self, text: str, grammar: Grammar, names: Collection[str]) -> None:
        if not text.isascii():
            # A name keeps whatever signs it was declared with.
            text = _TOKEN.sub(
                lambda m: m[0] if m[0] in names else m[0].translate(PLAIN_SIGNS), text
            )
        self.text, self.grammar, self.names = text, grammar, names
        self.steps: list[Step] = []
        self.stack: list[_Open] = []

    def error(self, message: object, position: int) -> ProblemError:
        near = self.text[max(0, position - 25) : position + 25]
        return ProblemError(f"{message} (at character {position + 1}, in {shown(near)})")

    def misplaced(self, message: str, position: int) -> ProblemError:
        cure = cure_at(self.text, position) if self.grammar.sign else None
        return self.error(f"{message}; {cure}" if cure else message, position)

    def tokens(self) -> Iterator[tuple[str, str, int]]:
        for match in _TOKEN.finditer(self.text):
            if match.lastgroup == "other":
                raise self.misplaced(f"unexpected {match[0]!r}", match.start())
            yield str(match.lastgroup), match[0], match.start()
        yield "end", "", len(self.text)

    def push(self, entry: _Open) -> None:
        self.stack.append(entry)
        limits.at_most("the depth of nesting", len(self.stack), limits.NESTING)

    def reduce(self, precedence: int) -> None:
        while self.stack and self.stack[-1].precedence >= precedence:
            entry = self.stack.pop()
            self.steps.append(Step(entry.item, entry.arity))

    def operand(self, kind: str, token: str, position: int) -> bool:
        """Read what starts a value, and tell whether the value is complete."""
        grammar = self.grammar
        if kind == "number":
            if math.isinf(float(token)):
                raise self.error(f"the number {shown(token)} is too large", position)
            self.steps.append(Step(float(token), 0))
        elif kind == "name":
            if token not in self.names and token not in grammar.builtin:
                raise self.error(unknown_name(token, [*self.names, *grammar.builtin]), position)
            self.steps.append(Step(token if token in self.names else grammar.builtin[token], 0))
        elif kind == "index":
            raise self.misplaced("unexpected '['", position)
        elif token == "(":
            self.push(_Open("", 0, position, 1))
        elif token in ("-", "+") and grammar.sign is not None:
            self.push(_Open(token, grammar.sign, position, 1))
        else:
            found = repr(token) if token else "the end"
            raise self.misplaced(f"expected a value but found {found}", position)
        return kind != "symbol"

    def operator(self, token: str, position: int) -> bool:
        """Read what follows a value, and tell whether a value is still complete."""
        grammar = self.grammar
        if token.startswith("[") and grammar.sign:
            self.index(token, position)
            return True
        if token in grammar.infix:
            precedence = grammar.infix[token]
            self.reduce(precedence + 1)
            if (
                token in grammar.unchained
                and self.stack
                and self.stack[-1].precedence == precedence
            ):
                raise self.error("comparisons cannot be chained; write (a < b) * (b < c)", position)
            if token not in grammar.right_to_left:
                self.reduce(precedence)
            self.push(_Open(token, precedence, position, 2))
            return False
        if token not in (",", ")"):
            valid = " ".join(grammar.infix)
            raise self.misplaced(
                f"expected an operator ({valid}) but found {shown(token)}", position
            )
        self.reduce(1)
        if token == ",":
            if not self.stack or not self.stack[-1].item:
                raise self.error("a comma outside a function; decimals take a point", position)
            self.stack[-1].arity += 1
            return False
        if not self.stack:
            raise self.error("')' has no matching '('", position)
        bracket = self.stack.pop()
        if bracket.item:
            least, most = grammar.functions[bracket.item]
            if not least <= bracket.arity <= most:
                wanted = f"{least}{' or more' if most > least else ''} argument{'s' * (most > 1)}"
                message = f"{bracket.item} takes {wanted}, got {bracket.arity}"
                raise self.error(message, bracket.position)
            self.steps.append(Step(bracket.item, bracket.arity))
        return True

    def index(self, token: str, position: int) -> None:
        try:
            found = read_index(token)
        except ProblemError as error:
            raise self.error(error, position) from None
        if isinstance(found, str) and (found not in self.names or not is_name(found)):
            told = f"{shown(token)} must hold a whole number or the name of a constant"
            raise self.error(f"{told}; for grouping, use round brackets", position)
        self.steps.append(Step("".join(token.split()), 1))

    def run(self) -> list[Step]:
        tokens = list(self.tokens())
        complete = called = False
        for index, (kind, token, position) in enumerate(tokens):
            if called:
                called = False
            elif complete:
                complete = kind == "end" or self.operator(token, position)
            elif kind == "name" and tokens[index + 1][1] == "(":
                if token not in self.grammar.functions:
                    if token in self.names:
                        raise self.error(f"{token!r} is not a function; is a * missing?", position)
                    raise self.error(unknown_function(token, self.grammar.functions), position)
                self.push(_Open(token, 0, position, 1))
                called = True
            else:
                complete = self.operand(kind, token, position)
        self.reduce(1)
        if self.stack:
            raise self.error("'(' is never closed", self.stack[-1].position)
        return self.steps


def parse(text: str, grammar: Grammar, names: Collection[str]) -> list[Step]:
    limits.at_most("the length of the formula", len(text), limits.FORMULA_CHARACTERS)
    return _Parser(text, grammar, names).run()


def is_name(text: str) -> bool:
    """Whether a formula can refer to something called `text`."""
    match = _TOKEN.fullmatch(text)
    return match is not None and match.lastgroup == "name" and text.isprintable()
