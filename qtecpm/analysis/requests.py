"""The options of ``fit``, as a request to the core for these rows."""

from dataclasses import replace

import numpy as np

from qtecpm import limits
from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.combinations import of_estimand, of_outcome, require_compatible
from qtecpm.analysis.options import FitOptions
from qtecpm.argument_types import Label
from qtecpm.arguments import fraction, require_distinct
from qtecpm.data.groups import Arms
from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.comparisons import effect_count
from qtecpm.effects.estimands import ESTIMANDS, by_scale
from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.populations import OVERLAP, Target
from qtecpm.effects.request import Request
from qtecpm.errors import InputError
from qtecpm.nuisance.sample import Sample
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.repeated import Repeated
from qtecpm.phrases import listing, literal

_KEYWORDS: dict[str, Target] = {"all": None, "treated": 1, "control": 0, "overlap": OVERLAP}
GRID_LEVELS = np.arange(1, 20) / 20
# An outcome with more values than this gets thresholds at shares of its rows.
_MOST_THRESHOLDS = 40
_GRID_SHARES = np.linspace(0.025, 0.975, 39)


def make_request(
    data: CodedData, options: FitOptions, subgroup_count: int
) -> tuple[Request, list[Label]]:
    """The request, and its thresholds as the user knows them."""
    scale, arm_count, asked = data.outcome.scale, len(data.arms.values), options.request
    shown, points = scale.locate("thresholds", options.thresholds)
    require_distinct("quantiles", asked.quantiles.tolist())
    require_distinct("thresholds", shown)
    request = replace(
        asked,
        thresholds=points,
        target=_target(options.target, data.arms),
        clip=None
        if asked.clip is None
        else fraction("clip", asked.clip, 1 / max(data.sample.arm_count, 2)),
        arm_count=arm_count,
        subgroup_count=subgroup_count,
        incomplete_arms=data.sample.incomplete_arms,
        censored_arms=data.sample.censored_arms,
        has_non_compliers=bool(data.received and np.ptp(data.received.codes ^ data.arm_codes)),
    )
    if len(request.horizons) and scale.values[0] < 0:
        raise InputError(
            f"rmst sums from time 0, but {scale.name!r} is negative. Correct those rows."
        )
    differences = [x for x in ESTIMANDS if not x.scale.is_ratio and len(x.levels(request))]
    measures = [x._estimand(scale, request.scale) for x in options.measures]
    for estimand in [*differences, *measures]:
        require_compatible(**of_estimand(estimand, request.scale))
    on_scale = [*(by_scale(x)[request.scale] for x in differences), *measures]
    request = replace(request, estimands=[x.name for x in on_scale], measures=measures)
    if request.exceedance and not len(points):
        raise InputError("exceedance=True applies only to thresholds. Give some, or leave it out.")
    _refuse_wrong_size(request, scale, options)
    if options.on_grid:
        request, differences = _on_grid(request, options.on_grid, data.sample), [options.on_grid]
        if options.grid is not None:
            quantiles, thresholds = np.zeros(0), options.grid
            if options.on_grid.is_quantile:
                quantiles, thresholds = thresholds, quantiles
            request = replace(request, quantiles=quantiles, thresholds=thresholds)
        shown = scale.shown(request.thresholds).tolist()
    for estimand in [*differences, *request.measures]:
        require_compatible(
            **of_estimand(estimand, request.scale),
            survival=request.is_censored,
            **of_outcome(scale),
            target=request.target,
            clip=request.clip is not None,
            missing_outcomes=bool(request.incomplete_arms),
            cov_type=options.errors.cov_type,
            interpolate=request.interpolate,
        )
    return request, shown


def _target(target: Label, arms: Arms) -> Target:
    """The keywords win over an arm with the same label."""
    if isinstance(target, str) and target in _KEYWORDS:
        if target == "treated" and len(arms.values) > 2:
            example = next((x for x in arms.values[::-1] if x not in _KEYWORDS), "B")
            raise InputError(
                f"target='treated' is ambiguous, as {arms.name!r} has {len(arms.values)} arms. Use "
                f"target='all' or 'control', or name one arm, as in target={example!r}. An arm "
                "that is labelled with one of those words must be renamed first."
            )
        return _KEYWORDS[target]
    try:
        return arms.find(target, "target")
    except InputError:
        raise InputError(
            f"target={literal(target)} is not known. Choose from {listing(_KEYWORDS)}, or an arm "
            f"of {arms.name!r}: {listing(arms.values, limits.ARMS)}."
        ) from None


def _refuse_wrong_size(request: Request, scale: OutcomeScale, options: FitOptions) -> None:
    effects = effect_count(request)
    if not effects:
        raise InputError(
            "Nothing to estimate: give quantiles, thresholds, ate, win_probability or measures."
        )
    if effects > limits.EFFECTS:
        raise InputError(
            f"The levels, thresholds, arms and subgroups make {effects:,} effects, and the "
            f"limit is {limits.EFFECTS:,}. Ask for fewer in each call of fit()."
        )
    curves = request.arm_count * (request.subgroup_count + 1)
    if curves * len(scale.values) > limits.CURVE_CELLS:
        raise InputError(
            f"The subgroups make {curves:,} curves of {len(scale.values):,} outcome values, and "
            f"the limit is {limits.CURVE_CELLS:,} in all. Use fewer, or round the outcome."
        )
    bootstrap = options.errors.bootstrap
    if bootstrap and bootstrap.reps * effects > limits.REPLICATE_CELLS:
        raise InputError(
            f"reps={bootstrap.reps:,} for {effects:,} effects is over the limit of "
            f"{limits.REPLICATE_CELLS:,} stored values. Lower reps."
        )


def _on_grid(request: Request, estimand: Estimand, sample: Sample) -> Request:
    nothing = replace(
        request,
        quantiles=np.zeros(0),
        thresholds=np.zeros(0),
        horizons=np.zeros(0),
        scale=estimand.scale.name,
        estimands=[estimand.name],
        measures=[],
    )
    if estimand.has_thresholds:
        return replace(nothing, thresholds=sample.support[_grid_indices(sample)])
    return replace(nothing, quantiles=GRID_LEVELS)


def spread_over(times: Repeated) -> Array:
    """Some sorted times of events: all that differ, or if those are many, evenly spaced ones."""
    if len(distinct := np.unique(times.values)) <= _MOST_THRESHOLDS:
        return distinct
    return np.unique(times[[*(_GRID_SHARES * len(times)).astype(int), -1]])


def _grid_indices(sample: Sample) -> Array:
    """Evenly spaced among the rows that are in neither end value, where masses usually are."""
    cuts = len(sample.support) - 1
    if cuts <= _MOST_THRESHOLDS:
        return np.arange(cuts)
    inner = Repeated(np.arange(1, cuts), sample.ties[1:-1])
    indices = np.unique(inner[(_GRID_SHARES * len(inner)).astype(int)])
    has_lowest_mass = sample.ties[0] > _GRID_SHARES[0] * sample.ties.sum()
    return np.append(0, indices) if has_lowest_mass else indices
