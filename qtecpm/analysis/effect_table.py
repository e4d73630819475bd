"""The effects with their labels and errors: all that tables and tests need, and no rows."""

from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from qtecpm.analysis.facts import AnalysisFacts
from qtecpm.analysis.modifiers import ModifierFacts
from qtecpm.argument_types import Label
from qtecpm.data.groups import Arms
from qtecpm.data.outcome import OutcomeScale
from qtecpm.effects.comparisons import Comparison, rows_of
from qtecpm.effects.estimands.base import Estimand
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.request import Request
from qtecpm.errors import InputError, older_file
from qtecpm.inference.base import ArmIntervals, Inference
from qtecpm.inference.rubin import missing_information
from qtecpm.inference.simultaneous.bands import Family, family_of
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import short


class Partition(NamedTuple):
    """Subgroups that share no row: the ``columns`` that make them, and their places in a table.

    Or a continuous ``modifier``, whose groups are its values.
    """

    columns: list[str]
    groups: range
    modifier: ModifierFacts | None = None


@dataclass(frozen=True)
class EffectTable:
    """``groups`` start with "overall". ``thresholds`` are as the user gave them."""

    facts: AnalysisFacts
    scale: OutcomeScale
    arms: Arms
    groups: list[str]
    thresholds: list[Label]
    inference: Inference
    # A band's simulation is kept, by the first row of its comparison.
    _families: dict[int, Family] = field(default_factory=dict, init=False)

    @property
    def estimates(self) -> Estimates:
        """The effects and the curves."""
        return self.inference.estimates

    @property
    def request(self) -> Request:
        """What was estimated."""
        return self.estimates.request

    @property
    def estimands(self) -> list[Estimand]:
        """Those that were estimated, in order."""
        return list(dict.fromkeys(x.estimand for x in self.estimates.comparisons))

    @property
    def residual_df(self) -> int:
        """The rows less the arms."""
        return sum(self.facts.arm_sizes) - self.request.arm_count

    @property
    def partitions(self) -> list[Partition]:
        """One for each column of ``subgroups``, or for all of ``by``, then each modifier's."""
        facts, sizes = self.facts, [len(x.points) for x in self.facts.along]
        counts = facts.uncrossed or [*filter(None, [len(self.groups) - 1 - sum(sizes)])]
        columns = [[name] for name in facts.by] if facts.uncrossed else [facts.by] * len(counts)
        groups = [range(*ends) for ends in pairwise(accumulate([*counts, *sizes], initial=1))]
        pairs = zip(facts.along, groups[len(counts) :], strict=True)
        return [
            *map(Partition, columns, groups),
            *(Partition([x.spread.name], own, x) for x, own in pairs),
        ]

    def sizes(self, group: int) -> list[int]:
        """Each arm's rows in a group. Empty for doses and a modifier's values, which have none."""
        known = [self.facts.arm_sizes, *(self.facts.subgroup_sizes or [])]
        return known[group] if group < len(known) and not self.request.has_dose else []

    @property
    def assigned(self) -> Arms:
        """The arms that the propensity score is about: an instrument's, or else the treatment's."""
        return self.facts.first_stage.arms if self.facts.first_stage else self.arms

    @property
    def in_whom(self) -> str:
        """For a plot's title."""
        return " in compliers" if self.request.has_instrument else ""

    @property
    def noun(self) -> str:
        """What the effects compare."""
        return "dose" if self.request.has_dose else "arm"

    def with_size(self, arm: int) -> str:
        """An arm in words, with its number of rows."""
        sizes = self.sizes(0)
        return self.arms.named(arm) + (f" (n = {sizes[arm]:,})" if sizes else "")

    @property
    def outcome_in_words(self) -> str:
        """Its name, or for a censored time such as "time to death"."""
        follow_up = self.facts.follow_up
        return f"time to {follow_up.event}" if follow_up else self.scale.name

    def is_risk(self, estimand: Estimand) -> bool:
        """Whether each arm's value is a probability, as is the mean of zeros and ones."""
        is_flag = self.scale.values.tolist() == [0, 1]
        return estimand.is_probability or (estimand.is_mean and is_flag)

    def binary_event(self, threshold: Label) -> str:
        """What a risk is of, if the outcome has two values and the threshold parts them."""
        scale, is_above = self.scale, self.request.exceedance
        if len(scale.values) > 2 or self.request.is_censored or scale.side(scale.values).any():
            return ""
        if not scale.values[0] <= scale.locate("thresholds", [threshold])[1][0] < scale.values[1]:
            return ""
        value = scale.shown(scale.values).tolist()[is_above]
        is_flag = scale.labels is None and scale.values.tolist() == [0, 1]
        return scale.name if is_flag and is_above else f"{scale.name} = {short(value)}"

    def comparisons(self, estimand: Estimand) -> list[Comparison]:
        """The comparisons by one estimand."""
        return [x for x in self.estimates.comparisons if x.estimand == estimand]

    def comparison_of(self, row: int) -> Comparison:
        """The comparison that holds an effect."""
        return next(x for x in self.estimates.comparisons if row < x.rows.stop)

    def contrast(self, comparison: Comparison) -> str:
        """The two arms in words."""
        return self.arms.contrast(comparison.arm)

    def levels(self, comparison: Comparison) -> list[Label]:
        """The quantile levels or thresholds, as the user knows them."""
        return self.thresholds if comparison.estimand.has_thresholds else comparison.levels.tolist()

    def names(self, comparison: Comparison) -> list[str]:
        """The effects in words, without their arm or group."""
        estimand = comparison.estimand
        if not estimand.has_levels:
            return [estimand.name]
        sign = ">" if estimand.has_thresholds and self.request.exceedance else ""
        return [f"{estimand.name}({sign}{short(level)})" for level in self.levels(comparison)]

    def labels(self) -> list[str]:
        """The label of each effect."""
        labels = []
        for comparison in self.estimates.comparisons:
            arm = f" [{self.contrast(comparison)}]" if self.request.arm_count > 2 else ""
            group = f" | {self.groups[comparison.group]}" if comparison.group else ""
            labels += [name + arm + group for name in self.names(comparison)]
        return labels

    def censored(self) -> Array:
        """For each effect and arm, -1 if it is a quantile at the lower limit, 1 at the upper."""
        values = self.estimates.arm_values
        sides = np.zeros(values.shape, dtype=int)
        for comparison in self.estimates.comparisons:
            if comparison.estimand.is_quantile:
                sides[comparison.rows] = self.scale.side(values[comparison.rows])
        return sides

    def bounds(self) -> list[str]:
        """Whether each estimate is only an "upper" or "lower" bound, or is "undetermined"."""
        treated, control = self.censored().T
        cases = [treated * control > 0, treated < control, treated > control]
        return np.select(cases, ["undetermined", "upper", "lower"], "").tolist()

    def bounded_limits(self, alpha: float) -> Array:
        """Whether each effect's lower and upper limit, (E, 2), would lie further out if known.

        That is so where an arm's own interval reaches a detection limit.
        """
        bounded = np.zeros(self.estimates.arm_values.shape, dtype=bool)
        if self.scale.lower_limit is None and self.scale.upper_limit is None:
            return bounded
        for comparison in (x for x in self.estimates.comparisons if x.estimand.is_quantile):
            for side in (0, 1):
                lower = upper = self.estimates.arm_values[comparison.rows, side]
                if self.inference.has_arm_intervals():
                    _, lower, upper = self.arm_intervals(comparison, side, alpha)
                # A lower quantile lowers the effect in the treated arm, and raises it in the other.
                bounded[comparison.rows, side] |= self.scale.side(lower) < 0
                bounded[comparison.rows, 1 - side] |= self.scale.side(upper) > 0
        return bounded

    def missing_information(self) -> Array:
        """Each effect's fraction of missing information, or NaN without standard errors."""
        errors, inference = self.inference.errors, self.inference
        if errors is None or errors.pooling is None:
            return np.where(np.isnan(inference.bse_on_link_scale), np.nan, 0)
        return missing_information(errors.pooling.shares, inference.effect_df)

    def require_errors(self, asked: str) -> None:
        """Raise if there are no standard errors. ``asked`` is what needs them."""
        if self.facts.cov_type == "none":
            raise InputError(f"{asked} needs standard errors. Fit again without cov_type='none'.")

    def arm_intervals(self, comparison: Comparison, side: int, alpha: float) -> ArmIntervals:
        """The errors and limits of the treated arm's values if ``side`` is 0, or the control's."""
        if not self.inference.has_arm_intervals():
            raise older_file("the errors of the potential outcomes")
        errors, lower, upper = self.inference.arm_intervals(comparison, side, alpha)
        values = self.estimates.arm_values[comparison.rows, side]
        if comparison.estimand.has_horizons:
            lower, upper = np.clip([lower, upper], 0, comparison.levels)
        if comparison.estimand.is_probability and self.request.has_non_compliers:
            lower, upper = np.clip([lower, upper], 0, 1)
        errors = np.where(np.isinf(values) & ~np.isnan(errors), np.inf, errors)
        return ArmIntervals(errors, np.minimum(lower, values), np.maximum(upper, values))

    def _family(self, comparison: Comparison) -> Family:
        if comparison.rows.start not in self._families:
            self._families[comparison.rows.start] = family_of(self.inference, rows_of([comparison]))
        return self._families[comparison.rows.start]

    def intervals(self, alpha: float, simultaneous: bool) -> tuple[Array, Array, Array]:
        """Each effect's lower limit, upper limit and p-value, pointwise or over its comparison."""
        pvalues = self.inference.pvalues.copy()
        lower, upper = np.empty((2, len(pvalues)))
        for comparison in self.estimates.comparisons:
            single, rows = alpha, comparison.rows
            if simultaneous and len(comparison.levels) > 1:
                family = self._family(comparison)
                single, pvalues[rows] = family.single_alpha(alpha), family.adjust(pvalues[rows])
            limits = self.inference.limits(comparison, np.array([single]))
            lower[rows], upper[rows] = limits[0][:, 0], limits[1][:, 0]
        return lower, upper, pvalues
