"""The figures of lengths and ages, and the maps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyfishidx as fi
from pyfishidx.plots import draw, save_figure
from tests.survey.age_cases import simulated


@pytest.fixture(scope="module")
def made():
    survey, tables = simulated(years=4, strata=2, ages=3)
    lengths, specimens = tables["lengths"], tables["specimens"]
    ages = fi.numbers_at_age(survey, lengths, specimens, replicates=5, gaps="unknown")
    at_length = fi.numbers_at_length(survey, lengths.assign(sex=lengths.index % 2), by="sex", replicates=0)
    results = {"survey": survey, "ages": ages, "lengths": at_length, "spay": fi.spay(ages)}
    return results | {
        "key": fi.age_length_key(specimens),
        "size": fi.size_at_age(specimens, at_length),
        "tables": tables,
    }


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(("ages", kind) for kind in (None, "scaled", "cohorts", "map", "index")),
        *(("lengths", kind) for kind in (None, "index")),
        *(("size", kind) for kind in (None, "weight")),
        ("survey", "map"),
        ("spay", None),
        ("key", None),
    ],
)
def test_a_saved_result_can_be_drawn(made, name, kind, tmp_path):
    made[name].save(tmp_path / "result.fishidx")
    save_figure(fi.load(tmp_path / "result.fishidx"), tmp_path / "figure.svg", kind)
    assert (tmp_path / "figure.svg").stat().st_size > 10_000


def test_bubbles_have_the_lectures_scales(made):
    known = made["ages"].table.dropna(subset="age")
    raw, scaled, spay = (draw(made["ages"], kind).axes[0].collections[0] for kind in ("bubbles", "scaled", "spay"))
    assert_allclose(raw.get_sizes() / raw.get_sizes().max(), known["index"] / known["index"].max())
    share = known["index"] / known.groupby("age")["index"].transform("max")
    assert_allclose(np.sqrt(scaled.get_sizes() / scaled.get_sizes().max()), share)
    assert ((scaled.get_facecolors()[:, 3] > 0) == (share == 1)).all()
    assert ((spay.get_facecolors()[:, 0] > 0) == (made["spay"].table["spay"] > 0)).all()


def test_cohorts_are_followed_along_the_diagonal(made):
    grid = np.log10(
        made["ages"].table.dropna(subset="age").pivot(index="year", columns="age", values="index").to_numpy()
    )
    points = draw(made["ages"], "cohorts").axes[0].lines[1].get_xydata()
    assert_allclose(points, np.column_stack([grid[:-1, 0], grid[1:, 1]]))


def test_maps_show_every_tow_and_cross_the_date_line(made):
    tows = (
        made["tables"]["tows"].query("year == 2001").rename(columns={"longitude": "Start_Lon", "latitude": "lat_deg"})
    )
    tows = tows.assign(Start_Lon=np.where(tows["tow"] % 2, 179, -179), catch=tows["catch"] * (tows["tow"] > 3))
    empty, caught = draw(fi.stratified_index(tows, made["tables"]["strata"]).rescale("mean"), "map").axes[0].collections
    assert len(empty.get_offsets()) == (tows["catch"] == 0).sum() and set(caught.get_offsets()[:, 0]) == {179, 181}
    assert np.corrcoef(caught.get_sizes(), tows.query("catch > 0")["catch"])[0, 1] == pytest.approx(1)


def test_figures_that_do_not_apply():
    with pytest.raises(fi.InputError, match="positions"):
        draw(fi.stratified_index(fi.example_data()), "map")
    with pytest.raises(fi.InputError, match="known age"):
        draw(fi.as_index({"year": [1, 2], "index": [1, 2]}), "bubbles")
