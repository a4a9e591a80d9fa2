"""Finding where the tows were made."""

import re

import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.table import Table

_AROUND = r"(^|[\W_]|shoot|start|mid|mean|decimal|dec){}($|[\W_]|start|deg|dd)"
_PAIRS = (
    ("longitude", "latitude", _AROUND.format("(longitude|long?|lng)"), _AROUND.format("(latitude|lat)")),
    ("x", "y", r"^(x|easting)($|[\W_])", r"^(y|northing)($|[\W_])"),
)


def tow_positions(tows: Table) -> pd.DataFrame | None:
    """Return each tow's `longitude` and `latitude`, or else `x` and `y`, from columns with names like those."""
    for east, north, *patterns in _PAIRS:
        found = [
            tows.find(name) or next((c for c in tows.frame.columns if re.search(pattern, c.strip(), re.I)), None)
            for name, pattern in zip((east, north), patterns, strict=True)
        ]
        if found[0] and found[1]:
            try:
                return pd.DataFrame(
                    {east: tows.number(found[0], allow_missing=True), north: tows.number(found[1], allow_missing=True)}
                )
            except InputError:
                continue  # degrees and minutes as text, say: no estimate depends on them
    return None
