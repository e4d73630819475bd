"""A separate hazard ratio in each period of follow-up, to check that hazards are proportional.

Under the cloglog link, the rows at risk at a period's start follow a CPM with the same slopes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtecpm.errors import EstimationError
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.design_matrix import take_rows
from qtecpm.numerics.newton import Stop
from qtecpm.numerics.repeated import Repeated
from qtecpm.ordinal import prediction
from qtecpm.ordinal.censoring import categorise
from qtecpm.ordinal.fitted import fit_ordinal
from qtecpm.ordinal.links import LINKS
from qtecpm.standalone_cpm.fitted import FittedCPM

_MOST_PERIODS, _EVENTS_IN_A_PERIOD = 8, 25


class ByPeriod(NamedTuple):
    """Each period's median event time, and ``ratios``, (3, contrasts, periods), with both limits.

    ``overall`` has the hazard ratios of all periods together.
    """

    times: Array
    ratios: Array
    overall: Array


def _log_ratios(
    fitted: FittedCPM, differences: Array, first: int, last: int, critical: float
) -> Array:
    """From the events with the codes ``first`` to ``last``, (3, contrasts). NaN where unknown."""
    likelihood = fitted.fit.solution.likelihood
    rows = np.flatnonzero(likelihood.codes >= first)
    codes = likelihood.codes[rows]
    is_later = (codes > last) | (0 if likelihood.censored is None else likelihood.censored[rows])
    # A censored row has the code of the next event, so it is known only to pass the one before.
    found = categorise(np.minimum(codes, last + 1) - is_later - first + 1, is_later.astype(np.int8))
    order = np.argsort(found.codes, kind="stable")
    rows = rows[order]
    z, weights = take_rows(likelihood.z, rows), likelihood.weights[rows]
    counts = None if likelihood.counts is None else likelihood.counts[rows]
    fit = fit_ordinal(
        LINKS["cloglog"],
        z,
        found.codes[order],
        weights,
        censored=found.censored[order],
        counts=counts,
    )
    if fit.solution.stop is not Stop.CONVERGED or not fit.solution.beta.size:
        return np.full((3, len(differences)), np.nan)
    clusters = (
        None
        if fitted.clusters is None
        else np.unique(fitted.clusters[rows], return_inverse=True)[1]
    )
    covariance = replace(fitted, clusters=clusters).covariance_of(fit.solution)
    steps = -differences @ fitted.fit.basis.transform
    estimate, _, *limits = prediction.linear(covariance, steps @ fit.basis.transform, critical)
    is_unknown = fit.basis.violations(steps + fit.basis.centre)[0]
    return np.where(is_unknown, np.nan, [estimate, *limits])


def hazard_ratios_by_period(fitted: FittedCPM, differences: Array, critical: float) -> ByPeriod:
    """For some ``differences`` of rows of the design, in periods with equally many events."""
    likelihood, times = fitted.fit.solution.likelihood, fitted.scale.values
    is_event = np.isfinite(times[likelihood.codes])
    if likelihood.censored is not None:
        is_event &= likelihood.censored == 0
    events = Repeated(likelihood.codes[is_event], likelihood.copies[is_event])
    count = int(np.clip(len(events) // _EVENTS_IN_A_PERIOD, 2, _MOST_PERIODS))
    sizes = len(events) // count + (np.arange(count) < len(events) % count)
    lasts = np.unique(events[np.cumsum(sizes[sizes > 0]) - 1])
    if len(lasts) < 2:
        raise EstimationError(
            f"plot('parallel') compares periods, but nearly all events in {fitted.scale.name!r} "
            "are at one time. Use plot('residuals')."
        )
    periods = [*zip(np.append(0, lasts[:-1] + 1), lasts, strict=True), (0, lasts[-1])]
    *each, overall = (_log_ratios(fitted, differences, *own, critical) for own in periods)
    at, codes = Repeated(times[events.values], events.counts), events.values
    middles = [at.where((codes >= a) & (codes <= b)).quantile(0.5) for a, b in periods[:-1]]
    with np.errstate(over="ignore"):
        return ByPeriod(np.array(middles), np.exp(np.stack(each, axis=2)), np.exp(overall[0]))
