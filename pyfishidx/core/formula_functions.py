"""Calling the R functions and operators that a formula may use. Any other is refused, and nothing is run as code."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pyfishidx.core import formula_curves, formula_factors
from pyfishidx.core.errors import listing, suggestion
from pyfishidx.core.formula_syntax import Call, Name, Node, is_call, spell
from pyfishidx.core.formula_values import MAX_SEQUENCE, Factor, Variable, factor_of, is_text, logical
from pyfishidx.core.notes import note
from pyfishidx.core.types import Floats

if TYPE_CHECKING:
    from pyfishidx.core.formula_evaluator import Evaluator

_ONE_NUMBER: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sign", "sin", "cos", "tan")
    },
    **{"floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc, "-": np.negative, "+": np.positive},
}
_TWO_NUMBERS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"%%": np.mod, "%/%": np.floor_divide, "pmin": np.minimum, "pmax": np.maximum},
}
_COMPARISONS: dict[str, Callable[..., Any]] = {
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal, "&": np.logical_and, "|": np.logical_or},
}
_SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "sd": lambda values: np.std(values, ddof=1) if values.size > 1 else np.nan,
}
_ADVICE = dict.fromkeys(("s", "te", "ti", "t2", "lo"), " Penalised smooths are not fitted: use ns(depth, df = 4).")
_ADVICE |= {"C": " Use factor().", "Q": " Put the name in backticks.", "offset": " Write + offset(log(effort))."}


def call(scope: "Evaluator", node: Call) -> Variable | Floats:
    name, count = node.function.rpartition("::")[2], len(node.arguments)
    if name in _SUMMARIES and count - node.keywords.count("na.rm") == 1:
        return scope.remembered(lambda: np.array([_SUMMARIES[name](scope.finite(scope.numbers(node.arguments[0])))]))
    if name in _COMPARISONS:
        return _compare(scope, name, *node.arguments)
    if function := (_ONE_NUMBER if count == 1 else _TWO_NUMBERS if count == 2 else {}).get(name):
        return function(*scope.aligned(*map(scope.numbers, node.arguments)))
    if name in _FUNCTIONS:
        bound = _bind(scope, _FUNCTIONS[name], node)
        return _FUNCTIONS[name](scope, *bound.args, **bound.kwargs)
    known = sorted({n for n in (*_ONE_NUMBER, *_TWO_NUMBERS, *_SUMMARIES, *_FUNCTIONS) if n[0].isalpha()})
    if name in known:
        raise scope.fault("the number of arguments is wrong.")
    advice = _ADVICE.get(name) or suggestion(name, known) + f" It knows {listing(known, most=99)}."
    raise scope.fault(f"a formula cannot use {name}().{advice}")


def _bind(scope: "Evaluator", function: Callable[..., Any], node: Call) -> inspect.BoundArguments:
    """As in R, a name may be cut short, and arguments without one fill the places that the named ones leave."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    names, named, bare = [p.name for p in parameters if p.kind is not p.VAR_POSITIONAL], {}, []
    for keyword, argument in zip(node.keywords or [""] * len(node.arguments), node.arguments, strict=True):
        if key := keyword.replace(".", "_").lower().replace("from", "start"):
            fitting = [name for name in names if name.startswith(key)]
            named[fitting[0] if len(fitting) == 1 else key] = argument
        else:
            bare.append(argument)
    ordered = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    places = [name for name in ordered if name not in named]
    named |= dict(zip(places, bare, strict=False))
    bare = [*map(named.pop, ordered), *bare[len(places) :]] if len(bare) > len(places) else []
    try:
        return inspect.Signature(parameters).bind(*bare, **named)
    except TypeError:
        takes = ", ".join(p.name.replace("_", ".").replace("start", "from") for p in parameters)
        raise scope.fault(f"an argument is missing or not supported. {node.function}() takes: {takes}.") from None


def _compare(scope: "Evaluator", operator: str, left: Node, right: Node) -> Factor:
    if operator in ("==", "!=") and any(is_text(scope.value(side)) for side in (left, right)):
        one, other = scope.levels(left), scope.levels(right)
        a, b, same = scope.aligned(one.codes, other.codes, other.recoded(one.levels).codes)
        return logical((a == same) == (operator == "=="), (a < 0) | (b < 0))
    a, b = scope.aligned(scope.numbers(left), scope.numbers(right))
    return logical(_COMPARISONS[operator](a, b), np.isnan(a) | np.isnan(b))


def r_same(scope: "Evaluator", x: Node) -> Variable | Floats:
    return scope.value(x)


def r_negate(scope: "Evaluator", x: Node) -> Factor:
    return logical((values := scope.numbers(x)) == 0, np.isnan(values))


def r_is_na(scope: "Evaluator", x: Node) -> Factor:
    value = scope.value(x)
    return logical(value.missing() if isinstance(value, Factor) else np.isnan(scope.numbers(x)))


def r_among(scope: "Evaluator", x: Node, table: Node) -> Factor:
    return logical(~scope.levels(x, any_number=True).recoded(scope.texts(table)).missing())


def r_ifelse(scope: "Evaluator", test: Node, yes: Node, no: Node) -> Factor | Floats:
    if any(is_text(scope.value(side)) for side in (yes, no)):
        one, other = scope.levels(yes), scope.levels(no)
        chosen, a, b = scope.aligned(scope.numbers(test), one.codes, other.codes)
        texts = np.where(chosen != 0, np.array([*one.levels, None])[a], np.array([*other.levels, None])[b])
        return factor_of(pd.Series(texts, dtype="str").mask(np.isnan(chosen)))
    chosen, a, b = scope.aligned(*map(scope.numbers, (test, yes, no)))
    return np.where(np.isnan(chosen), np.nan, np.where(chosen != 0, a, b))


def r_log(scope: "Evaluator", x: Node, base: Node | None = None) -> Floats:
    logs = np.log(scope.numbers(x))
    return logs if base is None else logs / np.log(scope.setting(base, np.exp(1)))


def r_round(scope: "Evaluator", x: Node, digits: Node | None = None) -> Floats:
    return np.round(scope.numbers(x), int(scope.setting(digits, 0, -15, 15)))


def r_as_numeric(scope: "Evaluator", x: Node) -> Floats:
    if isinstance(x, Call) and x.function == "as.character" and len(x.arguments) == 1:
        inner = x.arguments[0]
        is_wrapped = isinstance(inner, Call) and inner.function in ("factor", "as.factor") and len(inner.arguments) == 1
        return scope.numbers(inner.arguments[0] if isinstance(inner, Call) and is_wrapped else inner)
    if is_call(x, "factor", "as.factor", "ordered", "as.ordered", "cut") and isinstance(made := scope.value(x), Factor):
        codes = made.recoded(scope.remembered(lambda: made.levels)).codes
        return np.where(codes < 0, np.nan, codes + 1.0)
    if isinstance(x, Name) and not scope.is_constant(x.text) and isinstance(scope.dtype(x.text), pd.CategoricalDtype):
        note(f"{spell(scope.calls[-1])} is the numbers that the levels spell. In R it would be their positions.")
    return scope.numbers(x)


def r_as_integer(scope: "Evaluator", x: Node) -> Floats:
    return np.trunc(r_as_numeric(scope, x))


def r_c(scope: "Evaluator", *values: Node) -> Factor | Floats:
    if not values or any(isinstance(scope.value(node), Factor) for node in values):
        return factor_of(pd.Series([text for node in values for text in scope.texts(node)], dtype="str"))
    return np.concatenate([scope.numbers(node) for node in values])


def r_span(scope: "Evaluator", start: Node, to: Node) -> Factor | Floats:
    if isinstance(scope.value(start), Factor):
        return formula_factors.joined(scope, (to, start), ":", reverse=True)
    return r_seq(scope, start, to)


def r_seq(scope: "Evaluator", start: Node, to: Node, by: Node | None = None, length_out: Node | None = None) -> Floats:
    first, last = scope.setting(start, 0), scope.setting(to, 0)
    if length_out is not None:
        if by is not None:
            raise scope.fault("give by or length.out, not both.")
        return np.linspace(first, last, int(np.ceil(scope.setting(length_out, 1, 1, MAX_SEQUENCE))))
    step = scope.setting(by, 1 if last >= first else -1)
    if step == 0 or not 0 <= (last - first) / step < MAX_SEQUENCE:
        raise scope.fault(f"a sequence must reach its end within {MAX_SEQUENCE:,} steps.")
    return first + step * np.arange(int((last - first) / step + 1e-10) + 1)


def r_quantile(scope: "Evaluator", x: Node, probs: Node | None = None, na_rm: Node | None = None) -> Floats:
    def learn() -> Floats:
        shares = np.linspace(0, 1, 5) if probs is None else scope.numbers(probs)
        if not ((shares >= 0) & (shares <= 1 + 1e-12)).all():
            raise scope.fault("probs must lie from 0 to 1.")
        return np.quantile(scope.finite(scope.numbers(x)), np.minimum(shares, 1))

    return scope.remembered(learn)


def r_find_interval(scope: "Evaluator", x: Node, vec: Node) -> Floats:
    values, edges = scope.numbers(x), scope.numbers(vec)
    if not (np.diff(edges) >= 0).all():
        raise scope.fault("the breaks must rise.")
    return np.where(np.isnan(values), np.nan, np.searchsorted(edges, values, side="right"))


_FUNCTIONS: dict[str, Any] = {
    **formula_factors.FUNCTIONS,
    **formula_curves.FUNCTIONS,
    **{"I": r_same, "(": r_same, "is.na": r_is_na, "%in%": r_among, "!": r_negate, "ifelse": r_ifelse},
    **{"as.numeric": r_as_numeric, "as.double": r_as_numeric, "as.integer": r_as_integer},
    **{"log": r_log, "round": r_round, "findInterval": r_find_interval},
    **{"c": r_c, ":": r_span, "seq": r_seq, "quantile": r_quantile},
}
