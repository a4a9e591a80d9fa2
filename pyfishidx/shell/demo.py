"""The demo: the commands of a whole analysis, run on the example survey."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

from pyfishidx.core.errors import InputError
from pyfishidx.core.files import replacing
from pyfishidx.core.reading import read_table

_INPUTS = ("tows", "strata", "lengths", "specimens")
_STEPS = (
    "stratified-index tows.csv strata.csv --tow tow --effort effort --estimate total -o index.fishidx -o index.csv",
    "numbers-at-age index.fishidx lengths.csv specimens.csv --plus-group 7 --seed 1 -o ages.fishidx -o ages.csv",
    "write-ss3 index.fishidx ss3_index.txt --fleet 2 --month 7",
    "write-ss3 ages.fishidx ss3_ages.txt --fleet 2 --month 7",
    "report index.fishidx ages.fishidx report.html",
)


def run_demo(folder: str, run: Callable[[Sequence[str]], int]) -> int:
    """Write the example tables and run each step with `run`, the command line's entry."""
    place = _prepare(Path(folder).expanduser())
    with contextlib.chdir(place):
        for name in _INPUTS:
            if status := run(["example-data", name, "--output", f"{name}.csv"]):
                return status
        with replacing("commands.txt") as scratch:
            scratch.write_text("".join(f"pyfishidx {step}\n" for step in _STEPS), encoding="utf-8")
        for step in _STEPS:
            print(f"$ pyfishidx {step}", flush=True)
            if status := run(step.split()):
                return status
        print("\n" + read_table("index.csv").to_string(index=False, float_format="{:.4g}".format))
    print(f"\nOpen {place / 'report.html'}. For your own survey, replace the rows of {', '.join(_INPUTS)} (.csv)")
    print("in that folder and run the lines of commands.txt there.")
    return 0


def _prepare(place: Path) -> Path:
    """Make the folder. Users fill in the templates, so the demo never writes over its own files."""
    names = {word for step in _STEPS for word in step.split() if "." in word} | {"commands.txt"}
    if taken := sorted(name for name in names if (place / name).exists()):
        raise InputError(f"{place} already holds {taken[0]}, which the demo would overwrite. Name another folder.")
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {place} cannot be made: {error.strerror}.") from None
    return place
