"""Numbers at length and at age, size at age and spawning biomass."""

from tests.survey.age_cases import against_published, aged_by_length_class, simulated, simulated_ages, simulated_biology
from tests.validation.compare import Row


def _against_truth(what, found, most_bias=0.02):
    bias, covered = found["ratio"].mean() - 1, found["covered"].mean()
    return Row(
        what,
        f"the truth of {len(found):,} simulated estimates",
        f"bias {bias:+.1%} (SE {found['ratio'].sem():.1%}), coverage {covered:.1%}",
        f"bias within {most_bias:.0%}, coverage ≥ 90%",
        bool(abs(bias) <= most_bias and covered >= 0.9),
    )


def run():
    for column in ("length", "age"):
        for level in ("stratum", "region"):
            ours, theirs, rounding = against_published(column, level)
            error = abs(ours - theirs)
            yield Row(
                f"Northern Bering Sea numbers at {column}, by {level}",
                f"AFSC's {len(theirs):,} published rows",
                f"at most {error.max():.1f} fish",
                "half a fish for each number that the agency rounds",
                bool((error <= rounding).all()),
            )
    for age, found in simulated_ages(aged_by_length_class, range(100), 200).groupby("age"):
        yield _against_truth(f"Numbers at age {age} under length-stratified ageing", found)
    found = simulated_ages(simulated, range(100), 200)
    by_age = found.groupby("age")[["ratio", "covered"]].mean()
    yield Row(
        "Numbers at ages 1 to 8 when every tow ages one fish per class, which biases an unweighted key",
        f"the truth of {len(found):,} simulated estimates",
        f"bias {by_age['ratio'].min() - 1:+.1%} to {by_age['ratio'].max() - 1:+.1%}, "
        f"coverage {by_age['covered'].min():.1%} to {by_age['covered'].max():.1%}",
        "coverage ≥ 90% at each age; the bias is only reported",
        bool(by_age["covered"].min() >= 0.9),
    )
    sizes, spawners = simulated_biology(range(40), 200)
    yield _against_truth("Mean length at ages 1 to 5", sizes, 0.01)
    yield _against_truth("Spawning biomass", spawners)
