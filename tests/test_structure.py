"""Rules about the code as a whole."""

import ast
import inspect
import os

import pytest

import pyfishidx as fi
import pyfishidx.r
from pyfishidx.core.registry import FUNCTIONS, public_function
from pyfishidx.core.signatures import doc_sections, parameters
from pyfishidx.shell.options import build_parser
from tests.support import ROOT

ESTIMATORS = {"survey", "biology", "fishery", "efficiency", "series", "spatial"}
MAY_IMPORT = {
    "core": set(),
    **{name: {"survey"} if name in ("biology", "efficiency") else set() for name in ESTIMATORS},
    "examples": ESTIMATORS,
    "formats": ESTIMATORS,
    "plots": ESTIMATORS,
    "shell": {*ESTIMATORS, "examples", "formats", "plots"},
    "r": {*ESTIMATORS, "formats", "plots"},
    "cli": {"shell", "r"},
    "__main__": {"cli"},
    "__init__": set(),
}


def test_imports_point_one_way():
    wrong = set()
    for file in (ROOT / "pyfishidx").rglob("*.py"):
        part = file.relative_to(ROOT / "pyfishidx").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                paths = [(base + alias.name).split(".") for alias in node.names]
                imported = {path[1] for path in paths if path[0] == "pyfishidx" and len(path) > 1}
                wrong |= {(part, file.name, name) for name in imported - MAY_IMPORT[part] - {part, "core"}}
    assert wrong == {("core", "result.py", "plots")}  # Result.plot, the one call upward


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_itself(name):
    function = public_function(name)
    assert doc_sections(function)["Summary"].endswith(".")
    assert "Returns" in doc_sections(function) or inspect.signature(function).return_annotation is None
    assert [p.name for p in parameters(function).values() if not p.help or "any" in p.accepts.kinds] == []


def bare(function):
    signature = inspect.signature(function)
    untyped = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return signature.replace(parameters=untyped, return_annotation=signature.empty)


def surface():
    for name in FUNCTIONS:
        function = public_function(name)
        yield f"python {name}{bare(function)}"
        for p in parameters(function).values():
            if p.accepts.choices:
                yield f"choices {name} {p.name}: {' '.join(map(str, p.accepts.choices))}"
        words = [word for action in build_parser(function)._actions for word in action.option_strings or [action.dest]]
        yield f"shell {name.replace('_', '-')} {' '.join(words)}"
    for owner, names in ((fi.AbundanceIndex, ["save", "plot", "rescale"]), (pyfishidx.r, pyfishidx.r.__all__)):
        for name in names:
            yield f"python {owner.__name__}.{name}{bare(getattr(owner, name))}"
    yield f"python exports {' '.join(sorted(set(fi.__all__) - set(FUNCTIONS)))}"
    for file in sorted((ROOT / "r-bridge/man").glob("*.Rd")):
        usage = file.read_text(encoding="utf-8").partition("\\usage{")[2].partition("\n}")[0]
        if usage:
            yield f"r {' '.join(usage.split())}"


def test_the_public_signatures_are_pinned():
    """Programs depend on these. Add to them with PIN_SIGNATURES=1; never rename, remove or change a default."""
    pinned, found = ROOT / "tests/signatures.txt", list(surface())
    if os.environ.get("PIN_SIGNATURES"):
        pinned.write_text("\n".join(found) + "\n", encoding="utf-8")
    assert found == pinned.read_text(encoding="utf-8").splitlines()
