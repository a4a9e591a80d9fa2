import numpy as np
import pytest
from scipy import linalg, stats

from pyfishidx.series.simulation import simulate_stock
from pyfishidx.series.stock_filter import Series, Stock, StockFilter, smooth
from pyfishidx.series.stock_start import relative_variance, rough_stock

PARAMETERS = np.array([[0.02, 0.003, 0.2, 0.01, 0.002, 0.01, 0.02, 0.005, 0.04, 0.02]])


@pytest.fixture(scope="module")
def model():
    tables = simulate_stock(1, years=7, ages=4, plus_group=True)
    logs = [
        np.log(tables[name].set_index(["year", "age"]).iloc[:, 0].unstack().reindex(columns=range(3, 7)).to_numpy())
        for name in ("catch", "cpue", "survey")
    ]
    logs[0][3, 1] = logs[1][0] = logs[2][4] = np.nan
    catch, *indices = (Series("", values, np.linspace(0.5, 2, 4), 0.3) for values in logs)
    mortality = np.full((7, 4), 0.2)
    return StockFilter(Stock(catch, indices, mortality, True, rough_stock(logs[0], mortality, True)))


def test_jacobians_equal_numerical_derivatives(model):
    state = model.run(PARAMETERS).mean
    moved = state + 1e-7 * np.eye(model.size)
    for function in (lambda x: model.predict_observations(x, 2), lambda x: model.advance(x, 2, True)):
        value, jacobian = function(state)
        np.testing.assert_allclose((function(moved)[0] - value).T / 1e-7, jacobian[0], atol=1e-6)


def test_a_batch_equals_its_members_run_alone(model):
    batch = np.vstack([PARAMETERS, 2 * PARAMETERS])
    alone = [model.run(row[None]).log_likelihood()[0] for row in batch]
    np.testing.assert_allclose(model.run(batch).log_likelihood(), alone, rtol=1e-9)


def test_likelihood_and_smoother_equal_those_of_the_joint_normal(model):
    run = model.run(PARAMETERS, trend_sd=0.3, keep=True)
    steps, size = run.steps, model.size
    # Rebuild the linearised model as one normal distribution of all years' states and observations.
    loading, noises, means, observed = [np.eye(size, 7 * size)], [steps[0].covariance], [steps[0].mean], []
    for year, step in enumerate(steps):
        observed.append(step.error + step.design @ (step.mean - means[-1]))
        if year < 6:
            gain = step.covariance @ step.design.T @ np.linalg.inv(step.error_covariance)
            filtered = step.covariance - gain @ step.design @ step.covariance
            noises.append(steps[year + 1].covariance - step.transition @ filtered @ step.transition.T)
            loading.append(step.transition @ loading[-1] + np.eye(size, 7 * size, (year + 1) * size))
            means.append(steps[year + 1].mean + step.transition @ (means[-1] - step.mean - gain @ step.error))
    states = np.vstack(loading) @ linalg.block_diag(*noises) @ np.vstack(loading).T
    design, errors = linalg.block_diag(*(step.design for step in steps)), np.concatenate(observed)
    noise = np.concatenate([PARAMETERS[0, seen.parameter] * seen.relative_variance for seen in model.observations])
    spread, first = design @ states @ design.T + np.diag(noise), observed[0].size
    joint = stats.multivariate_normal.logpdf(errors, cov=spread)
    start = stats.multivariate_normal.logpdf(errors[:first], cov=spread[:first, :first])
    assert run.log_likelihood()[0] == pytest.approx(joint - start, abs=1e-6)

    gain = np.linalg.solve(spread, design @ states).T
    posterior = (states - gain @ design @ states).reshape(7, size, 7, size)
    mean, covariance, crossed = smooth(steps, 2)
    np.testing.assert_allclose(mean.ravel(), np.concatenate(means) + gain @ errors, atol=1e-7)
    np.testing.assert_allclose(covariance, posterior[np.arange(7), :, np.arange(7)], atol=1e-7)
    np.testing.assert_allclose(crossed, posterior[:, :, 2], atol=1e-7)


def test_noisy_ages_get_less_weight():
    sd = np.array([0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.3, 0.6])
    found = relative_variance(np.random.default_rng(1).normal(0, sd, (40, 8)))
    np.testing.assert_allclose(np.sqrt(found / np.median(found[:6])), sd / 0.1, rtol=0.4)


@pytest.mark.parametrize("plus_group", [False, True])
def test_the_start_finds_the_level_of_f_although_younger_ages_are_barely_selected(plus_group):
    fishing = np.array([0.02, 0.1, 0.3, 0.5, 0.5])
    total = fishing + 0.2
    numbers = np.exp(-np.cumsum(np.append(0, total[:-1])))
    numbers[-1] /= 1 - plus_group * np.exp(-total[-1])
    catch = np.tile(numbers * fishing / total * -np.expm1(-total), (12, 1))
    log_f = rough_stock(np.log(catch), np.full((12, 5), 0.2), plus_group)[1]
    np.testing.assert_allclose(np.exp(log_f[0]), fishing, rtol=0.05)
