"""Problems with an instrument: a weak first stage, small cells, and curves that fall."""

from dataclasses import replace

import numpy as np

from qtecpm.analysis.cells import cell_name, outcome_view
from qtecpm.analysis.checks import study, working_models
from qtecpm.analysis.checks.arms import ArmChecks
from qtecpm.analysis.instrument import FirstStage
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


class InstrumentChecks(ArmChecks):
    """The checks of arms apply to the instrument's values."""

    def of_rows(self, subgroups: Array, count: int) -> list[str]:
        treated = study.check_groups(self.data.as_treated, self.groups[: count + 1], subgroups)
        return super().of_rows(subgroups, count) or treated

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
        assert self.data.received is not None
        data, cells, request = outcome_view(self.data, models, self.request)
        notes = ArmChecks.notes(replace(self, data=data, request=request), cells)
        for model, small in self.data.received.small_for.items():
            if small and request.modelled_arms:
                named = in_prose(f"({cell_name(self.data, *divmod(x, 2))})" for x in small)
                notes.append(
                    f"Few rows have {named}, so the {model} model has no covariates there."
                )
        return notes

    def first_stage(self, counterfactuals: Counterfactuals) -> FirstStage:
        each = [first_stage(treated, self.sampling) for _, treated in counterfactuals.by_group]
        changes, errors = np.transpose(each).tolist()
        return FirstStage(self.data.arms.name, self.data.arms.labels, changes, errors)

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
        if (opposed := np.sign(stage.changes) != np.sign(stage.changes[0])).any():
            problems.append(
                f"{stage.name!r} moves the uptake the other way within "
                f"{listing(np.array(self.groups)[opposed], quote=False)}, so monotonicity fails, "
                "and the overall effects describe no one. Report the subgroups alone."
            )
        return problems

    def of_overlap(self, counterfactuals: Counterfactuals) -> list[str]:
        return super().of_overlap(counterfactuals) + self._of_falls(counterfactuals)

    def _of_falls(self, counterfactuals: Counterfactuals) -> list[str]:
        scale, found = self.data.outcome.scale, []
        for arm in filter(may_fall, counterfactuals.overall):
            if (fall := clearest_fall(arm, self.sampling)).pvalue < _FALSE_ALARM:
                ends = scale.shown(scale.values[[fall.start + 1, fall.end]]).tolist()
                low, high = (f"{x:.4g}" if isinstance(x, float) else short(x) for x in ends)
                found.append(
                    f"with {self.data.as_treated.arms.named(arm.weights.arm)} falls by "
                    f"{fall.size:.2f} over {scale.name!r} from {low} to {high}"
                )
        if not found:
            return []
        return [
            f"The compliers' curve {in_prose(found)} (p < {_FALSE_ALARM}). A distribution cannot "
            "fall, so this is evidence against the instrument's independence, exclusion or "
            "monotonicity. See diagnostics()."
        ]
