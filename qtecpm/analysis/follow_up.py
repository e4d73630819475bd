"""How long the arms were followed, and the levels and times that this allows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.options import FitOptions
from qtecpm.analysis.requests import GRID_LEVELS, spread_over
from qtecpm.arguments import numbers
from qtecpm.effects.censored.methods import Censored
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.curves import TAIL_ROWS
from qtecpm.effects.methods.base import CurveEstimate
from qtecpm.errors import EstimationError
from qtecpm.nuisance.endings import Ending
from qtecpm.nuisance.sample import Sample
from qtecpm.numerics.arrays import Array, ratio
from qtecpm.numerics.repeated import tally
from qtecpm.phrases import short

_MOST_TICKS = 7
# The default horizon leaves this share of each arm at risk.
_STILL_AT_RISK = 0.1
_MEDIAN = 0.5


@dataclass(frozen=True)
class FollowUp:
    """``endings`` counts each arm's rows by ``Ending``. ``median`` is by reverse Kaplan-Meier.

    ``last_times[group][arm]`` is the last usable time, and ``at_risk[group][arm]`` has the rows at
    risk at each of the ``ticks``. ``event`` names the event, as in "status=1".
    """

    event: str
    endings: list[list[int]]
    median: float
    last_times: list[list[float]]
    ticks: list[float]
    at_risk: list[list[list[int]]]


def censored_arms(arms: Sequence[CurveEstimate]) -> list[Censored]:
    """The same, which the analysis of a censored time has."""
    return [arm for arm in arms if isinstance(arm, Censored)]


def at_risk(arm: Censored, times: Array) -> Array:
    """How many of its rows were followed up to each time."""
    return len(arm.times) - arm.times.count_below(times)


def _ticks(first: float, last: float) -> Array:
    """Round times, from zero if none is negative."""
    first = min(first, 0)
    unit = 10 ** np.floor(np.log10((last - first) / _MOST_TICKS))
    step = next(x * unit for x in (1, 2, 5, 10, 20) if (last - first) / (x * unit) < _MOST_TICKS)
    ticks = step * np.arange(np.ceil(first / step), np.floor(last / step + 1e-9) + 1)
    return np.array([float(f"{x:z.12g}") for x in ticks])


def _median_follow_up(sample: Sample) -> float:
    ended = np.bincount(sample.codes, sample.weights)
    censored = np.bincount(sample.codes, sample.weights * (sample.endings == Ending.CENSORED))
    followed = np.cumprod(1 - ratio(censored, np.cumsum(ended[::-1])[::-1]))
    return float(np.append(sample.support, np.inf)[(followed > _MEDIAN + 1e-12).sum()])


def describe_follow_up(data: CodedData, counterfactuals: Counterfactuals) -> FollowUp | None:
    """None unless the outcome is a censored time."""
    sample, event = data.sample, data.specification.outcomes[0].event
    if sample.endings is None or event is None:
        return None
    cells = tally(sample.arms * np.intp(3) + sample.endings, sample.counts, 3 * sample.arm_count)
    groups = [censored_arms(arms) for arms in counterfactuals.by_group]
    ticks, cause = _ticks(*sample.support[[0, -1]]), data.specification.cause
    return FollowUp(
        event=event.response + ("" if cause is None else f"={short(cause)}"),
        endings=cells.reshape(-1, 3).tolist(),
        median=_median_follow_up(sample),
        last_times=[[arm.last_time for arm in arms] for arms in groups],
        ticks=ticks.tolist(),
        at_risk=[[at_risk(arm, ticks).tolist() for arm in arms] for arms in groups],
    )


def _reach(arms: Sequence[Censored]) -> float:
    """The level that every curve reaches while enough rows are at risk."""
    return min(float(x.curve.at(x.curve.place(np.array(x.well_followed)))) for x in arms)


def _time_with(arm: Censored, share: float) -> float:
    """The last time at which this share of an arm is at risk, and enough rows."""
    return min(float(arm.times[-int(share * len(arm.times)) - 1]), arm.well_followed)


def _suits(level: float, overall: Sequence[Censored], subgroups: Sequence[Censored]) -> bool:
    """Whether all curves reach a level, and the overall ones while they are well followed."""
    return all(x.curve.cdf[-1] >= level for x in subgroups) and all(
        x.curve.quantile(np.array(level)) <= _time_with(x, _STILL_AT_RISK * (1 - level))
        and x.weights.effective_size * level >= TAIL_ROWS
        for x in overall
    )


def _default_horizon(overall: Sequence[Censored], subgroups: Sequence[Censored]) -> float:
    """To one significant digit."""
    time = min(
        [*(_time_with(x, _STILL_AT_RISK) for x in overall), *(x.last_time for x in subgroups)]
    )
    if time <= 0:
        raise EstimationError("Few rows are followed past time 0. Give quantiles or thresholds.")
    unit = 10 ** np.floor(np.log10(time))
    return float(f"{np.floor(time / unit + 1e-9) * unit:.1g}")


def _grid(options: FitOptions, arms: Sequence[Censored], fitted: Array) -> Array:
    """Levels that are reached, or times of events while enough are at risk, with those fitted."""
    assert options.on_grid is not None
    sample = arms[0].models.sample
    if options.on_grid.is_quantile:
        if not (reach := _reach(arms)):
            raise EstimationError("An arm has too few events for any quantile. Use plot('pte').")
        levels = GRID_LEVELS[reach >= GRID_LEVELS]
        return levels if len(levels) > 2 else np.round(reach * GRID_LEVELS[1::2], 9)
    horizon = max(min(x.well_followed for x in arms), fitted.max(initial=-np.inf))
    events = sample.outcomes_of((sample.endings == Ending.EVENT) & (sample.outcomes <= horizon))
    times = np.union1d(spread_over(events), fitted)
    return times if len(times) else np.array([horizon])


def within_follow_up(options: FitOptions, counterfactuals: Counterfactuals) -> FitOptions:
    """Where the levels were left to us: those that are reached, and if need be a horizon."""
    asked, request = options.request, counterfactuals.request
    if not (request.censored_arms or counterfactuals.models.sample.has_competing):
        return options
    if options.on_grid and options.grid is None:
        fitted = np.append(numbers("thresholds", options.thresholds), asked.horizons)
        return replace(options, grid=_grid(options, censored_arms(counterfactuals.overall), fitted))
    if options.on_grid or "quantiles" not in options.left_to_us:
        return options
    overall, *others = map(censored_arms, counterfactuals.by_group)
    subgroups = [arm for group in others for arm in group]
    asked = replace(
        asked, quantiles=asked.quantiles[[_suits(p, overall, subgroups) for p in asked.quantiles]]
    )
    has_others = len(request.thresholds) or len(asked.horizons) or request.measures
    if _MEDIAN not in asked.quantiles and not has_others:
        horizon = _default_horizon(overall, subgroups)
        options = replace(options, thresholds=[horizon])
        # A ratio of times lost may not exist.
        if "rmst" in options.left_to_us and asked.scale == "difference":
            asked = replace(asked, horizons=np.array([horizon]))
    return replace(options, request=asked, left_to_us=())
