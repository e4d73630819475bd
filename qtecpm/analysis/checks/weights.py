"""Warnings where the chances behind the weights do not fit who is in each arm.

Each is a score test of a term that the model lacks: the constant for known propensities, and a
subgroup's indicator for fitted ones.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.modifiers import Modifier
from qtecpm.data.groups import Subgroups
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.inference.sampling import Sampling, totals_by
from qtecpm.nuisance.dose import DoseWeights
from qtecpm.nuisance.location_shift import LocationShift
from qtecpm.nuisance.propensity import Propensity
from qtecpm.nuisance.weight_model import WeightModel
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, Rows, ratio
from qtecpm.numerics.repeated import ones, tally
from qtecpm.numerics.student import two_sided_p
from qtecpm.phrases import listing

# The chance of a false alarm, which Bonferroni's rule shares among the arms and subgroups.
_FALSE_ALARM = 0.001
# Scores look swapped if another order of the arms raises their log-likelihood by this much.
_SWAPPED = 4
# A sum of residuals below this share of the weight is the solver's tolerance.
_SOLVED = 1e-6


class _Residuals(NamedTuple):
    """Those of one model on some ``rows``, and the variances that the model gives them.

    They ``are_shared`` by a cluster's rows if it was assigned to its arm whole.
    """

    rows: Rows
    values: Array
    variances: Array
    are_shared: bool = False

    def times(self, values: Array) -> "_Residuals":
        """For a test of the slope in ``values``, which has an entry for every row."""
        own = values[self.rows]
        return self._replace(values=self.values * own, variances=self.variances * own**2)

    def pvalues(self, groups: Array, weights: Array, sampling: Sampling, is_fitted: bool) -> Array:
        """For each group, that Σ w × residual has mean zero. ``groups`` numbers all rows.

        Its variance is the model's or the units' own, whichever is greater: the first misses
        clusters, and the second is too small where a rare arm is absent. If the model was fitted,
        a group is judged against its share of the whole sum, which a term of the model takes up.
        """
        count, groups, weights = int(groups.max()) + 1, groups[self.rows], weights[self.rows]
        totals, deviations = weights * self.values, weights * np.sqrt(self.variances)
        copies = (
            ones(len(groups)) if sampling.frequencies is None else sampling.frequencies[self.rows]
        )
        modelled, unit_groups = np.bincount(groups, deviations**2 / copies, count), groups
        if sampling.clusters is not None:
            cells = sampling.clusters[self.rows] * count + groups
            cells, both = totals_by(cells, np.column_stack([totals, deviations]))
            totals, unit_groups, copies = both[:, 0], cells % count, ones(len(cells))
            if self.are_shared:
                modelled = np.bincount(unit_groups, both[:, 1] ** 2, count)
        units, sums, squares = (
            np.bincount(unit_groups, x, count) for x in (copies, totals, totals**2 / copies)
        )
        df = np.maximum(units - 1, 1)
        variances = np.maximum(modelled, (units * squares - sums**2) / df)
        if is_fitted:
            share = np.bincount(groups, weights * self.variances, count)
            share = ratio(share, share.sum())
            sums = sums - share * sums.sum()
            variances = (1 - share) ** 2 * variances + share**2 * (variances.sum() - variances)
        is_zero = np.abs(sums) <= _SOLVED * np.bincount(groups, weights, count)
        return np.where(is_zero, 1, two_sided_p(ratio(sums, np.sqrt(variances)), df))


def _of_events(
    model: WeightModel | DoseWeights, models: WorkingModels, sampling: Sampling
) -> list[_Residuals]:
    """Such as 1(A = a) - pi(a | x)."""
    are_shared = isinstance(model, Propensity) and sampling.clusters is not None
    are_shared = are_shared and sampling.arms_in_clusters(models.sample.arms).max() == 1
    return [
        _Residuals(rows, happened - chances, chances * (1 - chances), are_shared)
        for rows, happened, chances in model.events()
    ]


def _of_outcomes(models: WorkingModels, arms: list[int]) -> Iterator[_Residuals]:
    """Probability-scale residuals, less their mean in the arm."""
    for arm in arms:
        rows, below, up_to = models.probability_cells(arm)
        weights, residuals = models.sample.weights[rows], below + up_to - 1
        residuals -= np.average(residuals, weights=weights)
        variance = np.average(residuals**2, weights=weights)
        yield _Residuals(rows, residuals, np.full(len(rows), variance))


def _confounding_index(counterfactuals: Counterfactuals, subgroups: Array) -> Array:
    """An outcome model's linear predictor, or else the propensity's, centred in each subgroup."""
    models, arms = counterfactuals.models, counterfactuals.request.modelled_arms
    m = models.outcome_side.conditionals[models.fitted_arms(arms)[0]] if arms else None
    if isinstance(m, LocationShift):
        index = m.eta
    elif models.dose:
        index = models.dose.events()[0].chances
    else:
        index = np.log(models.propensity.probabilities[0])
    counts = models.sample.counts
    index = index - (np.bincount(subgroups, counts * index) / tally(subgroups, counts))[subgroups]
    return np.where(np.abs(index) > _SOLVED, index, 0)


def _swapped_scores(data: CodedData, chances: Array) -> list[str]:
    """Entry (a, b) of the fit is the log-likelihood of arm a's rows under arm b's scores."""
    arms, sample = data.arms, data.sample
    fit = np.array([np.bincount(sample.arms, sample.counts * np.log(own)) for own in chances]).T
    rows, best = optimize.linear_sum_assignment(fit, maximize=True)
    if fit[rows, best].sum() - np.trace(fit) < _SWAPPED:
        return []
    arm = int(np.flatnonzero(rows != best)[-1])
    return [
        f"The propensity_scores taken for {arms.named(int(best[arm]))} look like the other arm's: "
        f"they predict the rows with {arms.named(arm)} better. Give them as a dict by arm."
    ]


def check_known_scores(data: CodedData, models: WorkingModels, sampling: Sampling) -> list[str]:
    """Warn of a sample ratio mismatch: arms whose sizes contradict the known propensities."""
    if not data.specification.scores:
        return []
    sample, chances = data.sample, models.propensity.probabilities
    everyone = np.zeros(len(sample.arms), dtype=np.intp)
    pvalues = [
        residuals.pvalues(everyone, sample.weights, sampling, is_fitted=False).item()
        for residuals in _of_events(models.propensity, models, sampling)
    ]
    if (swapped := _swapped_scores(data, chances)) or min(pvalues) * len(pvalues) >= _FALSE_ALARM:
        return swapped
    arm = int(np.argmin(pvalues)) + len(chances) - len(pvalues)
    expected, seen = np.average([chances[arm], sample.arms == arm], axis=1, weights=sample.weights)
    digits = max(1, int(-np.log10(100 * abs(seen - expected))) + 2)
    clusters = "" if sampling.clusters is not None else " If clusters were assigned, pass groups."
    return [
        f"Sample ratio mismatch: the propensity_scores expect {expected:.{digits}%} of the rows to "
        f"have {data.arms.named(arm)}, but {seen:.{digits}%} do (p < {_FALSE_ALARM}). Check that "
        f"the scores are for these rows, and whether one arm has lost some.{clusters}"
    ]


def check_subgroups(
    data: CodedData,
    counterfactuals: Counterfactuals,
    subgroups: Subgroups,
    along: Sequence[Modifier],
    sampling: Sampling,
) -> list[str]:
    """Warn of subgroups that none of the method's models fits, so that nothing holds them right.

    A modifier is checked by its bands.
    """
    found = []
    for by, codes in zip(subgroups.partitions, subgroups.codes, strict=True):
        labels = subgroups.labels[codes.min() : codes.max() + 1]
        found += _check_partition(data, counterfactuals, by, labels, codes - codes.min(), sampling)
    for modifier in along:
        assert modifier.variable is not None
        present, codes = np.unique(
            modifier.variable.bands(modifier.values(data)), return_inverse=True
        )
        labels = np.array(modifier.variable.band_names())[present].tolist()
        found += _check_partition(data, counterfactuals, [modifier.name], labels, codes, sampling)
    return found


def _check_partition(
    data: CodedData,
    counterfactuals: Counterfactuals,
    by: list[str],
    labels: list[str],
    subgroups: Array,
    sampling: Sampling,
) -> list[str]:
    """An outcome model makes up for the weights only if its formula has the columns ``by``."""
    models, request = counterfactuals.models, counterfactuals.request
    weighs, index = request.estimator.weighs, _confounding_index(counterfactuals, subgroups)

    def misfit(each: list[_Residuals], is_fitted: bool = True) -> Array:
        each = each + [x.times(index) for x in each if weighs and index.any()]
        level = _FALSE_ALARM / max(len(each) * max(request.subgroup_count, len(labels)), 1)
        pvalues = [x.pvalues(subgroups, data.sample.weights, sampling, is_fitted) for x in each]
        return np.min([np.ones(len(labels)), *pvalues], axis=0) < level

    has_scores, found = data.specification.scores is not None, {}
    for model in models.treatment_models if weighs else []:
        is_known = has_scores and isinstance(model, Propensity)
        each = _of_events(model, models, sampling)
        argument = "instrument" if data.received else model.argument
        found["propensity_scores" if is_known else argument] = misfit(each, not is_known)
    is_wrong = np.any([*found.values()], axis=0) if weighs else np.ones(len(labels), bool)
    modelling = data.outcome_designs + ([data.received.design] if data.received else [])
    knows_them = all(set(by) <= data.covariates([x]).keys() for x in modelling)
    if is_wrong.any() and request.modelled_arms and (knows_them or not weighs):
        is_wrong &= misfit(
            [*_of_outcomes(models.outcome_side, models.fitted_arms(request.modelled_arms))]
        )
    if not is_wrong.any():
        return []

    named = listing(np.array(labels)[is_wrong], 4, quote=False)
    if not weighs:
        return [
            f"The outcome model does not fit the subgroup {named} (p < {_FALSE_ALARM}), so effects "
            f"there may be far off. Add {listing(by)} to formula, or use method='aipw'."
        ]
    blamed = [name for name, rejected in found.items() if (rejected & is_wrong).any()]
    formulas = [name for name in blamed if name != "propensity_scores"]
    formulas += ["formula"] if request.modelled_arms else []
    advice = ["Check the scores."] if "propensity_scores" in blamed else []
    if formulas:
        added = f"Add {listing(by)} to {' and '.join(formulas)}"
        advice.append(f"{added}, as categories or splines, and if need be with interactions.")
    return [
        f"The weights do not fit the subgroup {named}: who is in each arm there is not what "
        f"{' or '.join(blamed)} predicts (p < {_FALSE_ALARM}), so effects there may be far off. "
        + " ".join(advice)
    ]
