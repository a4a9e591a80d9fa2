"""The numerical core against finite differences, SciPy's densities and dense algebra at the vertices."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from pyfishidx.spatial import families
from pyfishidx.spatial.optimiser import maximise
from pyfishidx.spatial.posterior import Posterior
from pyfishidx.spatial.totals import Cells, sum_year
from tests.spatial.cases import FAMILIES, FIELDS, gradient_error, small_model


@pytest.mark.parametrize("fields", FIELDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_gradient_matches_finite_differences(family, fields):
    assert gradient_error(*small_model(family, *fields)[:2]) < 1e-6


def test_the_gradient_is_right_where_rho_is_exactly_zero():
    model, theta, _ = small_model(families.Poisson, "ar1", True)
    theta[-1] = 0
    assert gradient_error(model, theta) < 1e-6


@pytest.mark.parametrize(
    "family, density",
    [
        (families.Poisson, lambda y, mean, phi: stats.poisson.logpmf(y, mean)),
        (families.Binomial, lambda y, mean, phi: stats.bernoulli.logpmf(y, mean / (1 + mean))),
        (families.NegativeBinomial, lambda y, mean, phi: stats.nbinom.logpmf(y, phi, phi / (phi + mean))),
        (families.Gamma, lambda y, mean, phi: stats.gamma.logpdf(y, phi, scale=mean / phi)),
        (families.Lognormal, lambda y, mean, phi: stats.lognorm.logpdf(y, phi, scale=mean * np.exp(-(phi**2) / 2))),
    ],
)
def test_densities_are_scipys(family, density):
    found = small_model(family, "off", True)[0].data.family
    eta, values = np.linspace(-2, 3, found.y.size), np.full(len(found.names), 0.4)
    ours = found.terms(eta, values).value.sum() + found.constant(values)[0]
    assert -ours == pytest.approx(density(found.y, np.exp(eta), np.exp(0.4)).sum(), rel=1e-12)


class Dense:
    """The model written out in full: one covariance matrix for the vertices of seven years."""

    def __init__(self, model, mesh):
        self.model, self.size = model, len(mesh.vertices)
        self.mass, self.stiffness = np.zeros(self.size), np.zeros((self.size, self.size))
        for corners in mesh.triangles:
            plane = np.column_stack([np.ones(3), mesh.vertices[corners]])
            area, slopes = abs(np.linalg.det(plane)) / 2, np.linalg.inv(plane)[1:]
            self.mass[corners] += area / 3
            self.stiffness[np.ix_(corners, corners)] += area * slopes.T @ slopes
        self.z = self.rows(model.data.sites, model.data.time)

    def rows(self, sites, time):
        return (np.eye(7)[time][..., None] * sites.matrix(self.size).toarray()[:, None]).reshape(len(sites.corners), -1)

    def prior(self, theta):
        named = dict(zip(self.model.names, theta[2:], strict=True))
        kappa, t = np.sqrt(8) / np.exp(named["range"]), np.arange(7)
        operator = kappa**2 * np.diag(self.mass) + self.stiffness
        space = 4 * np.pi * kappa**2 * np.linalg.inv(operator / self.mass @ operator)
        time = {
            "ar1": (2 * expit(named.get("rho", 0)) - 1) ** np.abs(t[:, None] - t),
            "rw": 1.0 + np.minimum.outer(t, t),
        }.get(self.model.process.kind, np.eye(7))
        variance = [np.exp(2 * named.get(f"sigma_{name}", -np.inf)) for name in ("spatial", "spatiotemporal")]
        return np.kron(variance[0] + variance[1] * time, space)

    def fit(self, theta):
        """Return the mode, its covariance, the family's terms there and the negative log-likelihood."""
        data, prior, values = self.model.data, self.prior(theta), self.model.split(theta).family
        fixed, among = data.design @ theta[:2] + data.offset, self.z @ prior @ self.z.T
        pull = np.zeros(len(fixed))
        for _ in range(30):
            terms = data.family.terms(fixed + among @ pull, values)
            system = np.eye(len(fixed)) + terms.second[:, None] * among
            step = np.linalg.solve(system, terms.first + pull)
            pull -= step / max(1, np.abs(among @ step).max())
        covariance = prior - prior @ self.z.T @ np.linalg.solve(system, terms.second[:, None] * self.z @ prior)
        value = terms.value.sum() + data.family.constant(values)[0]
        value += (pull @ among @ pull + np.linalg.slogdet(system)[1]) / 2
        return prior @ self.z.T @ pull, covariance, terms, value


@pytest.mark.parametrize("fields", FIELDS)
def test_the_likelihood_is_that_of_dense_algebra(fields):
    model, theta, mesh = small_model(families.Tweedie, *fields)
    assert model.evaluate(theta).value == pytest.approx(Dense(model, mesh).fit(theta)[3], rel=1e-10)


def slopes(function, point, step=1e-5):
    return np.array([function(point + h) - function(point - h) for h in step * np.eye(len(point))]).T / (2 * step)


@pytest.mark.parametrize("fields", [("rw", True), ("ar1", False), ("off", True)])
def test_sums_and_their_errors_are_those_of_dense_algebra_in_years_with_and_without_tows(fields):
    model, _, mesh = small_model(families.Poisson, *fields)
    fit, dense = maximise(model, mesh.spacing(), 140, lambda: None), Dense(model, mesh)
    points = np.random.default_rng(0).uniform(10, 90, (30, 2))
    cells = Cells(np.arange(30), points, mesh.locate(points)[0], np.linspace(1, 3, 30), np.zeros(30, dtype=int))
    design, theta = np.column_stack([np.ones(30), points[:, 0] / 50]), fit.state.theta
    mode, covariance, terms, _ = dense.fit(theta)
    posterior, gradients, ours = Posterior(model, fit, np.arange(7)), [], []
    for time in (5, 1):
        z = dense.rows(cells.sites, np.full(30, time))

        def measures(field, theta, z=z):
            density = np.exp(design @ theta[:2] + z @ field)
            amount = cells.area * density
            area = amount.sum() ** 2 / (amount @ density)
            return np.hstack([np.log(amount.sum()), amount @ points / amount.sum(), np.log(area)])

        found = sum_year(cells, [(model.data.family, posterior.predictor(time, design, cells.sites))], 0)
        in_field = slopes(lambda field: measures(field, theta), mode)
        in_theta = slopes(lambda moved: measures(dense.fit(moved)[0], moved), theta)
        variance = np.diag(in_field @ covariance @ in_field.T + in_theta @ fit.covariance @ in_theta.T)
        assert found.measures[:, 0] == pytest.approx(measures(mode, theta), rel=1e-7)
        assert found.se[:, 0] == pytest.approx(np.sqrt(variance), rel=1e-3)
        amount = cells.area * np.exp(design @ theta[:2] + z @ mode)
        skew = terms.third * np.diag(dense.z @ covariance @ dense.z.T) @ dense.z @ covariance @ z.T @ amount
        assert found.corrected[0] == pytest.approx(
            amount @ (1 + np.diag(z @ covariance @ z.T) / 2) - skew / 2, rel=1e-7
        )
        gradients.append(in_field[0])
        ours.append(found.slopes[0][0][0])
    expected = np.array(gradients) @ covariance @ np.transpose(gradients)
    assert posterior.covariance(np.array([5, 1]), np.array(ours)) == pytest.approx(expected, rel=1e-5)
