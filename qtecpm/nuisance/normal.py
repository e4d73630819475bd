"""A linear model with normal errors, as an outcome model."""

from functools import cached_property

import numpy as np
from scipy import linalg

from qtecpm.errors import EstimationError
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.nuisance.outcome_model import Comparator, Parameters
from qtecpm.nuisance.sample import ArmDesign, Sample
from qtecpm.nuisance.score_terms import LowRank, ScoreTerm, term_of
from qtecpm.numerics.arrays import Array, Rows, chunks
from qtecpm.numerics.design_matrix import DesignMatrix, weighted_gram, with_columns
from qtecpm.numerics.sparse_basis import find_basis
from qtecpm.ordinal.links import LINKS, Link

# E f(e) = _WEIGHTS @ f(_NODES) for a standard normal e, by Gauss and Hermite's rule.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
_WEIGHTS /= _WEIGHTS.sum()
# Residuals below this share of the outcome's range are rounding error.
_EXACT_FIT = 1e-10


class NormalLocationShift(LocationShift):
    """Its means are those of the normal distribution, not of its steps on the support."""

    model: "NormalOutcome"

    def means(self, support: Array, rows: Rows) -> Array:
        return self.model.expectations(self.eta[rows])[0]

    def influence_on_means(self, support: Array, rows: Rows, weights: Array) -> Array:
        eta = self.eta[rows]
        _, d_eta, d_spread = self.model.expectations(eta) * weights
        gradient = np.concatenate([[d_eta.sum()], self.sum_of_z(d_eta, rows), [d_spread.sum()]])
        return self.model.influences(gradient[None])[0]


class NormalOutcome(Comparator):
    """m[j, i] = Phi{(g(t[j]) - mean - slopes'zᵢ) / sigma}, for the transform g.

    It is fitted by maximum likelihood, so that a weight of two is the same as two rows.
    """

    title = "normal linear"
    summary_title = "Linear Outcome Model"

    def __init__(self, sample: Sample, design: ArmDesign, link: Link, like: object) -> None:
        self.rows, x = sample.fitted_rows(design)
        self._size, self._weights = len(sample.codes), sample.weights[self.rows]
        self._share, self._counts = self._weights / self._weights.sum(), sample.counts[self.rows]
        self.basis = find_basis(x, self._weights)
        self.z = self.basis.apply(x)
        y = sample.transformed[sample.codes[self.rows]]
        self._mean = self._share @ y
        slopes = self.basis.least_squares((self._share * (y - self._mean)) @ self.z)
        residuals = y - self._mean - self.z @ slopes
        self._sigma = np.sqrt(self._share @ residuals**2)
        if y[0] == y[-1] or self._sigma <= _EXACT_FIT * (y[-1] - y[0]):
            raise EstimationError(
                "outcome_model='normal' fits the outcomes of an arm exactly, which leaves no "
                "error distribution. Remove terms, or use outcome_model='cpm'."
            )
        self._errors, self._slopes = residuals / self._sigma, slopes / self._sigma
        self._inverse = sample.inverse
        # The mass beyond the highest outcome is put on it, as the curves do.
        self._cuts = (sample.transformed[:-1] - self._mean) / self._sigma

    def conditional(self, x: DesignMatrix) -> LocationShift:
        place = np.arange(1, len(self._cuts) + 2)
        slopes = self.basis.transform @ self._slopes
        return NormalLocationShift.of(LINKS["probit"], self._cuts, place, x, slopes, self)

    def expectations(self, eta: Array) -> Array:
        """E h(mean + sigma (eta + e)) for the inverse transform h and a standard normal e.

        Three rows: it, its derivative in eta, and its derivative in log sigma with sigma eta fixed.
        """
        result = np.empty((3, len(eta)))
        for part in chunks(len(eta), len(_NODES)):
            z = self._mean + self._sigma * (eta[part] + _NODES[:, None])
            slope = self._sigma * self._inverse(z, 1)
            result[:, part] = (
                _WEIGHTS @ self._inverse(z),
                _WEIGHTS @ slope,
                (_WEIGHTS * _NODES) @ slope,
            )
        return result

    def influences(self, gradients: Array) -> Array:
        """Each row's influence on some estimates, (L, n).

        Their gradients are in the mean, the slopes and sigma, all in units of sigma. A row with the
        standardised error e moves those by its share of e, inv(Var z) z e, and (e² - 1) / 2.
        """
        errors, result = self._errors, np.zeros((len(gradients), self._size))
        by_error = (self.z @ self.basis.least_squares(gradients[:, 1:-1].T)).T + gradients[:, :1]
        result[:, self.rows] = self._share * (
            by_error * errors + gradients[:, -1:] * (errors**2 - 1) / 2
        )
        return result

    @cached_property
    def _scores(self) -> Array:
        return self.influences(np.eye(self.z.shape[1] + 2))

    def _gradients(self, total: Array, moment: Array, d_slopes: Array) -> Array:
        return np.column_stack([-total, d_slopes, -moment - d_slopes @ self._slopes])

    def point_term(self, cuts: Array, d_cut: Array, d_slopes: Array) -> ScoreTerm:
        gradients = self._gradients(d_cut, d_cut * self._cuts[cuts], d_slopes)
        if len(gradients) < gradients.shape[1]:
            return term_of(self.influences(gradients))
        return LowRank(gradients, lambda rows: self._scores[:, rows])

    def influence(self, d_cuts: Array, d_slopes: Array) -> Array:
        gradients = self._gradients(d_cuts.sum(), d_cuts @ self._cuts, d_slopes[None])
        return self.influences(gradients)[0]

    def parameters(self, columns: list[str], robust: bool) -> Parameters:
        rows, slopes = self.z.shape
        bread = linalg.block_diag(1.0, self.basis.least_squares(np.eye(slopes)))
        covariance = bread / (self._counts.sum() - slopes - 1)
        if robust:
            z = with_columns(self.z, np.ones((rows, 1)), first=True)
            covariance = (
                bread @ weighted_gram(z, (self._share * self._errors) ** 2 / self._counts) @ bread
            )
        values = np.append(self._mean, self._slopes * self._sigma)
        return Parameters(
            names=["Intercept", *(columns[i] for i in self.basis.kept)],
            values=self.basis.on_columns(values, constant=True),
            covariance=self.basis.to_columns(covariance, constant=True) * self._sigma**2,
            llf=float(-self._weights.sum() * (np.log(2 * np.pi * self._sigma**2) + 1) / 2),
            others={"Residual SD": self._sigma},
        )
