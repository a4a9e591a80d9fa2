"""The command line: every public function is a subcommand."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence

from pyfishidx.core.errors import FitError, InputError, suggestion
from pyfishidx.core.registry import FUNCTIONS, public_function
from pyfishidx.core.version import __version__


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 2 for bad input and 1 for a fit or a check that failed."""
    try:
        return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except (InputError, FitError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except SystemExit as stop:  # argparse, after --help or a usage error
        return int(stop.code or 0)
    except KeyboardInterrupt:
        print("stopped", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _dispatch(words: list[str]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if not words or words[0] in ("-h", "--help", "help"):
        print(_overview())
        return 0
    if words[0] == "--version":
        print(f"pyfishidx {__version__}")
        return 0
    name = words[0].replace("-", "_")
    if name in _TOOLS:
        parser = argparse.ArgumentParser(f"pyfishidx {words[0]}", description=_TOOLS[name].__doc__)
        return _TOOLS[name](parser, words[1:])
    if name in FUNCTIONS:
        return _call(name, words[1:])
    commands = [known.replace("_", "-") for known in (*FUNCTIONS, *_TOOLS)]
    raise InputError(f"There is no command {words[0]!r}.{suggestion(words[0], commands)} See pyfishidx --help.")


def _overview() -> str:
    functions = {name: public_function(name) for name in FUNCTIONS} | _TOOLS
    lines = [f"  {name.replace('_', '-'):27}{(f.__doc__ or '').splitlines()[0]}" for name, f in functions.items()]
    return "\n".join(
        [
            "usage: pyfishidx COMMAND [FILE ...] [--option VALUE ...] [--output FILE]\n",
            "Fish abundance indices with honest uncertainty. pyfishidx COMMAND --help describes each.\n",
            *lines,
        ]
    )


def _call(name: str, words: list[str]) -> int:
    from pyfishidx.core.notes import collect
    from pyfishidx.core.signatures import parameters
    from pyfishidx.shell import options, output

    function = public_function(name)
    arguments, own = options.parse(function, words)
    known, outputs = parameters(function), own["output"] or []
    tables = [value for key, value in arguments.items() if known[key].accepts.kinds & {"table", "result"}]
    if options.writes_a_file(function):
        output.check_not_input(arguments["path"], tables)
    output.check_outputs(outputs, [*tables, arguments.get("path")])
    with collect() as notebook:
        value = function(**arguments)
        try:
            for path in outputs:
                package = arguments.get("package") if name == "to_assessment" else None
                output.write_output(value, path, own["detail"], own["figure"], package)
            if not outputs and not options.writes_a_file(function):
                output.print_table(output.chosen_table(value, own["detail"]))
        finally:
            for text, level in (dict.fromkeys(getattr(value, "notes", []), "note") | notebook).items():
                print(f"{'warning' if level == 'warning' else 'note'}: {text}", file=sys.stderr)
    return 0


def _demo(parser: argparse.ArgumentParser, words: list[str]) -> int:
    """Take an example survey to an index, ages, Stock Synthesis rows and a report."""
    parser.add_argument("folder", nargs="?", default="pyfishidx-demo", help="Where to write. Default: %(default)s.")
    parser.add_argument("-o", "--output", metavar="FOLDER", help="The same as folder.")
    given = parser.parse_args(words)
    from pyfishidx.shell.demo import run_demo

    return run_demo(given.output or given.folder, main)


def _install_r(parser: argparse.ArgumentParser, words: list[str]) -> int:
    """Install the R package, tied to this Python."""
    parser.add_argument("--library", "--lib", metavar="FOLDER", help="The R library to install into.")
    library = parser.parse_args(words).library
    from pyfishidx.r.install import install_r

    print(install_r(library))
    return 0


def _doctor(parser: argparse.ArgumentParser, words: list[str]) -> int:
    """Show which Python, R and bridge are found, and how to mend each fault."""
    parser.parse_args(words)
    from pyfishidx.r.doctor import doctor

    text, well = doctor()
    print(text)
    return 0 if well else 1


_TOOLS: dict[str, Callable[[argparse.ArgumentParser, list[str]], int]] = {
    "demo": _demo,
    "install_r": _install_r,
    "doctor": _doctor,
}
