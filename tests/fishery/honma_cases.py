"""The contracting fleet and the real tuna data that the tests and the validation of `honma_index` share."""

import numpy as np
import pandas as pd

import pyfishidx as fx
from tests.support import reference_data


def contracting_fleet(seed, cv=0.4, years=20, zones=30, seasons=4, complete=6):
    """Return records and the truth. The stock falls by 60% while the fleet withdraws to the densest fifth."""
    rng = np.random.default_rng(seed)
    area, density = (
        rng.uniform(1, 3, zones),
        rng.lognormal(0, 0.8, (zones, 1)) * rng.lognormal(0, 0.2, (zones, seasons)),
    )
    density /= (area @ density).mean()
    stock = 1000 * 0.4 ** np.linspace(0, 1, years)
    fished = np.interp(np.arange(years), [complete - 1, years - 1], [zones, zones / 5])
    rank = np.argsort(np.argsort(-density.mean(axis=1)))
    year, zone, season = np.indices((years, zones, seasons)).reshape(3, -1)
    effort = rng.lognormal(4, 0.4, year.size)
    noise = rng.gamma(cv**-2, cv**2, year.size) if cv else 1
    records = pd.DataFrame({"year": 2001 + year, "zone": zone, "season": season + 1, "area": area[zone]})
    records = records.assign(effort=effort, catch=effort * stock[year] * density[zone, season] * noise)
    return records[rank[zone] < fished[year]].reset_index(drop=True), stock


def study(seeds, estimator):
    """Return, for each fishery, the last year over the truth for Honma and nominal CPUE, and the coverage."""
    rows = []
    for seed in seeds:
        records, truth = contracting_fleet(seed)
        found = fx.honma_index(records, standard_years=range(2001, 2007), estimator=estimator)
        table, nominal = found.table, found.details["years"]["nominal_cpue"].to_numpy() / truth
        covered = (table["lower"] <= truth) & (truth <= table["upper"])
        rows.append(
            (table["index"].iloc[-1] / truth[-1], nominal[-1] / nominal[:6].mean(), covered.mean(), covered[:6].mean())
        )
    return pd.DataFrame(rows, columns=["honma", "nominal", "covered", "covered_standard"])


def tuna(name, **changes):
    grid = {"effort": "hooks", "zone": ["latitude", "longitude"], "season": "month", "latitude": "latitude"}
    own = {"catch": "sbt_number", "latitude_at": "north"} if name == "ccsbt" else {"catch": "bigeye_t"}
    return fx.honma_index(reference_data(f"fishery/tuna/{name}_longline.csv.gz"), **(grid | own | changes))
