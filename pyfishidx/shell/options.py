"""A public function's signature as command-line arguments."""

import argparse
import os
import re
from collections.abc import Callable, Sequence
from typing import Any

from pyfishidx.core.errors import InputError, suggestion
from pyfishidx.core.signatures import Accepts, Parameter, doc_sections, parameters

_SEVERAL = {"names", "list", "mapping"}
_TRUTH = {"true": True, "false": False}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def writes_a_file(function: Callable[..., Any]) -> bool:
    """Tell the functions whose `path` is their output."""
    return function.__name__.startswith("write_") or function.__name__ == "report"


def build_parser(function: Callable[..., Any]) -> argparse.ArgumentParser:
    sections = doc_sections(function)
    parser = argparse.ArgumentParser(
        f"pyfishidx {function.__name__.replace('_', '-')}",
        description=f"{sections['Summary']} {sections['Details']}",
        epilog=f"Result: {sections['Returns']}" if "Returns" in sections else None,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    for name, parameter in parameters(function).items():
        kinds, text = parameter.accepts.kinds, parameter.help
        if parameter.default is not None:
            text += f" Default: {parameter.default}."
        text = text.replace("%", "%%")
        if parameter.positional:
            optional = not parameter.required or (name == "path" and writes_a_file(function))
            parser.add_argument(name, nargs="+" if "list" in kinds else "?" if optional else None, help=text)
        elif kinds <= {"bool", "none"}:
            parser.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=text)
        else:
            choices = "|".join(map(str, parameter.accepts.choices)) if kinds <= {"choice", "none"} else None
            shape = "NAME=VALUE" if kinds <= {"mapping", "none"} else "FILE" if kinds & {"table", "result"} else None
            parser.add_argument(
                flag(name), action="append", required=parameter.required, metavar=choices or shape, help=text
            )
    if writes_a_file(function):
        parser.add_argument("-o", "--output", action="append", metavar="FILE", help="The same as path.")
        return parser
    parser.add_argument(
        "-o",
        "--output",
        action="append",
        metavar="FILE",
        help="Write to a file, not to the screen; may be repeated. The table: .csv, .tsv, .parquet, .feather, "
        ".rds, .xlsx. A figure: .png, .svg, .pdf. A report: .html. The whole result: .fishidx.",
    )
    parser.add_argument("--detail", metavar="NAME", help="Give this table of details, or the covariance.")
    parser.add_argument("--figure", metavar="KIND", help="The kind of figure to write.")
    return parser


def parse(function: Callable[..., Any], words: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the function's arguments, and the command line's own options."""
    known = parameters(function)
    parser = build_parser(function)
    given = vars(parser.parse_intermixed_args(_join_values(words, known)))
    own = {name: given.pop(name, None) for name in ("output", "detail", "figure")}
    if writes_a_file(function) and "path" not in given:
        first = given[next(iter(known))]
        if own["output"]:
            given["path"] = own["output"].pop()
        elif isinstance(first, list) and len(first) > 1:
            given["path"] = first.pop()
        else:
            parser.error("name the file to write, last or with --output")
    if writes_a_file(function) and own["output"]:
        parser.error("name one file to write")
    return {name: _value(known[name], value) for name, value in given.items()}, own


def _join_values(words: Sequence[str], known: dict[str, Parameter]) -> list[str]:
    """Tie each value to its option, so that `--by species sex tows.csv` and `--na-values -9` both work."""
    options = {flag(name): p.accepts.kinds for name, p in known.items() if not p.positional}
    every = [*options, *(f"--no-{name[2:]}" for name in options), "--output", "--detail", "--figure", "--help"]
    joined: list[str] = []
    rest = list(words)
    while rest:
        word = rest.pop(0)
        if word == "--":
            return [*joined, word, *rest]
        if word.startswith("--"):
            name, equals, value = word.partition("=")
            if (name := name.replace("_", "-")) not in every:
                raise InputError(f"There is no option {name}.{suggestion(name, every)} See --help.")
            word = name + equals + value
        kinds = options.get(word)
        if kinds is None or not rest:
            joined.append(word)
        elif kinds <= {"bool", "none"}:
            on = _TRUTH[rest.pop(0).lower()] if rest[0].lower() in _TRUTH else True
            joined.append(word if on else f"--no-{word[2:]}")
        elif rest[0].startswith("--"):
            joined.append(word)
        else:
            joined.append(f"{word}={rest.pop(0)}")
            while kinds & _SEVERAL and rest and not (re.match(r"-\D|.*~", rest[0]) or os.path.isfile(rest[0])):
                joined.append(f"{word}={rest.pop(0)}")
    return joined


def _value(parameter: Parameter, given: Any) -> Any:
    accepts = parameter.accepts
    if isinstance(given, bool):
        return given
    texts = given if isinstance(given, list) else [given]
    if accepts.kinds & (_SEVERAL | {"result"}) and not any(map(os.path.exists, texts)):
        texts = [part for text in texts for part in re.split(r",(?! )", text)]
    if "mapping" in accepts.kinds and accepts.item and all("=" in t and not os.path.exists(t) for t in texts):
        return {key: _scalar(value, accepts.item) for key, _, value in (text.partition("=") for text in texts)}
    if len(texts) == 1 and accepts.kinds - {"list", "none"}:
        return _scalar(texts[0], accepts)
    if accepts.kinds & {"names", "list", "result"}:
        return [_scalar(text, accepts.item or accepts) for text in texts]
    raise InputError(f"{flag(parameter.name)} takes one value, and was given {len(texts)}.")


def _scalar(text: str, accepts: Accepts) -> Any:
    if "bool" in accepts.kinds and text.lower() in _TRUTH:
        return _TRUTH[text.lower()]
    if accepts.kinds & {"int", "float", "workers"}:
        for number in (int, float):
            try:
                return number(text)
            except ValueError:
                continue
    return text
