"""Problems with an instrument: a weak first stage, small cells, and curves that fall."""

from dataclasses import replace

import numpy as np

from qtecpm.analysis.cells import cell_name, outcome_view
from qtecpm.analysis.checks import study, working_models
from qtecpm.analysis.checks.arms import ArmChecks
from qtecpm.analysis.instrument import FirstStage
from qtecpm.effects.comparisons import comparisons_of
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.errors import EstimationError
from qtecpm.inference.compliers import clearest_fall, first_stage, may_fall
from qtecpm.nuisance.instrument import InstrumentModels
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.newton import Stop
from qtecpm.phrases import in_prose, listing, short

# Staiger and Stock's (1997) rule for the first stage's F.
_WEAK = 10
_FALSE_ALARM = 0.01
# In probability. Noise alone seldom needs so large a repair with 3,000 rows and 25% compliers.
_LARGE_REPAIR = 0.15


class InstrumentChecks(ArmChecks):
    """The checks of arms apply to the instrument's values."""

    def of_rows(self, subgroups: Array, count: int) -> list[str]:
        treated = study.check_groups(self.data.as_treated, self.groups[: count + 1], subgroups)
        problems = super().of_rows(subgroups, count) or treated
        if (name := self.data.arms.name) == self.data.as_treated.arms.name:
            problems.append(
                f"The instrument {name!r} is the treatment itself, so it removes no confounding. "
                "Put the assignment on the left of instrument."
            )
        return problems

    def of_outcome_models(self, models: WorkingModels) -> list[str]:
        """A cell need not have every level, as its model counts only as far as people enter it."""
        assert isinstance(models, InstrumentModels) and self.data.received is not None
        data, cells, request = outcome_view(self.data, models, self.request)
        small, problems = self.data.received.small_for["outcome"], []
        for cell in request.modelled_arms:
            z, treatment = models.cells[cell]
            if 2 * z + treatment not in small and cells.sample.count(cells.sample.arms == cell) > 1:
                problems += working_models.outcome_model_problems(data, cells, cell, self._in_sites)
        problems += [
            f"Fitting the uptake model for {self.data.arms.named(z)} did not converge, and its "
            "estimates are unreliable. Simplify propensity."
            for z, uptake in enumerate(models.uptake)
            if uptake.fit and uptake.fit.stop is Stop.UNFINISHED and request.modelled_arms
        ]
        return problems + ([self.sites.kept()] if self._sites_separate(models) else [])

    def notes(self, models: WorkingModels) -> list[str]:
        data, cells, request = outcome_view(self.data, models, self.request)
        notes = ArmChecks.notes(replace(self, data=data, request=request), cells)
        return notes + self._on_small_cells()

    def _on_small_cells(self) -> list[str]:
        assert self.data.received is not None
        notes = []
        for model, small in self.data.received.small_for.items():
            if small and self.request.modelled_arms:
                named = in_prose(f"({cell_name(self.data, *divmod(x, 2))})" for x in small)
                notes.append(
                    f"Few rows have {named}, so the {model} model has no covariates there."
                )
        return notes

    def first_stage(self, counterfactuals: Counterfactuals) -> FirstStage:
        each = [first_stage(treated, self.sampling) for _, treated in counterfactuals.by_group]
        changes, errors = np.transpose(each).tolist()
        arms = self.data.arms
        named = [*map(arms.named, (0, 1))]
        return FirstStage(arms.name, arms.labels, named, changes, errors, self._on_small_cells())

    def _described(self, stage: FirstStage, groups: list[int]) -> str:
        def one(group: int) -> str:
            share, lower, upper = stage.share(group, df=self.sampling.df)
            where = f" within {self.groups[group]}" if group else ""
            interval = f"95% CI {lower:.1%} to {upper:.1%}"
            return f"{share:.1%}{where} ({interval}, F = {stage.strength(group):.1f})"

        return (
            f"The instrument {stage.name!r} is weak: in the first stage, its share of compliers is "
            + listing(map(one, groups), 3, quote=False)
        )

    def of_first_stage(self, stage: FirstStage | None) -> list[str]:
        assert stage is not None
        groups = range(len(self.groups))
        if none := [x for x in groups if stage.share(x, df=self.sampling.df)[1] <= 0]:
            way_out = (
                "Merge subgroups, or leave them out"
                if none[0]
                else "Estimate the effect of the instrument itself"
            )
            raise EstimationError(
                f"{self._described(stage, none)}. That cannot be told from zero, so the effects on "
                f"compliers could be anything. {way_out}."
            )
        problems = []
        if weak := [x for x in groups if stage.strength(x) < _WEAK]:
            problems.append(
                f"{self._described(stage, weak)}. With F under {_WEAK}, estimates may be biased "
                "and intervals too narrow. Report the effect of the instrument itself too."
            )
        opposed = [x for x in groups if stage.changes[x] * stage.changes[0] < 0 and x not in weak]
        if opposed:
            problems.append(
                f"{stage.name!r} moves the uptake the other way within "
                f"{listing(np.array(self.groups)[opposed], quote=False)}, against monotonicity, "
                "so the overall effects may describe no one. Report the subgroups alone."
            )
        return problems

    def of_overlap(self, counterfactuals: Counterfactuals) -> list[str]:
        problems = self._of_falls(counterfactuals) or self._of_repairs(counterfactuals)
        return super().of_overlap(counterfactuals) + problems

    def _of_repairs(self, counterfactuals: Counterfactuals) -> list[str]:
        """Means are read before the repair, and so are safe from it."""
        if all(x.estimand.is_expectation for x in comparisons_of(self.request)):
            return []
        moved = {
            group: max(np.abs(arm.curve.cdf - arm.unrepaired).max() for arm in arms)
            for group, arms in zip(self.groups, counterfactuals.by_group, strict=True)
        }
        if not (groups := [group for group in moved if moved[group] > _LARGE_REPAIR]):
            return []
        where = f" within {listing(groups, 4, quote=False)}" * (groups != ["overall"])
        return [
            f"A compliers' curve{where} had to be moved by up to {max(moved.values()):.2f} to make "
            "it a distribution. Too few rows or too weak an instrument leave its shape unclear, so "
            "effects other than means may be biased. Report the mean effect, with ate=True."
        ]

    def _of_falls(self, counterfactuals: Counterfactuals) -> list[str]:
        scale, found = self.data.outcome.scale, []
        for arm in filter(may_fall, counterfactuals.overall):
            if (fall := clearest_fall(arm, self.sampling)).pvalue < _FALSE_ALARM:
                ends = scale.shown(scale.values[[fall.start + 1, fall.end]]).tolist()
                low, high = (f"{x:.4g}" if isinstance(x, float) else short(x) for x in ends)
                span = f"at {low}" if low == high else f"from {low} to {high}"
                found.append(
                    f"with {self.data.as_treated.arms.named(arm.weights.arm)} falls by "
                    f"{fall.size:.2f} where {scale.name!r} is {span}"
                )
        if not found:
            return []
        return [
            f"The compliers' curve {in_prose(found)} (p < {_FALSE_ALARM}). A distribution cannot "
            "fall, so this is evidence against the instrument's independence, exclusion or "
            "monotonicity. See diagnostics()."
        ]
