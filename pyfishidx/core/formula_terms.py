"""The algebra of a formula's right side: `a * b` and `a / b` expanded to terms, in R's order."""

from collections.abc import Iterable
from dataclasses import dataclass

from pyfishidx.core.errors import InputError
from pyfishidx.core.formula_syntax import Call, Constant, Name, Node, is_call, is_operator, parse, spell
from pyfishidx.core.notes import warn

MAX_TERMS = 200
_Term = frozenset[Node]


@dataclass(frozen=True)
class Terms:
    """An expanded formula. Each term is its variables; main effects come before interactions."""

    response: Node | None
    intercept: bool
    terms: tuple[tuple[Node, ...], ...]
    offsets: tuple[Node, ...]

    def variables(self) -> list[Node]:
        return list(dict.fromkeys(node for term in self.terms for node in term))


def read_terms(text: str, argument: str = "formula", *, one_sided: bool = False) -> Terms:
    """Expand a formula. If `one_sided`, the response and the tilde are optional."""
    tree = parse(text, argument)
    sides = tree.arguments if isinstance(tree, Call) and tree.function == "~" else (tree,)
    if len(sides) == 1 and not one_sided:
        raise InputError(f"{argument} needs the catch, a tilde and the terms, as in 'catch ~ year + area'.")
    expander = _Expander(argument)
    found = sorted(expander.expand(sides[-1], adding=True), key=len)
    response = sides[0] if len(sides) == 2 else None
    if any(response in term for term in found) and response is not None:
        raise InputError(f"{argument} has {spell(response)} on both sides. Remove it from the right.")
    terms, offsets = [], []
    for term in found:
        nodes = tuple(sorted(term, key=expander.seen.index))
        if not any(is_call(node, "offset") for node in nodes):
            terms.append(nodes)
        elif len(nodes) == 1 and isinstance(nodes[0], Call) and len(nodes[0].arguments) == 1:
            offsets.append(nodes[0].arguments[0])
        else:
            raise InputError(f"{argument}: an offset takes one value and stands alone, as in + offset(log(effort)).")
    return Terms(response, expander.intercept, tuple(terms), tuple(offsets))


class _Expander:
    def __init__(self, argument: str) -> None:
        self.argument = argument
        self.intercept = True
        self.seen: list[Node] = []

    def unique(self, terms: Iterable[_Term]) -> list[_Term]:
        found = list(dict.fromkeys(terms))
        if len(found) > MAX_TERMS:
            raise InputError(f"{self.argument} expands to more than {MAX_TERMS} terms. Write fewer interactions.")
        return found

    def expand(self, node: Node, *, adding: bool) -> list[_Term]:
        if isinstance(node, Constant):
            if node.value not in (0, 1):
                advice = "Write a column's name bare or in backticks, and arithmetic inside I()."
                raise InputError(f"{self.argument}: {node.spelling} is not a term. {advice}")
            self.intercept = adding == bool(node.value)
            return []
        if node == Name("."):
            raise InputError(f"{self.argument}: '.' for all other columns is not supported. Name the columns.")
        if not isinstance(node, Call) or not (is_operator(node) or node.function == "("):
            self.seen.append(node)
            return [frozenset([node])]
        if node.function in ("|", "~"):
            advice = "Random effects are not supported: use factor(vessel)." if node.function == "|" else ""
            raise InputError(f"{self.argument} cannot hold {spell(node)}. {advice or 'It takes one tilde.'}")
        if node.function not in ("(", "+", "-", "*", "/", ":", "%in%", "^"):
            self.seen.append(node)
            return [frozenset([node])]
        if len(node.arguments) == 2:
            return self.combine(node, adding)
        inner = self.expand(node.arguments[0], adding=adding != (node.function == "-"))
        return [] if node.function == "-" else inner

    def combine(self, node: Call, adding: bool) -> list[_Term]:
        left = self.expand(node.arguments[0], adding=adding)
        if node.function == "^":
            return self.power(left, node.arguments[1])
        right = self.expand(node.arguments[1], adding=adding != (node.function == "-"))
        match node.function:
            case "+":
                return self.unique(left + right)
            case "-":
                return [term for term in left if term not in right]
            case "/":
                return self.unique(left + [term.union(*left) for term in right])
            case "%in%":
                return self.unique(term.union(*right) for term in left)
        crossed = [a | b for a in left for b in right]
        return self.unique(crossed if node.function == ":" else left + right + crossed)

    def power(self, terms: list[_Term], order: Node) -> list[_Term]:
        if not (isinstance(order, Constant) and order.value in range(1, 100)):
            raise InputError(f"{self.argument}: ^ crosses terms and takes a whole number. A power goes inside I().")
        if len(terms) == 1 and len(terms[0]) == 1:
            name = spell(next(iter(terms[0])))
            warn(f"{self.argument}: as in R, {name}^{order.spelling} is just {name}. A power goes inside I().")
        crossed = terms
        for _ in range(int(order.value) - 1):
            crossed = self.unique(a | b for a in terms for b in crossed)
        return crossed
