"""Notes on a result. Any code under a public function may add one; the function's result gets them all."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

from pyfishidx.core.errors import DataWarning

Level = Literal["note", "concern", "warning"]
Notebook = dict[str, Level]

_open: ContextVar[Notebook | None] = ContextVar("notebook", default=None)


def note(text: str) -> None:
    """Record what was assumed or done."""
    replay({text: "note"})


def concern(text: str) -> None:
    """Record what a reviewer should look at, although it did not change the answer."""
    replay({text: "concern"})


def warn(text: str) -> None:
    """Record what changed the answer or casts doubt on it. It is also raised as a DataWarning."""
    replay({text: "warning"})


@contextmanager
def collect() -> Iterator[Notebook]:
    """Hold back the notes made inside the block. They are dropped unless passed to `replay`."""
    notebook: Notebook = {}
    token = _open.set(notebook)
    try:
        yield notebook
    finally:
        _open.reset(token)


def replay(notes: Notebook, prefix: str = "") -> None:
    """Hand notes to the enclosing call; outside any call, raise the warnings among them."""
    notebook = _open.get()
    for text, level in notes.items():
        if notebook is not None:
            notebook[prefix + text] = level
        elif level == "warning":
            warnings.warn(prefix + text, DataWarning, stacklevel=3)
