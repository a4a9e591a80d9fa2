"""The demo: the commands of a whole analysis, run on the example survey."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

from pyfishidx.core.errors import InputError
from pyfishidx.core.files import replacing
from pyfishidx.core.reading import read_table
from pyfishidx.examples import example_data
from pyfishidx.formats.tables import csv_text

_INPUTS: tuple[Literal["tows", "strata", "lengths", "specimens"], ...] = ("tows", "strata", "lengths", "specimens")
_STEPS = (
    "stratified-index tows.csv strata.csv --tow tow --effort effort --estimate total -o index.fishidx -o index.csv",
    "numbers-at-age index.fishidx lengths.csv specimens.csv --plus-group 7 --seed 1 -o ages.fishidx -o ages.csv",
    "write-ss3 index.fishidx ss3_index.txt --fleet 2 --month 7",
    "write-ss3 ages.fishidx ss3_ages.txt --fleet 2 --month 7",
    "report index.fishidx ages.fishidx report.html",
)


def run_demo(folder: str, run: Callable[[Sequence[str]], int]) -> int:
    """Write the example tables and run each step with `run`, the command line's entry."""
    place = Path(folder).expanduser()
    templates = {f"{name}.csv": csv_text(example_data(name)).encode() for name in _INPUTS}
    templates["commands.txt"] = "".join(f"pyfishidx {step}\n" for step in _STEPS).encode()
    _prepare(place, templates)
    with contextlib.chdir(place):
        for name, content in templates.items():
            with replacing(name) as scratch:
                scratch.write_bytes(content)
        for step in _STEPS:
            print(f"$ pyfishidx {step}", flush=True)
            if status := run(step.split()):
                return status
        print("\n" + read_table("index.csv").to_string(index=False, float_format="{:.4g}".format))
    print(f"\nOpen {place / 'report.html'}. For your own survey, put your rows in the tables there")
    print(f"({', '.join(_INPUTS)}) and run the lines of commands.txt.")
    return 0


def _prepare(place: Path, templates: dict[str, bytes]) -> None:
    """Make the folder. Users fill in the templates, so only an untouched demo may be written over."""
    untouched = all(
        (place / name).is_file() and (place / name).read_bytes() == text for name, text in templates.items()
    )
    names = {word for step in _STEPS for word in step.split() if "." in word} | set(templates)
    if not untouched and (taken := sorted(name for name in names if (place / name).exists())):
        raise InputError(f"{place} already holds {taken[0]}, which the demo would overwrite. Name another folder.")
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {place} cannot be made: {error.strerror}.") from None
