"""Real assessment files, against what the packages' own R readers make of them."""

import tempfile
from pathlib import Path

from tests.formats import published
from tests.validation.compare import Row

READERS = {
    "ss3": "r4ss 1.55.0",
    "lowestoft": "SAM 0.12.0",
    "lowestoft_matrix": "SAM 0.12.0",
    "asap": "wham 2.1.0",
    "flr": "FLCore 2.6.30",
    "spict": "spict 1.3.9",
    "jabba": "JABBA 2.3.5",
    "rema": "rema 1.2.0",
}


def _row(what, against, errors, tolerance):
    worst = max(errors)
    return Row(what, against, f"{worst:.2g}", f"{tolerance:g}", bool(worst <= tolerance))


def run():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        every = published.TEXT_FILES + published.OBJECTS
        for kind, reader in READERS.items():
            names = [name for name in every if name.startswith(f"{kind}/")]
            variants = list(published.RESAVED) if kind in published.READERS else ["as published"]
            errors = [published.reading_error(name, folder, variant) for name in names for variant in variants]
            yield _row(f"Real {kind} input ({len(names)}): {', '.join(variants)}", reader, errors, 1e-9)
        errors = map(published.age_composition_error, published.AGE_COMPOSITIONS)
        yield _row("Age compositions of 3 Stock Synthesis files", READERS["ss3"], errors, 1e-9)
        errors = [published.round_trip_error(name, folder) for name in every]
        yield _row(f"{len(every)} real files read, written and read again", "the first reading", errors, 0)
    for name in published.DATRAS_FILES:
        errors, misplaced = published.datras_errors(name)
        yield _row(f"{name}: {', '.join(errors)}", "DATRAS 1.01", errors.values(), 1e-6)
        yield _row(f"{name}: hauls wrongly kept or set aside", "HaulVal as DATRAS 1.01 reads it", [misplaced], 0)
