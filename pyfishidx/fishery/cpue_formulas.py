"""What a CPUE formula asks for: the catch, the effort that the index is per, and the terms of each part."""

import re
from dataclasses import dataclass, replace

from pyfishidx.core.errors import InputError
from pyfishidx.core.formula_syntax import Call, Constant, Name, Node, is_call, is_operator, names_in, spell
from pyfishidx.core.formula_terms import Terms, read_terms
from pyfishidx.core.notes import note, warn
from pyfishidx.core.table import Table

_LIKE_EFFORT = re.compile(
    r"effort|hook|duration|(^|[\W_])(nets?|pots?|traps?|hours?|hrs|days?|minutes|time|tows|sets)($|[\W_])"
)
_LIKE_RATE = re.compile(r"[cl]pue|(^|[\W_]|catch)rate|density|[._ ]per[._ ]")
_LIKE_LOGARITHM = re.compile(r"(log|ln)(10|e)?([\W_]|[cl]pue|catch|ce$)|l[._]?cpue|.*[\W_](log|ln)$")


@dataclass(frozen=True)
class Formulas:
    """What was asked for. `effort` is the logarithm of the effort, unless that is the offset or unknown."""

    catch: Terms
    presence: Terms | None
    effort: Node | None
    unit: str


def read_formulas(table: Table, formula: str, presence: str | None, family: str, effort: str | None) -> Formulas:
    """Expand the formulas, and settle what the effort is."""
    terms = read_terms(formula)
    assert terms.response is not None
    terms = replace(terms, response=(response := _plain_response(terms.response, family)))
    if presence is not None and not family.startswith("delta"):
        raise InputError(f'presence belongs to family="delta_gamma" or "delta_lognormal", not to "{family}".')
    for offset in terms.offsets:
        _check_offset(offset)
    binomial = None
    if presence is not None:
        binomial = replace(read_terms(presence, "presence", one_sided=True), response=None)
    elif family.startswith("delta"):
        slopes = [(Call("I", (n,), ("",)) if isinstance(n, Call) and is_operator(n) else n,) for n in terms.offsets]
        slopes = [slope for slope in slopes if names_in(slope[0])]
        binomial = Terms(None, terms.intercept, tuple(sorted(dict.fromkeys([*terms.terms, *slopes]), key=len)), ())
    if effort is None and not terms.offsets:
        effort = _free_effort(terms, response)
    log_effort = None if effort is None else Call("log", (Name(table.require(effort)),), ("",))
    per = [_inside_log(node) or Call("exp", (node,), ("",)) for node in ([log_effort] if log_effort else terms.offsets)]
    _check_rate(table, response, per)
    unit = spell(response) + (f" per {' × '.join(map(spell, per))}" if per else "")
    return Formulas(terms, binomial, log_effort, unit.replace("`", ""))


def _check_offset(offset: Node) -> None:
    other_base = is_call(offset, "log") and not _inside_log(offset)
    if other_base or is_call(offset, "log10", "log2"):
        warn(
            f"The offset {spell(offset)} is not a natural logarithm, so the catch is not in proportion to it. "
            "If it is effort, write offset(log(effort))."
        )
    elif not re.search("log|ln|offset", spell(offset).casefold()):
        warn(f"The offset {spell(offset)} is taken as a logarithm. If it is effort, write offset(log(effort)).")


def _check_rate(table: Table, response: Node, per: list[Node]) -> None:
    """Warn where a response that is a rate already gets divided by the effort again."""
    efforts = {table.find(name) for node in per for name in names_in(node)} - {None}
    is_named_rate = isinstance(response, Name) and _LIKE_RATE.search(response.text.casefold())
    if efforts and (is_named_rate or efforts & {table.find(name) for name in _divisors(response)}):
        warn(
            f"The response {spell(response)} looks like a catch rate, and the index divides it by "
            f"{' × '.join(map(spell, per))} once more. Give the catch with an effort, or the rate without one."
        )


def _divisors(node: Node) -> list[str]:
    if not isinstance(node, Call):
        return []
    own = names_in(node.arguments[1]) if node.function == "/" else []
    return own + [name for argument in node.arguments for name in _divisors(argument)]


def _logged(node: Node) -> list[str]:
    """Name the columns that an expression takes the logarithm of, each by itself."""
    if is_call(node, "log", "log2", "log10") and len(names := names_in(node)) == 1:
        return names
    return [name for argument in node.arguments for name in _logged(argument)] if isinstance(node, Call) else []


def _inside_log(node: Node) -> Node | None:
    return node.arguments[0] if isinstance(node, Call) and node.function == "log" and len(node.arguments) == 1 else None


def _plain_response(response: Node, family: str) -> Node:
    while isinstance(response, Call) and response.function in ("I", "(") and len(response.arguments) == 1:
        response = response.arguments[0]
    if family == "lognormal" and (inner := _inside_log(response)):
        note(f"The lognormal family takes the logarithm itself, so the response was read as {spell(inner)}.")
        response = inner
    if is_call(response, "log", "log2", "log10", "log1p", "sqrt", ">", ">=", "!=", "=="):
        raise InputError(
            f"The response must be the catch or the catch rate itself, not {spell(response)}. For least squares on "
            'its logarithm use family="lognormal", and for a model of presence a delta family.'
        )
    if isinstance(response, Name) and _LIKE_LOGARITHM.match(response.text.casefold()):
        warn(
            f"The response {spell(response)} looks like a logarithm, but every family takes the catch or the catch "
            f"rate itself. If it is one, write exp({spell(response)})."
        )
    if isinstance(response, Call) and response.function == "+" and isinstance(response.arguments[-1], Constant):
        warn(f"The index is of {spell(response)}, constant included, which flattens its trend. Prefer a delta family.")
    return response


def _free_effort(terms: Terms, response: Node) -> str | None:
    """Recognise effort that enters with an exponent of its own, as log(tow_time) does."""
    if _divisors(response) or _LIKE_RATE.search(spell(response).casefold()):
        return None
    logged = dict.fromkeys(name for node in terms.variables() for name in _logged(node))
    likely = [name for name in logged if _LIKE_EFFORT.search(name.casefold())]
    likely = [name for name in likely if name.casefold() == "effort"] or likely
    if len(likely) == 1:
        note(f"The formula has no offset, so the column {likely[0]!r} was taken as the effort that the index is per.")
        return likely[0]
    note(
        f"The formula has no offset, so the index is {spell(response)} per record. effort= gives it per unit of effort."
    )
    return None
