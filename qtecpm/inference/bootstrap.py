"""The nonparametric bootstrap, with both models refitted in each replicate."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qtecpm.effects.estimation import Estimates, Estimator
from qtecpm.effects.request import Block, Request
from qtecpm.errors import EstimationError
from qtecpm.inference.base import Inference
from qtecpm.inference.covariance import correlation_of
from qtecpm.inference.sandwich import binomial_spreads, lumpy_levels, positions
from qtecpm.nuisance.sample import Sample
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.numerics.newton import Stop
from qtecpm.numerics.student import critical_value, two_sided_p
from qtecpm.parallel import run_in_batches


@dataclass(frozen=True)
class Settings:
    """The bootstrap's entries in ``cov_kwds``."""

    reps: int
    seed: int
    n_jobs: int | None
    progress: bool | None


@dataclass(frozen=True)
class _Job:
    """What a worker needs. ``units`` numbers each row's cluster, or the row itself."""

    models: WorkingModels
    request: Request
    subgroups: Array | None
    units: Array
    seed: int


def _units(sample: Sample, subgroups: Array | None) -> Array:
    """Number the rows by their content, so that no draw depends on their order or the control."""
    matrices = [
        sample.propensity_design,
        *(x for d in sample.outcome_designs for x in d.as_if.values()),
    ]
    content = sum(
        (x - x.min(axis=0)) @ ratio(np.sqrt(np.arange(x.shape[1]) + 2), np.ptp(x, axis=0))
        for x in matrices
    )
    arm_sizes = np.bincount(sample.arms)[sample.arms]
    keys = [sample.arms, arm_sizes, sample.weights, np.round(content, 9), sample.codes]
    return np.argsort(np.lexsort(keys if subgroups is None else [subgroups, *keys]))


def _replicate(job: _Job, number: int) -> Array | str:
    """One replicate's effects, or why it failed. Its random numbers depend on its number alone."""
    count = job.units.max() + 1
    drawn = np.random.default_rng([job.seed, number]).integers(count, size=count)
    sample, rows = job.models.sample.resample(np.bincount(drawn, minlength=count)[job.units])
    if not np.bincount(sample.arms, minlength=sample.arm_count).all():
        return "an arm had no rows"
    if len(sample.support) < 2:
        return "all outcomes were equal"
    models = WorkingModels(sample, job.models.kind, job.models.link, job.models)
    subgroups = None if job.subgroups is None else job.subgroups[rows]
    try:
        if models.propensity.separated_arms():
            return "the arms were completely separated"
        estimates = Estimator(models, job.request, subgroups).estimates
    except EstimationError as error:
        reason = str(error).partition(". ")[0].rstrip(".")
        return reason[0].lower() + reason[1:]
    if Stop.UNFINISHED in [models.propensity.stop, *(m.stop for m in models.fitted_outcomes())]:
        return "a model did not converge"
    return estimates.effects if estimates.solved.all() else "TMLE did not solve its equation"


def bootstrap(
    estimator: Estimator, clusters: Array | None, settings: Settings
) -> tuple["Bootstrap", Counter[str]]:
    """Run the replicates. Returns the inference, and a count of each kind of failure."""
    models, request, estimates = estimator.models, estimator.request, estimator.estimates
    units = _units(models.sample, estimator.subgroups) if clusters is None else clusters
    outcomes = list(
        run_in_batches(
            _replicate,
            _Job(models, request, estimator.subgroups, units, settings.seed),
            range(settings.reps),
            n_jobs=settings.n_jobs,
            progress=settings.progress,
            title="Bootstrap",
        )
    )
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    if failures.total() > 0.1 * settings.reps:
        raise EstimationError(
            f"{failures_in_words(failures, settings.reps)} That is more than 10%, so the rest "
            "would mislead. Merge small subgroups, simplify the models, or use cov_type='sandwich'."
        )
    lumpy = np.zeros(request.size, dtype=bool)
    for block in request.blocks:
        for arm in estimator.pair(block) if block.estimand == "QTE" else ():
            lumpy[block.rows] |= lumpy_levels(arm, binomial_spreads(arm))
    replicates = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
    df = np.inf if clusters is None else float(clusters.max())
    return Bootstrap(estimates, replicates, lumpy, df), failures


def failures_in_words(failures: Counter[str], reps: int) -> str:
    """A sentence on the failed replicates."""
    reasons = "; ".join(f"{reason} in {count:,}" for reason, count in failures.most_common())
    return f"{failures.total():,} of {reps:,} bootstrap replicates failed: {reasons}."


class Bootstrap(Inference):
    """Percentile intervals from ``replicates``, which has a row for each that succeeded.

    With G clusters the percentiles move outward by what Student's t and G / (G - 1) would add.
    Beyond the outermost replicate, limits follow the normal tail.
    """

    def __init__(self, estimates: Estimates, replicates: Array, lumpy: Array, df: float) -> None:
        super().__init__(estimates)
        self.replicates, self.lumpy, self.df = replicates, lumpy, df
        self._inflation = np.sqrt(1 + 1 / df)
        self._sorted = np.sort(replicates, axis=0)
        self._outermost = critical_value(2 / (len(replicates) + 1))
        self.bse = (replicates - replicates[0]).std(axis=0, ddof=1) * self._inflation

        distance = estimates.effects - estimates.request.no_effect
        beyond = (replicates - estimates.request.no_effect) * np.sign(distance)
        crossed = (beyond <= 0).sum(axis=0)
        pvalues = np.minimum(2 * (crossed + 1) / (len(replicates) + 1), 1)
        reach = np.abs(distance) - beyond.min(axis=0)
        far = np.where(reach > 0, ratio(np.abs(distance), reach) * self._outermost, np.inf)
        self.pvalues = np.where(crossed, pvalues, two_sided_p(far))
        if np.isfinite(df):
            z = np.where(crossed, critical_value(pvalues), far)
            self.pvalues = two_sided_p(z / self._inflation, df)

    def _limits(self, block: Block, alpha: Array) -> tuple[Array, Array]:
        z = critical_value(alpha, self.df) * self._inflation
        alpha = two_sided_p(z) if np.isfinite(self.df) else alpha
        count = len(self._sorted)
        # Counted as the p-values are, so that the two agree at every alpha.
        rank = (2 * np.arange(1, count + 1) / (count + 1)).searchsorted(alpha)
        inner, effects = np.maximum(rank - 1, 0), self.estimates.effects[block.rows, None]
        lower, upper = (
            np.where(rank > 0, ends.T, effects + (ends.T - effects) * z / self._outermost)
            for ends in (self._sorted[inner, block.rows], self._sorted[-1 - inner, block.rows])
        )
        return lower, upper

    def correlation(self, blocks: Sequence[Block]) -> Array:
        rows = positions(blocks)
        scaled = ratio(self.replicates[:, rows] - self.replicates[0, rows], self.bse[rows])
        return correlation_of(np.atleast_2d(np.cov(scaled, rowvar=False)))
