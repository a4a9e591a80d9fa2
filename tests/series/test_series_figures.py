import pandas as pd
import pytest

import pyfishidx as fx
from pyfishidx.plots import draw, drawings
from pyfishidx.series.simulation import simulate_series, simulate_stock
from tests.series.drift_cases import fit

DRAWN = simulate_series(1)
FLEETS = pd.concat([DRAWN["survey"].assign(fleet="a"), DRAWN["survey"][4:].drop(9).assign(fleet="b")])


@pytest.mark.parametrize(
    ("make", "kinds"),
    [
        (lambda: fx.variance_components(FLEETS, DRAWN["assessment"]), "components series slope stations"),
        (lambda: fx.smooth_index(FLEETS, forecast=2), "smoothed index"),
        (lambda: fx.biomass_drift(FLEETS, DRAWN["assessment"]), "catchability cpue residuals"),
        (lambda: fit(simulate_stock(2, years=10, ages=4)), "catchability biomass cpue fishing_mortality residuals"),
    ],
)
def test_every_figure_is_drawn_from_a_saved_result(make, kinds, tmp_path):
    make().save(tmp_path / "result.fishidx")
    result = fx.load(tmp_path / "result.fishidx")
    assert list(drawings(result)) == kinds.split()
    for kind in kinds.split():
        figure = draw(result, kind)
        assert figure.axes[0].has_data() and (figure.get_supxlabel() or figure.axes[0].get_xlabel())
