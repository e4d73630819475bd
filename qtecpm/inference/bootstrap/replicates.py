"""The nonparametric bootstrap of section 3.3, with every model refitted in each replicate."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qtecpm.effects.counterfactuals import Counterfactuals, estimate_counterfactuals
from qtecpm.effects.estimates import Estimates, estimate_effects
from qtecpm.effects.groups import Groups
from qtecpm.effects.request import Request
from qtecpm.errors import EstimationError
from qtecpm.inference.arm_parts import heights_at, quantile_points
from qtecpm.inference.bootstrap.draws import Draws
from qtecpm.inference.bootstrap.intervals import Bootstrap
from qtecpm.inference.intervals.quantile_errors import binomial_errors, near_point_masses
from qtecpm.inference.sampling import Sampling
from qtecpm.nuisance.instrument import working_models
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.newton import Stop
from qtecpm.parallel import run_in_batches

# The shares of failed replicates past which the rest get a warning, and are refused.
_NOTABLE_FAILURES, _MOST_FAILURES = 0.01, 0.1
# Replicates get a warning if, on average, they cannot predict for this share of the population.
_NOTABLE_UNPREDICTED = 0.01


@dataclass(frozen=True)
class BootstrapSettings:
    """The bootstrap's entries in ``cov_kwds``, and whether its errors are to be pooled."""

    reps: int
    seed: int
    n_jobs: int | None
    progress: bool | None
    for_pooling: bool = False


@dataclass(frozen=True)
class _Job:
    """What a worker needs. With ``points``, each replicate's curves are read there too."""

    models: WorkingModels
    request: Request
    groups: Groups
    draws: Draws
    seed: int
    points: Array | None


class _Replicate(NamedTuple):
    """The effects beside the arms' values and any heights, and ``_unpredicted``."""

    values: Array
    unpredicted: float


def _unpredicted(counterfactuals: Counterfactuals, whole: WorkingModels) -> float:
    """The share of the population in levels that an outcome model's resampled rows have lost."""
    arms = counterfactuals.models.fitted_arms(counterfactuals.request.modelled_arms)
    models, whole = counterfactuals.models.outcome_side, whole.outcome_side
    lost = np.zeros(len(models.sample.arms), dtype=bool)
    for arm in arms if models.sample.arm_count == whole.sample.arm_count else ():
        basis = models.outcome_model(arm).basis
        if 0 < len(basis.kept) < len(whole.outcome_model(arm).basis.kept):
            lost |= models.sample.unpredictable(arm, basis, slice(None))[0]
    return float(counterfactuals.overall[0].weights.averaging @ lost)


def _replicate(job: _Job, number: int) -> _Replicate | str:
    """One replicate, or why it failed. Its random numbers depend on its number alone."""
    rng = np.random.default_rng([job.seed, number])
    sample, rows = job.models.sample.resample(job.draws.multipliers(rng))
    if not np.bincount(sample.arms, minlength=sample.arm_count).all():
        return "an arm had no rows"
    if not np.bincount(sample.arms[: sample.recorded], minlength=sample.arm_count).all():
        return "an arm had no recorded outcome"
    if len(sample.support) < 2:
        return "all outcomes were equal"
    try:
        models = working_models(sample, job.models.kind, job.models.link, like=job.models)
        if models.weight_models and models.propensity.fit.separated_arms():
            return "the arms were completely separated"
        models.fit_outcome_models(job.request.modelled_arms)
        counterfactuals = estimate_counterfactuals(models, job.request, job.groups.take(rows))
        estimates = estimate_effects(counterfactuals)
    except EstimationError as error:
        reason = str(error).partition(". ")[0].rstrip(".")
        return reason[0].lower() + reason[1:]
    if Stop.UNFINISHED in models.stops():
        return "a model did not converge"
    if not estimates.solved.all():
        return f"{job.request.estimator.title} did not solve its equation"
    heights = [] if job.points is None else [heights_at(estimates, job.points)]
    values = np.column_stack([estimates.effects, estimates.arm_values, *heights])
    return _Replicate(values, _unpredicted(counterfactuals, job.models))


def _near_point_mass(counterfactuals: Counterfactuals, estimates: Estimates) -> Array:
    near = np.zeros(len(estimates.effects), dtype=bool)
    for comparison in estimates.comparisons:
        estimand, interpolated = comparison.estimand, estimates.request.interpolate
        levels = comparison.levels if estimand.is_quantile else np.array(estimand.range_levels)
        for arm in comparison.pair(counterfactuals.by_group) if len(levels) else ():
            centres = np.asarray(arm.quantiles(levels, interpolated).centres)
            own = near_point_masses(arm, centres, binomial_errors(arm, levels), estimates.scale)
            near[comparison.rows] |= own if estimand.is_quantile else any(own)
    return near


def _judge_failures(failures: Counter[str], reps: int) -> tuple[list[str], list[str]]:
    """The note or the warning on the failed replicates."""
    reasons = "; ".join(f"{reason} in {count:,}" for reason, count in failures.most_common())
    message = f"{failures.total():,} of {reps:,} bootstrap replicates failed: {reasons}."
    if failures.total() > _MOST_FAILURES * reps:
        raise EstimationError(
            f"{message} That is more than 10%, so the rest would mislead. Merge small subgroups, "
            "simplify the models, or use cov_type='sandwich'."
        )
    if failures.total() > _NOTABLE_FAILURES * reps:
        advice = "Intervals use the rest, and may be too narrow. Simplify models or subgroups."
        return [], [f"{message} {advice}"]
    return ([message] if failures else []), []


def run_bootstrap(
    counterfactuals: Counterfactuals,
    estimates: Estimates,
    sampling: Sampling,
    settings: BootstrapSettings,
) -> Bootstrap:
    """Resample the rows or whole clusters, within their strata."""
    models, groups = counterfactuals.models, counterfactuals.groups
    draws = Draws(models.sample, groups, sampling)
    points = quantile_points(estimates) if settings.for_pooling else None
    outcomes = list(
        run_in_batches(
            _replicate,
            _Job(models, estimates.request, groups, draws, settings.seed, points),
            range(settings.reps),
            n_jobs=settings.n_jobs,
            progress=settings.progress,
            title="Bootstrap",
        )
    )
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    notes, problems = _judge_failures(failures, settings.reps)
    done = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    replicates = np.array([x.values for x in done])
    if (unpredicted := np.mean([x.unpredicted for x in done])) > _NOTABLE_UNPREDICTED:
        problems.append(
            f"On average, {unpredicted:.0%} of a bootstrap replicate is in small levels that have "
            "lost an arm. Those are predicted as the reference level, so the intervals depend on "
            "which that is. Merge small levels, or use cov_type='sandwich'."
        )
    near = _near_point_mass(counterfactuals, estimates)
    inference = Bootstrap(
        estimates,
        replicates[..., 0],
        replicates[..., 1:3],
        near,
        sampling.df,
        rescaled=sampling.strata is not None,
    )
    inference.notes, inference.problems = notes, problems
    if settings.for_pooling:
        inference.errors = inference.as_arm_errors(counterfactuals, heights=replicates[..., 3:])
    return inference
