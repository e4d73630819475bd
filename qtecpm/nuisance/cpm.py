"""The CPM as an outcome model."""

from dataclasses import dataclass

import numpy as np

from qtecpm.nuisance.protocol import OutcomeModel
from qtecpm.nuisance.sample import ArmDesign, Sample
from qtecpm.nuisance.shift import Shift
from qtecpm.numerics.arrays import Array, renumber
from qtecpm.ordinal.fitted import OrdinalFit, fit_ordinal
from qtecpm.ordinal.links import Link


class CPMOutcome(OutcomeModel):
    """A CPM of one arm or of all: m[j, i] = F(alpha[j] - beta'xᵢ), the paper's equation 3.

    Its CDF steps only at ``own_values``, the support indices that its own rows have.

    A row moves an estimate with gradient (g_alpha, g_beta) by gradient' inv(information) score.
    In the notation of ``ordinal/information.py``, with sᵢ the efficient score, that is

        g_alpha' inv(T) s_alpha,i  +  (g_beta + B' inv(T) g_alpha)' inv(S) sᵢ.
    """

    title = "CPM"

    def __init__(
        self, sample: Sample, design: ArmDesign, link: Link, like: "CPMOutcome | None"
    ) -> None:
        self.rows, x = sample.fitted_rows(design)
        self._size = len(sample.codes)
        self.own_values, codes = renumber(sample.codes[self.rows])
        self.fit: OrdinalFit = fit_ordinal(
            link, x, codes, sample.weights[self.rows], like.fit if like else None
        )
        self.basis, self.stop = self.fit.basis, self.fit.solution.stop
        self.z = self.fit.solution.likelihood.z
        seen = np.zeros(len(sample.support), dtype=np.intp)
        seen[self.own_values] = 1
        self._place = np.cumsum(seen)

    def conditional(self, x: Array) -> Shift:
        solution = self.fit.solution
        link, slopes = solution.likelihood.link, self.fit.slopes
        return Shift.of(link, solution.alpha, self._place, x, slopes, self)

    def _solved_slopes(self, through_cuts: Array, d_slopes: Array) -> Array:
        return (d_slopes + through_cuts) @ self.fit.solution.information.slope_covariance

    def point_term(self, cuts: Array, d_cut: Array, d_slopes: Array) -> "_PointTerm":
        through_cuts = d_cut[:, None] * self.fit.solution.information.d_alpha_d_beta[cuts]
        return _PointTerm(self, cuts, d_cut, self._solved_slopes(through_cuts, d_slopes))

    def influence(self, d_cuts: Array, d_slopes: Array) -> Array:
        information = self.fit.solution.information
        own = information.row_scores(information.solve_intercepts(d_cuts))
        own += information.efficient_scores @ self._solved_slopes(
            d_cuts @ information.d_alpha_d_beta, d_slopes
        )
        influence = np.zeros(self._size)
        influence[self.rows] = own
        return influence


@dataclass(frozen=True)
class _PointTerm:
    """That influence on L estimates, of which estimate l depends on the one cut ``cuts[l]``."""

    model: CPMOutcome
    cuts: Array
    d_cut: Array
    solved_slopes: Array

    def factors(self, rows: slice) -> tuple[Array, Array]:
        fitted, information = self.model.rows, self.model.fit.solution.information
        own = rows
        if not isinstance(fitted, slice):
            own = slice(*fitted.searchsorted([rows.start, rows.stop]))
        if own.start == own.stop:
            return np.zeros((len(self.cuts), 0)), np.zeros((0, rows.stop - rows.start))
        left, right = information.intercept_influence(own, self.cuts)
        gradients = np.hstack([self.solved_slopes, (right * self.d_cut).T])
        scores = np.vstack([information.efficient_scores[own].T, left.T])
        if isinstance(fitted, slice):
            return gradients, scores
        spread = np.zeros((len(scores), rows.stop - rows.start))
        spread[:, fitted[own] - rows.start] = scores
        return gradients, spread
