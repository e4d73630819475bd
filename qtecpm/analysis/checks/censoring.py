"""Problems with a censored time. Fatal ones raise; the rest are returned."""

from collections.abc import Iterator

import numpy as np

from qtecpm.analysis.checks.convergence import convergence_problems
from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.follow_up import at_risk, censored_arms
from qtecpm.effects.censored.blocks import Survivals
from qtecpm.effects.censored.methods import FEW_AT_RISK, Censored
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.request import Request
from qtecpm.errors import InputError
from qtecpm.inference.intervals.risks import VERY_FEW_EVENTS
from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.nuisance.endings import CENSORING, Ending
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.newton import Stop
from qtecpm.phrases import counted, listing, short

# It is a problem if over this share of an arm has less than this chance of being uncensored.
_COMMON, _NEAR_ZERO = 0.01, 0.01
# So is this share of censored rows unlike any that is followed, unless chance could explain that.
_UNREPRESENTED, _BY_CHANCE = 0.1, 0.001
# And so is a weight this large, if its row has this share of the sum of squared weights.
_LARGE_WEIGHT, _DOMINANT = 20, 0.25
# A time that is printed with 15 digits may come back this much later.
_ROUNDING = 1e-13


def _each(
    data: CodedData, counterfactuals: Counterfactuals, groups: list[str]
) -> Iterator[tuple[str, Censored]]:
    """Every arm in every group, with its name."""
    for group, arms in enumerate(counterfactuals.by_group):
        where = f" within {groups[group]}" if group else ""
        yield from ((data.arms.named(x.weights.arm) + where, x) for x in censored_arms(arms))


def require_within(argument: str, times: Array, name: str, last: float) -> None:
    """``last`` is the last usable time of the arm with this name."""
    if times.max(initial=-np.inf) > last + _ROUNDING * abs(last):
        raise InputError(
            f"{argument} has {short(float(times.max()))}, past the follow-up of {name}. The "
            f"last usable time is {short(last)}."
        )


def require_followed(data: CodedData, counterfactuals: Counterfactuals, groups: list[str]) -> None:
    """Refuse a time past an arm's follow-up."""
    request = counterfactuals.request
    if each := [(x.last_time, name) for name, x in _each(data, counterfactuals, groups)]:
        last, name = min(each, key=lambda x: x[0])
        require_within("thresholds", request.thresholds, name, last)
        require_within("rmst", request.horizons, name, last)


def latest_time(arm: Censored, request: Request) -> float:
    """The latest at which the effects read an arm's curve, or else that of its last step."""
    quantiles = arm.curve.quantile(request.quantiles)
    times = np.concatenate([request.thresholds, request.horizons, quantiles[quantiles < np.inf]])
    return float(times.max() if len(times) else min(arm.well_followed, arm.curve.support[-1]))


def uncensored_chances(arm: Censored, time: float) -> Array:
    """Each of its rows' chance of being uncensored up to a time."""
    before = arm.curve.support.searchsorted([time]) - 1
    return Survivals.of(arm.censoring.g, before, arm.rows, False).chances[0]


def _without_a_chance(arm: Censored, time: float, endings: Array) -> int:
    """How many rows have almost no chance of being followed to a time, if they are many.

    A model's tails can hide a chance of zero, as for those who entered a study late. Then many
    censored rows have a lower chance than any that was followed.
    """
    chances, times = uncensored_chances(arm, time), arm.times
    if (near_zero := len(times.where(chances < _NEAR_ZERO))) > _COMMON * len(times):
        return near_zero
    least = chances[times.values >= time].min(initial=1)
    unlike = len(times.where((chances < least) & (endings == Ending.CENSORED)))
    is_sure = (1 - unlike / len(times)) ** int(at_risk(arm, np.array(time))) < _BY_CHANCE
    return unlike if is_sure and unlike > _UNREPRESENTED * len(times) else 0


def _dominant_weight(arm: Censored, time: float) -> float:
    """The censoring weight of a row that it makes carry much of the curve's variance, or zero."""
    own = arm.censoring.after(arm.curve.support.searchsorted([time]) - 1).values[0]
    squares = (arm.row_weights() / arm.times.counts * own) ** 2
    weight, total = float(own[squares.argmax()]), arm.times.counts @ squares
    return weight if weight > _LARGE_WEIGHT and squares.max() > _DOMINANT * total else 0.0


def check_follow_up(
    data: CodedData, counterfactuals: Counterfactuals, groups: list[str]
) -> list[str]:
    """Warn of few at risk, few events, and chances of being uncensored that are near zero."""
    request, sample = counterfactuals.request, data.sample
    few, unlikely, heavy, eventless = [], [], [], []
    for name, arm in _each(data, counterfactuals, groups):
        time, own = latest_time(arm, request), np.asarray(sample.endings)[arm.rows]
        events = arm.times.where(own == Ending.EVENT)
        if events.count_below(request.horizons.min(initial=np.inf)) < VERY_FEW_EVENTS:
            eventless += [name] * bool(len(request.horizons))
        if np.isinf(arm.last_time):
            continue
        if (count := int(at_risk(arm, np.array(time)))) < FEW_AT_RISK:
            few.append(f"{count} with {name} at {time:.6g}")
        is_weighed = arm.weighs and arm.weights.members.are_everyone
        if is_weighed and (count := _without_a_chance(arm, time, own)):
            unlikely.append(f"{counted(count, 'row')} with {name} at {time:.6g}")
        elif is_weighed and (weight := _dominant_weight(arm, time)):
            heavy.append(f"{weight:,.0f} with {name}")
    messages = {
        "One row had a chance of remaining uncensored near 0, and its weight dominates: {}. Choose "
        "earlier times, or a simpler censoring model.": heavy,
        "Few rows are still at risk: {}. Estimates there are unstable, and their intervals may be "
        "too narrow. Choose earlier times or lower levels.": few,
        "The chance of remaining uncensored is near 0 for {}. No one like them is followed so "
        "long, so the effects rest on the outcome model alone for them, or under IPW leave them "
        "out. Choose earlier times, or see diagnostics().": unlikely,
        "Under five events come before the horizon with {}, so the interval of the restricted mean "
        "may be too narrow. Choose a later horizon, or compare the risks.": eventless,
    }
    return [x.format(listing(found, 4, quote=False)) for x, found in messages.items() if found]


def further_models(
    data: CodedData, models: WorkingModels, request: Request
) -> Iterator[tuple[str, CPMOutcome, list[str]]]:
    """Those of the competing events and of censoring, with their titles and their columns."""
    for position in models.sample.positions_of(
        request.modelled_arms if models.sample.has_competing else []
    ):
        models.causes(position)
        title = data.model_title(position).replace("outcome model", "competing events' model", 1)
        yield title, models.competing_models[position], data.outcome_designs[position].names
    for arm in request.censored_arms if request.estimator.weighs else []:
        models.censoring(arm)
        title = f"the censoring model for {data.arms.named(arm)}"
        yield title, models.censoring_models[arm], data.weight_designs[CENSORING].names


def check_further_models(data: CodedData, models: WorkingModels, request: Request) -> list[str]:
    """Separation does no harm here: a level may well have no censoring, or no competing event."""
    return [
        problem
        for title, model, names in further_models(data, models, request)
        if model.stop is Stop.UNFINISHED
        for problem in convergence_problems(
            title, model.stop, model.basis, model.fit.solution.last_step, names
        )
    ]
