"""Problems with a study, described in its own terms. Fatal ones raise; the rest are returned."""

from collections.abc import Iterator

import numpy as np

from qtecpm.analysis.study import Study
from qtecpm.data.columns import levels_of
from qtecpm.effects.estimation import Estimator
from qtecpm.effects.request import Request
from qtecpm.errors import EstimationError
from qtecpm.formula.design import Design
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted, listing, short

FEW_CLUSTERS = 30
TINY_ARM = 10
# With fewer rows expected beyond a quantile, even the most extreme outcome is not a 97.5% bound.
_TAIL_ROWS = -np.log(0.025)
# A propensity is extreme below this share of its arm's prevalence: 0.01 for two equal arms.
_EXTREME = 0.02


def check_groups(study: Study, labels: list[str], subgroups: Array | None) -> list[str]:
    """Every group needs every arm. ``labels`` start with the overall group's."""
    arms, codes, count = study.arms, study.sample.arms, study.sample.arm_count
    sizes = np.bincount(codes, minlength=count)[None]
    if subgroups is not None:
        cells = np.bincount(subgroups * count + codes, minlength=(len(labels) - 1) * count)
        sizes = np.vstack([sizes, cells.reshape(-1, count)])
    empty = [f"{labels[g]} has no rows with {arms.named(a)}" for g, a in np.argwhere(sizes == 0)]
    if empty:
        raise EstimationError(
            f"The subgroup {listing(empty, 4, quote=False)}, so no effect exists there. "
            "Merge it with another, or leave it out with subset."
        )
    tiny = [
        f"{labels[g] if g else 'the sample'} has {counted(sizes[g, a], 'row')} with {arms.named(a)}"
        for g, a in np.argwhere(sizes < TINY_ARM)
    ]
    message = f"Too few rows for reliable intervals: {listing(tiny, 4, quote=False)}."
    return [f"{message} Merge small subgroups or arms."] * bool(tiny)


def check_clusters(study: Study, clusters: Array | None) -> list[str]:
    """Warn of few clusters."""
    if clusters is None:
        return []
    count, advice = (
        int(clusters.max()) + 1,
        "Intervals use Student's t, and may still be too narrow.",
    )
    if count < FEW_CLUSTERS:
        return [f"There are only {count} clusters, fewer than {FEW_CLUSTERS}. {advice}"]
    spans = [
        len(np.unique(clusters[study.sample.arms == a])) for a in range(study.sample.arm_count)
    ]
    fewest = int(np.argmin(spans))
    message = (
        f"{study.arms.named(fewest)} occurs in only {counted(spans[fewest], 'cluster')}. {advice}"
    )
    return [message] * (spans[fewest] < 5)


def _population(study: Study, request: Request) -> Array:
    """Which sorted rows are averaged over."""
    arms = study.sample.arms
    return np.ones(len(arms), dtype=bool) if request.target is None else arms == request.target


def _absent_levels(design: Design, fitted: Array, lost: Array) -> Iterator[str]:
    """Covariate levels that only the rows in ``lost`` have, and no row in ``fitted``."""
    for name, column in design.columns.items():
        categories = design.has_categories(name)
        if column.values.ndim == 1:
            codes, levels = levels_of(column)
            absent = np.setdiff1d(codes[lost & ~column.missing], codes[fitted & ~column.missing])
            for code in absent if categories or len(levels) <= 2 else ():
                yield f"{design.formula.aliases.columns[name]}={short(levels[code])}"


def check_outcome_models(study: Study, request: Request) -> list[str]:
    """Each outcome model must be able to predict for everyone who is averaged over."""
    models, positions = study.models, {}
    for arm in range(request.arm_count):
        if request.method_for(arm).models_outcome:
            position = models.model_of(arm)
            positions[position] = study.outcome_problems(position)
            _require_predictable(study, arm, _population(study, request))
    return [message for messages in positions.values() for message in messages]


def _require_predictable(study: Study, arm: int, needed: Array) -> None:
    position = study.models.model_of(arm)
    basis, design = study.models.outcome(position).basis, study.designs[position]
    own = study.sample.codes[study.sample.arms == arm]
    if not basis.relations.size or (own[0] == own[-1] and not study.spec.pooled):
        return
    outside = basis.violations(study.sample.outcome_designs[position].as_if[arm]) & needed[:, None]
    if not outside.any():
        return
    lost = np.zeros(len(needed), dtype=bool)
    lost[study.outcome.order] = outside.any(axis=1)
    omitted = basis.omitted[outside.any(axis=0)]
    treatment = tuple(f"{name}=" for name in design.formula.on_right(study.spec.propensity))
    levels = [
        x
        for x in _absent_levels(design, study.arm_codes == arm, lost)
        if not x.startswith(treatment)
    ]
    cause = (
        f"No row with {study.arms.named(arm)} has {listing(levels, quote=False)}"
        if levels
        else f"The {counted(len(own), 'row')} with {study.arms.named(arm)} leave the effect of "
        f"{listing(design.names[i] for i in omitted)} undetermined"
    )
    raise EstimationError(
        f"{cause}, so {study.model_title(position)} cannot predict that arm's outcomes for "
        f"{counted(int(lost.sum()), 'row')}. Merge levels, leave those rows out with subset, drop "
        "the term, or pool the arms in one model with the treatment as a main effect."
    )


def check_propensity(study: Study) -> list[str]:
    """Complete separation is fatal."""
    fit, arms = study.models.propensity, study.arms
    separated = fit.separated_arms()
    if separated:
        slopes = fit.coefficients[:, int(fit.has_intercept) :].T
        columns = (study.propensity_design.names[i] for i in fit.basis.leading_columns(slopes))
        raise EstimationError(
            f"Complete separation in the propensity model: {listing(columns)} can tell "
            f"{arms.named(separated[0])} from {arms.named(separated[1])} without error. The arms "
            "do not overlap, so no effect is identified. Drop the term if it is not a confounder."
        )
    return study.propensity_problems()


def rows_clipped(estimator: Estimator) -> int:
    """How many rows have a weight that ``clip`` lowered."""
    arms = [arm for arm in estimator.arms[0] if arm.method.weighs]
    return sum(int((arm.capped & arm.in_arm).sum()) for arm in arms)


def check_overlap(study: Study, estimator: Estimator) -> list[str]:
    """Warn if extreme propensities are common, or give one row much of its arm's weight."""
    request, sample = estimator.request, study.sample
    share = np.bincount(sample.arms, sample.weights) / sample.weights.sum()
    top = 1.0 if request.target is None else share[request.target]
    extreme, dominant = np.zeros(len(sample.arms), dtype=bool), False
    for arm in estimator.arms[0]:
        rare = arm.odds > top / share[arm.arm] / _EXTREME
        extreme |= rare
        dominant |= bool((arm.residual[rare] > 0.05).any())
    if extreme.mean() <= 0.01 and not dominant:
        return []
    sizes = ", ".join(
        f"{arm.effective_size:,.0f} of {arm.in_arm.sum():,} for {study.arms.named(arm.arm)}"
        for arm in estimator.arms[0]
    )
    return [
        f"Poor overlap: the propensity is extreme in {counted(int(extreme.sum()), 'row')}. The "
        f"effective sample size is {sizes}. See diagnostics(), and consider subset, target or clip."
    ]


def check_tails(study: Study, estimator: Estimator, labels: list[str]) -> list[str]:
    """Warn of levels with too few rows beyond them, unless they are inside a mass at that end."""
    levels, found = estimator.request.quantiles, []
    for label, arms in zip(labels, estimator.arms, strict=True):
        thin = np.zeros(len(levels), dtype=bool)
        for arm in arms:
            index = arm.curve.index(levels)
            low, high = arm.curve.at(index), 1 - arm.curve.at(index - 1)
            thin |= (
                arm.effective_size
                * np.where(
                    study.sample.ties[index] > 1,
                    np.minimum(low, high),
                    np.minimum(levels, 1 - levels),
                )
                < _TAIL_ROWS
            )
        if thin.any():
            shown = listing(map(short, levels[thin].tolist()), quote=False)
            found.append(shown + f" in {label}" * (len(labels) > 1))
    return [
        f"Quantile levels too far in the tail for the data: {'; '.join(found[:4])}. Fewer than "
        "four effective rows of an arm lie beyond them, so their intervals may be too narrow. "
        "Choose levels nearer the median."
    ] * bool(found)
