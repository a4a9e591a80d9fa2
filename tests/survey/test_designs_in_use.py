"""Designs, calibration and biology from the shell, and their figures after saving."""

import numpy as np
import pandas as pd
import pytest

import pyfishidx as fx
from pyfishidx.cli import main
from pyfishidx.plots import draw, drawings
from tests.validation.check_designs import lecture_sample, paired_tows

TOWS, JOINT = lecture_sample()
TOWS = TOWS.assign(order=range(19), length=np.arange(19) % 4 + 1, vessel=["old", "new"] * 9 + ["old"])
FISH = fx.example_data("specimens").query("year <= 2002")
PAIRED = paired_tows(np.random.default_rng(1), 12)
GRID = pd.DataFrame({"x": np.arange(9) % 3, "y": np.arange(9) // 3, "catch": range(9)})
TOTALS = {"old": [4, 0, 9, 3], "new": [6, 2, 11, 0]}


def cases():
    yield "horvitz_thompson", [TOWS], {"joint": pd.DataFrame(JOINT)}, {"index", "units"}
    yield "systematic_index", [TOWS], {}, {"index", "stations"}
    yield "systematic_index", [GRID], {"area": 30, "estimate": "total"}, {"index", "stations"}
    yield "transect_index", [TOWS], {"width": 0.5}, {"index", "transects"}
    yield "allocate_stations", [fx.stratified_index(TOWS), 30], {"method": "two_phase"}, {"allocation"}
    yield "vessel_calibration", [PAIRED], {"effort": "effort"}, {"efficiency", "pairs"}
    yield "vessel_calibration", [pd.DataFrame(TOTALS)], {}, {"efficiency"}
    yield "apply_calibration", [fx.stratified_index(TOWS), fx.vessel_calibration(TOTALS)], {}, {"index", "conversion"}
    yield "length_weight", [FISH], {"by": "year"}, {"curve", "residuals"}
    yield "condition", [FISH], {"tow": "tow"}, {"condition"}
    yield "maturity_ogive", [FISH], {"by": "year"}, {"ogive", "trend"}


@pytest.mark.parametrize(("name", "tables", "options", "kinds"), list(cases()))
def test_shell_and_figures(name, tables, options, kinds, tmp_path):
    def word(value):
        path = tmp_path / str(id(value))
        if isinstance(value, fx.Result):
            value.save(path := path.with_suffix(".fishidx"))
        elif isinstance(value, pd.DataFrame):
            value.to_csv(path := path.with_suffix(".csv"), index=False)
        return str(path if path.exists() else value)

    output = tmp_path / "result.fishidx"
    flags = [part for key, value in options.items() for part in (f"--{key}", word(value))]
    assert main([name.replace("_", "-"), *map(word, tables), *flags, "--output", str(output)]) == 0
    saved = fx.load(output)
    pd.testing.assert_frame_equal(saved.table, getattr(fx, name)(*tables, **options).table)
    assert kinds <= set(drawings(saved))
    for kind in kinds - {"index"}:
        figure = draw(saved, kind)
        figure.draw_without_rendering()
        assert all(axis.has_data() for axis in figure.axes)
