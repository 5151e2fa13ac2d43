"""From the text of a formula to a tree, with R's precedence. The whole text is read, or refused."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.]*)
      | (?P<quoted>`[^`]+`)
      | (?P<text>'[^']*'|"[^"]*")
      | (?P<symbol>\*\*|%in%|[=!<>]=|[-+*/:^|<>=(){},~])
      | (?P<unknown>\S)""",
    re.VERBOSE,
)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_SIGN = 7
_PRECEDENCE = {"|": 1, "+": 3, "-": 3, "*": 4, "/": 4, "%in%": 5, ":": 6, "**": 8}
_PRECEDENCE |= dict.fromkeys(COMPARISONS, 2)
_CONSTANTS = {"True": True, "False": False, "None": None}


@dataclass(frozen=True)
class Node:
    """A part of a formula. `place` is where it stands in the text, and does not affect equality."""

    place: int = field(compare=False)


@dataclass(frozen=True)
class Column(Node):
    """The name of a column of the data."""

    name: str


@dataclass(frozen=True)
class Constant(Node):
    """A number, a quoted text, True, False or None. `label` is how an effect's name shows it."""

    value: float | str | None
    label: str = field(compare=False)


@dataclass(frozen=True)
class Operation(Node):
    """An operator with one or two operands."""

    symbol: str
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Call(Node):
    """A function with its arguments."""

    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...] = ()


class MisreadError(Exception):
    """What is wrong at one place of a formula."""

    def __init__(self, place: int, reason: str) -> None:
        super().__init__(reason)
        self.place = place


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


class _Parser:
    def __init__(self, text: str) -> None:
        found = _TOKEN.finditer(text)
        self._tokens = [_Token(str(match.lastgroup), match[0], match.start()) for match in found]
        self._tokens.append(_Token("end", "", len(text)))
        self._position = 0

    def _peek(self, ahead: int = 0) -> _Token:
        return self._tokens[self._position + ahead]

    def _take(self) -> _Token:
        self._position += 1
        return self._peek(-1)

    def _accept(self, symbol: str) -> bool:
        found = self._peek().text == symbol
        self._position += found
        return found

    def _expect(self, symbol: str, wanted: str) -> None:
        if not self._accept(symbol):
            raise MisreadError(self._peek().place, f"expected {wanted}")

    def formula(self) -> Node:
        self._accept("~")
        tree = self._expression(_PRECEDENCE["|"] + 1)
        token = self._peek()
        if token.text == "~":
            raise MisreadError(token.place, "it must have no left side: the phenotypes are y")
        if token.text == "|":
            raise MisreadError(token.place, "a random effect needs brackets, as in (1|cage)")
        self._expect("", "an operator such as +. An unusual name needs backticks: `plot size`")
        return tree

    def _expression(self, least: int = 0) -> Node:
        """Read as far as the operators have at least this precedence."""
        tree = self._operand()
        while True:
            symbol = self._peek().text.replace("^", "**")
            precedence = _PRECEDENCE.get(symbol, -1)
            if precedence < least:
                return tree
            place = self._take().place
            right = self._expression(precedence if symbol == "**" else precedence + 1)
            tree = Operation(place, symbol, (tree, right))
            if symbol in COMPARISONS and self._peek().text in COMPARISONS:
                raise MisreadError(self._peek().place, "comparisons cannot be chained")

    def _operand(self) -> Node:
        kind, text, place = self._take()
        if text in ("+", "-"):
            return Operation(place, text, (self._expression(_SIGN),))
        if text in ("(", "{"):
            inside = self._expression()
            closing = ")" if text == "(" else "}"
            self._expect(closing, f"an operator or {closing}")
            return inside if text == "(" else Call(place, "I", (inside,))
        if kind == "number":
            value = int(text) if text.isdigit() and len(text) < 16 else float(text)
            return Constant(place, value, str(value))
        if kind == "text":
            return Constant(place, text[1:-1], text)
        if kind == "quoted":
            return Column(place, text[1:-1])
        if kind != "name":
            raise MisreadError(place, "expected a name, a number or an opening bracket")
        if text in _CONSTANTS:
            return Constant(place, _CONSTANTS[text], text)
        return self._call(text, place) if self._accept("(") else Column(place, text)

    def _call(self, function: str, place: int) -> Call:
        arguments: list[Node] = []
        keywords: dict[str, Node] = {}
        while True:
            token = self._peek()
            if token.kind == "name" and self._peek(1).text == "=":
                if token.text in keywords:
                    raise MisreadError(token.place, f"{token.text} is given twice")
                self._position += 2
                keywords[token.text] = self._expression()
            else:
                arguments.append(self._expression())
            if not self._accept(","):
                self._expect(")", "an operator, a comma or )")
                return Call(place, function, tuple(arguments), tuple(keywords.items()))


def parse(text: str) -> Node:
    """Return the tree of a formula."""
    return _Parser(text).formula()


def columns_in(node: Node) -> Iterator[str]:
    """Yield the name of each column that a tree reads."""
    if isinstance(node, Column):
        yield node.name
    elif isinstance(node, Operation):
        for operand in node.operands:
            yield from columns_in(operand)
    elif isinstance(node, Call):
        for argument in (*node.arguments, *dict(node.keywords).values()):
            yield from columns_in(argument)


def label_of(node: Node, brackets: bool = False) -> str:
    """Return how an effect's name shows a tree, with or without `brackets` around operations."""
    if isinstance(node, Column):
        return node.name
    if isinstance(node, Constant):
        return node.label
    if isinstance(node, Call):
        parts = [label_of(argument, brackets) for argument in node.arguments]
        parts += [f"{name}={label_of(value, brackets)}" for name, value in node.keywords]
        return f"{node.function}({', '.join(parts)})"
    assert isinstance(node, Operation)
    parts = [
        f"({label_of(operand, True)})"
        if brackets and isinstance(operand, Operation)
        else label_of(operand, brackets)
        for operand in node.operands
    ]
    return f" {node.symbol} ".join(parts) if len(parts) == 2 else node.symbol + parts[0]
