"""The CPM as an outcome model."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qtecpm.nuisance.endings import Ending, categories_for
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.nuisance.outcome_model import OutcomeModel
from qtecpm.nuisance.sample import ArmDesign, Sample
from qtecpm.nuisance.score_terms import OnRows, ScoreTerm, term_of
from qtecpm.numerics.arrays import Array, renumber
from qtecpm.numerics.design_matrix import DesignMatrix, can_be_dense
from qtecpm.ordinal.fitted import OrdinalFit, fit_ordinal
from qtecpm.ordinal.information import Information
from qtecpm.ordinal.links import Link
from qtecpm.progress import working


class CPMOutcome(OutcomeModel):
    """A CPM of one arm or of all: m[j, i] = F(alpha[j] - beta'xᵢ), the paper's equation 3.

    Its CDF steps only at ``own_values``, the support indices that its own rows have. For a
    censored time, it is of the time to one ``ending``.

    A row moves an estimate with gradient (g_alpha, g_beta) by gradient' inv(information) score.
    In the notation of ``ordinal/information.py``, with sᵢ the efficient score, that is

        g_alpha' inv(T) s_alpha,i  +  (g_beta + B' inv(T) g_alpha)' inv(S) sᵢ.

    In the first term T is ``Information.floored``.
    """

    title = "CPM"

    def __init__(
        self,
        sample: Sample,
        design: ArmDesign,
        link: Link,
        like: "CPMOutcome | None",
        ending: Ending = Ending.EVENT,
    ) -> None:
        self.rows, x = sample.fitted_rows(design)
        self._size = len(sample.codes)
        codes, censored = sample.codes[self.rows], None
        if sample.endings is None:
            self.own_values, codes = renumber(codes)
        else:
            self.own_values, codes, sides = categories_for(ending, codes, sample.endings[self.rows])
            censored = sides if sides.any() else None
        counts = None if sample.frequencies is None else sample.frequencies[self.rows]
        self.fit: OrdinalFit = fit_ordinal(
            link,
            x,
            codes,
            sample.weights[self.rows],
            like.fit if like else None,
            censored=censored,
            counts=counts,
        )
        self.basis, self.stop = self.fit.basis, self.fit.solution.stop
        self.z = self.fit.solution.likelihood.z
        seen = np.zeros(len(sample.support), dtype=np.intp)
        seen[self.own_values] = 1
        self._place = np.cumsum(seen)

    def conditional(self, x: DesignMatrix) -> LocationShift:
        solution = self.fit.solution
        link, slopes = solution.likelihood.link, self.fit.slopes
        return LocationShift.of(link, solution.alpha, self._place, x, slopes, self)

    def point_term(self, cuts: Array, d_cut: Array, d_slopes: Array) -> ScoreTerm:
        information = self.fit.solution.information
        # A few solves cost less than the (n, k) efficient scores, though all estimates share those.
        are_few = len(cuts) * information.passes < self.z.shape[1]
        if are_few or not can_be_dense(self.z.shape):
            term = _one_by_one(information.for_solves(len(cuts)), cuts, d_cut, d_slopes)
        else:
            through_cuts = d_cut[:, None] * information.d_alpha_d_beta[cuts]
            solved = (d_slopes + through_cuts) @ information.slope_covariance
            term = _PointTerm(information, cuts, d_cut, solved)
        return term if isinstance(self.rows, slice) else OnRows(term, self.rows, len(cuts))

    def term_for(self, gradients: Iterable[tuple[Array, Array]]) -> ScoreTerm:
        """For estimates that depend on all cuts, from each one's gradients in cuts and slopes."""
        influences = np.array([self.fit.solution.information.influence(*x) for x in gradients])
        term = term_of(influences)
        return term if isinstance(self.rows, slice) else OnRows(term, self.rows, len(influences))

    def influence(self, d_cuts: Array, d_slopes: Array) -> Array:
        influence = np.zeros(self._size)
        influence[self.rows] = self.fit.solution.information.influence(d_cuts, d_slopes)
        return influence


def _one_by_one(information: Information, cuts: Array, d_cut: Array, d_slopes: Array) -> ScoreTerm:
    influences = np.empty((len(cuts), len(information.likelihood.codes)))
    for estimate, cut in enumerate(cuts):
        working()
        d_cuts = np.zeros(information.likelihood.cuts)
        d_cuts[cut] = d_cut[estimate]
        influences[estimate] = information.influence(d_cuts, d_slopes[estimate])
    return term_of(influences)


@dataclass(frozen=True)
class _PointTerm:
    """That influence on L estimates, of which estimate l depends on the one cut ``cuts[l]``."""

    information: Information
    cuts: Array
    d_cut: Array
    solved_slopes: Array

    def factors(self, rows: slice) -> tuple[Array, Array]:
        left, right = self.information.intercept_influence(rows, self.cuts)
        gradients = np.hstack([self.solved_slopes, (right * self.d_cut).T])
        return gradients, np.vstack([self.information.efficient_scores[rows].T, left.T])
