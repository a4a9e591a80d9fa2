"""R's expression syntax: text to a tree, and back to the spelling that R gives coefficients. Nothing is run."""

import re
from dataclasses import dataclass
from typing import NoReturn, TypeAlias

from pyfishidx.core.errors import InputError

MAX_TOKENS, MAX_DEPTH = 2000, 150


@dataclass(frozen=True)
class Name:
    text: str


@dataclass(frozen=True)
class Constant:
    value: float | str | bool
    spelling: str


@dataclass(frozen=True)
class Call:
    """A function, an operator or "(". `keywords` has a name or "" for each argument of a function."""

    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[str, ...] = ()


Node: TypeAlias = Name | Constant | Call

_NAME = r"(?:[^\W\d_]|\.(?!\d))[\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{_NAME}(?:::{_NAME})?)|`(?P<quoted>[^`]+)`|(?P<text>"[^"]*"|'[^']*')
    |(?P<operator>%in%|%/%|%%|\*\*|[<>=!]=|[-+*/^:~(),=<>!&|]))""",
    re.VERBOSE,
)
_COMMENT = re.compile(r"""(?P<quoted>`[^`]*`|"[^"]*"|'[^']*')|#.*""")
_BINDING = {"~": 1, "|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, "%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": 11}
_BINDING |= dict.fromkeys(("==", "!=", "<", ">", "<=", ">="), 5)
_PREFIX_BINDING = {"~": 1, "!": 4, "-": 10, "+": 10}
_UNSPACED = ("/", "^", ":", "%%", "%/%")
_ADVICE = {
    "$": "Name the column alone, without its table.",
    "[": "Select the rows before the call.",
    "_": "Put a name that starts with an underscore in backticks.",
}


def number_text(value: float) -> str:
    """Spell a number as R does: 15 digits, in scientific notation where that is shorter."""
    if value in (float("inf"), float("-inf")):
        return "Inf" if value > 0 else "-Inf"
    mantissa, exponent = f"{value + 0.0:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    fixed = f"{value + 0.0:.{max(0, len(mantissa.partition('.')[2]) - int(exponent))}f}"
    return min(fixed, f"{mantissa}e{exponent}", key=len)


def spell(node: Node) -> str:
    """Write an expression as R prints it."""
    if isinstance(node, Name):
        return node.text if re.fullmatch(_NAME, node.text) else f"`{node.text}`"
    if isinstance(node, Constant):
        return node.spelling
    parts = [spell(argument) for argument in node.arguments]
    if node.function == "(":
        return f"({parts[0]})"
    if not is_operator(node):
        named = [f"{key} = {part}" if key else part for key, part in zip(node.keywords, parts, strict=True)]
        return f"{node.function}({', '.join(named)})"
    if len(parts) == 1:
        return node.function + parts[0]
    return (node.function if node.function in _UNSPACED else f" {node.function} ").join(parts)


def is_operator(node: Call) -> bool:
    return node.function in _BINDING or node.function == "!"


def is_call(node: Node | None, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


def names_in(node: Node) -> list[str]:
    """List the names that an expression reads, each once."""
    if isinstance(node, Call):
        return list(dict.fromkeys(name for argument in node.arguments for name in names_in(argument)))
    return [node.text] if isinstance(node, Name) else []


def parse(text: str, argument: str) -> Node:
    """Read an expression. `argument` names it in messages."""
    parser = _Parser(_COMMENT.sub(lambda found: found["quoted"] or "", text).strip(), argument)
    node = parser.expression(0, 0)
    if parser.kind != "end":
        parser.fail("Is an operator missing, or does a name with a space lack its backticks?")
    return node


class _Parser:
    def __init__(self, text: str, argument: str) -> None:
        self.text, self.argument = text, argument
        self.start = self.end = self.count = 0
        self.kind = self.token = ""
        self.advance()

    def fail(self, advice: str = "") -> NoReturn:
        rest = self.text[self.start :].strip()
        where = f"at {rest[:30]!r}" if rest else "because it ends too soon"
        raise InputError(f"{self.argument} {self.text[:200]!r} cannot be read {where}. {advice}".strip())

    def advance(self) -> str:
        taken, self.start = self.token, self.end
        self.count += 1
        if self.count > MAX_TOKENS:
            self.fail("It is too long.")
        if self.start == len(self.text):
            self.kind, self.token = "end", ""
        elif found := _TOKEN.match(self.text, self.start):
            self.kind, self.end = str(found.lastgroup), found.end()
            self.token = found[self.kind].replace("**", "^") if self.kind == "operator" else found[self.kind]
        else:
            self.fail(_ADVICE.get(self.text[self.start :].lstrip()[0], "Put a name with odd characters in backticks."))
        return taken

    def at(self, *operators: str) -> bool:
        return self.kind == "operator" and self.token in operators

    def close(self) -> None:
        if not self.at(")"):
            self.fail("A closing parenthesis is missing.")
        self.advance()

    def expression(self, binding: int, depth: int) -> Node:
        node = self.operand(depth + 1)
        while self.at(*_BINDING) and _BINDING[self.token] > binding:
            operator, depth = self.advance(), depth + 1
            # A power groups from the right, and takes a sign after it.
            node = Call(operator, (node, self.expression(10 if operator == "^" else _BINDING[operator], depth)))
        return node

    def operand(self, depth: int) -> Node:
        if depth > MAX_DEPTH:
            self.fail("It is too long or too deeply nested.")
        if self.at(*_PREFIX_BINDING):
            operator = self.advance()
            return Call(operator, (self.expression(_PREFIX_BINDING[operator], depth),))
        if self.at("("):
            self.advance()
            inner = self.expression(0, depth)
            self.close()
            return Call("(", (inner,))
        if self.kind in ("operator", "end"):
            self.fail("A column's name belongs there.")
        kind, token = self.kind, self.advance()
        if kind == "number":
            value = float(token.removesuffix("L"))
            return Constant(value, token if token.endswith("L") else number_text(value))
        if kind == "text":
            return Constant(token[1:-1], f'"{token[1:-1]}"')
        if kind == "name" and token in ("TRUE", "FALSE"):
            return Constant(token == "TRUE", token)
        return self.call(token, depth) if kind == "name" and self.at("(") else Name(token)

    def call(self, function: str, depth: int) -> Call:
        arguments: list[Node] = []
        keywords: list[str] = []
        self.advance()
        while not self.at(")"):
            if arguments:
                if not self.at(","):
                    self.fail("A comma or a closing parenthesis is missing.")
                self.advance()
            node, keyword = self.expression(0, depth), ""
            if isinstance(node, Name) and self.at("="):
                self.advance()
                keyword = node.text
                node = self.expression(0, depth)
            arguments.append(node)
            keywords.append(keyword)
        self.close()
        return Call(function, tuple(arguments), tuple(keywords))
