"""The age bootstrap against a data.table loop, and its memory."""

import numpy as np

import pyfishidx as fi
from tests.benchmarks.measure import Row, best_time, faster, peak_megabytes
from tests.survey.age_cases import data_table_loop, simulated


def run():
    survey, tables = simulated()

    def ages(replicates=1000, gaps="unknown"):
        return fi.numbers_at_age(
            survey, tables["lengths"], tables["specimens"], gaps=gaps, replicates=replicates, seed=1
        )

    seconds, errors = data_table_loop(tables, 1000)
    ours = ages().table.dropna(subset="age")["se"].to_numpy()
    assert abs(np.median(ours / errors) - 1) < 0.03, "the two bootstraps do not do the same"
    measured = tables["lengths"]["count"].sum()
    size = f"{len(tables['tows']):,} tows, {measured:,} measured and {len(tables['specimens']):,} aged fish"
    yield faster(f"Age bootstrap, 1,000 replicates of {size}", best_time(ages), "data.table loop", seconds, 10)
    with_model = best_time(lambda: ages(gaps="model"))
    yield faster("The same, refitting the model of gaps each time", with_model, "that loop, with no model", seconds, 10)
    few, many = peak_megabytes(ages), peak_megabytes(lambda: ages(8000))
    yield Row(
        "Age bootstrap, peak memory with 8,000 replicates",
        f"{many:.0f} MB",
        f"ours with 1,000: {few:.0f} MB",
        f"{many / few:.2f}×",
        "≤ 1.2×",
        many <= 1.2 * few,
    )
