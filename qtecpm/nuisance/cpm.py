"""The CPM as an outcome model."""

from dataclasses import dataclass, replace

import numpy as np

from qtecpm.nuisance.sample import OutcomeDesign, Sample
from qtecpm.nuisance.shift import Shift
from qtecpm.numerics.arrays import Array, renumber
from qtecpm.ordinal.fitted import OrdinalFit, fit_ordinal, trouble
from qtecpm.ordinal.links import Link
from qtecpm.results.cpm import Context, CPMResults


class CPMOutcome:
    """A CPM of one arm or of all. Its CDF steps at the outcome values of its own rows."""

    def __init__(
        self, sample: Sample, design: OutcomeDesign, link: Link, like: "CPMOutcome | None"
    ) -> None:
        self.rows, x = design.observed(sample.arms)
        self._size = len(sample.codes)
        self._values, codes = renumber(sample.codes[self.rows])
        self.fit: OrdinalFit = fit_ordinal(
            link, x, codes, sample.weights[self.rows], like.fit if like else None
        )
        self.basis, self.stop = self.fit.basis, self.fit.solution.stop
        seen = np.zeros(len(sample.support), dtype=np.intp)
        seen[self._values] = 1
        self._place = np.cumsum(seen)

    def conditional(self, x: Array) -> Shift:
        solution = self.fit.solution
        link, slopes = solution.likelihood.link, self.fit.slopes
        return Shift.of(link, solution.alpha, self._place, x, slopes, self)

    def _solved_slopes(self, through_cuts: Array, d_slopes: Array) -> Array:
        return (d_slopes + through_cuts) @ self.fit.solution.information.slope_covariance

    def point_term(self, cuts: Array, d_cut: Array, d_slopes: Array) -> "_PointTerm":
        drift = self.fit.solution.information.drift[cuts]
        return _PointTerm(self, cuts, d_cut, self._solved_slopes(d_cut[:, None] * drift, d_slopes))

    def influence(self, d_cuts: Array, d_slopes: Array) -> Array:
        information = self.fit.solution.information
        own = information.row_scores(information.solve_intercepts(d_cuts))
        own += information.efficient_scores @ self._solved_slopes(
            d_cuts @ information.drift, d_slopes
        )
        influence = np.zeros(self._size)
        influence[self.rows] = own
        return influence

    def problems(self, title: str, names: list[str]) -> list[str]:
        if len(self._values) == 1:
            return [
                f"All outcomes are equal in {title}, so it has no coefficients and standard "
                "errors understate that arm's uncertainty."
            ]
        return trouble(title, self.stop, self.basis, self.fit.solution.last_step, names)

    def results(self, context: Context) -> CPMResults:
        scale = replace(context.scale, values=context.scale.values[self._values])
        return CPMResults(self.fit, replace(context, scale=scale))


@dataclass(frozen=True)
class _PointTerm:
    model: CPMOutcome
    cuts: Array
    d_cut: Array
    solved_slopes: Array

    def factors(self, rows: slice) -> tuple[Array, Array]:
        fitted, information = self.model.rows, self.model.fit.solution.information
        own = (
            rows
            if isinstance(fitted, slice)
            else slice(*fitted.searchsorted([rows.start, rows.stop]))
        )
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
