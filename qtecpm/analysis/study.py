"""A specification on one set of complete rows, with its working models."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qtecpm.analysis.specification import Specification, read_transform
from qtecpm.data.columns import Column
from qtecpm.data.doubts import except_at_limits
from qtecpm.data.groups import code_arms, doubt_default_control
from qtecpm.data.outcome import code_outcome
from qtecpm.data.uses import Use
from qtecpm.errors import InputError
from qtecpm.formula.design import Design
from qtecpm.formula.rows import complete_rows
from qtecpm.nuisance.sample import OutcomeDesign, Sample
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array
from qtecpm.ordinal.fitted import trouble
from qtecpm.ordinal.links import LINKS
from qtecpm.phrases import listing
from qtecpm.results.cpm import Context
from qtecpm.results.propensity import PropensityResults
from qtecpm.results.regression import RegressionResults


class Study:
    """``others`` are further columns that the rows must have, such as those of ``by``.

    ``designs`` has one design for each outcome model. Like ``arm_codes`` they are in the data's
    order, while ``sample`` is sorted by outcome. ``doubts`` are the warnings about the data.
    """

    def __init__(
        self, spec: Specification, transform: Any, others: Sequence[tuple[str, Column]] = ()
    ) -> None:
        self.spec = spec
        formulas = [(spec.propensity, Use.CATEGORY), *((f, Use.OUTCOME) for f in spec.outcomes)]
        self.rows = rows = complete_rows(spec.source, formulas, spec.weights, others)
        self.arms, self.arm_codes = code_arms(
            rows.responses[0], spec.propensity.response, spec.control
        )
        self.outcome = code_outcome(
            rows.responses[1], spec.outcomes[0].response, spec.detection_limit
        )
        self.doubts = except_at_limits(rows.problems, rows.responses[1], self.outcome.scale)
        if spec.control is None:
            self.doubts += doubt_default_control(self.arms)
        self.propensity_design, *designs = rows.designs
        order, count = self.outcome.order, len(self.arms.values)
        if spec.pooled:
            self.designs = designs
            as_if = enumerate(self._counterfactuals(designs[0]))
            outcome_designs = [OutcomeDesign({arm: x.take(order, axis=0) for arm, x in as_if})]
        else:
            chosen = [0] * count if spec.arm_keys is None else self._match(spec.arm_keys)
            self.designs = [designs[i] for i in chosen]
            matrices = [design.matrix.take(order, axis=0) for design in designs]
            outcome_designs = [OutcomeDesign({arm: matrices[i]}) for arm, i in enumerate(chosen)]
        self.transform = read_transform(transform, self.outcome.scale)
        self.sample = Sample(
            support=self.outcome.scale.values,
            transformed=self.transform.at(self.outcome.scale.values),
            inverse=self.transform.inverse,
            codes=self.outcome.codes,
            arms=self.arm_codes[order],
            arm_count=count,
            weights=np.ones(len(order)) if rows.weights is None else rows.weights[order],
            propensity_design=self.propensity_design.matrix.take(order, axis=0),
            propensity_intercept=self.propensity_design.has_intercept,
            outcome_designs=outcome_designs,
        )
        self.models = WorkingModels(self.sample, spec.outcome_model, LINKS[spec.link])

    def narrowed(self, others: Sequence[tuple[str, Column]]) -> "Study":
        """The study on those of its rows that also have ``others``."""
        return Study(self.spec, self.transform, others)

    def sorted(self, columns: Sequence[tuple[str, Column]]) -> list[tuple[str, Column]]:
        """Columns of the data on the rows of ``sample``."""
        rows = np.flatnonzero(self.rows.keep)[self.outcome.order]
        return [(name, column.take(rows)) for name, column in columns]

    def _match(self, keys: list[Any]) -> list[int]:
        """For each arm, the position of its formula."""
        found = [self.arms.find(key, "formula") for key in keys]
        if sorted(found) != list(range(len(self.arms.values))):
            raise InputError(
                f"formula has entries for {listing(keys)}, and needs one for each arm of "
                f"{self.arms.name!r}: {listing(self.arms.values, 20)}."
            )
        return np.argsort(found).tolist()

    def _counterfactuals(self, design: Design) -> list[Array]:
        """The pooled design with everyone in each arm in turn."""
        columns = set(design.formula.on_right(self.spec.propensity))
        matrices = []
        for arm in range(len(self.arms.values)):
            own = self.arm_codes == arm
            matrices.append(design.as_if(int(own.argmax()), columns))
            if self.spec.propensity.left.name and design.is_plain:
                continue
            terms = design.changed_terms(matrices[-1][own], own)
            if terms:
                raise InputError(
                    f"{listing(terms)} in formula depends on {listing(columns)} in a way that the "
                    "arm alone does not fix, so the other arms cannot be predicted. Make the "
                    "treatment a column of its own, and use it plainly or in interactions."
                )
        return matrices

    def model_title(self, position: int) -> str:
        """An outcome model in words."""
        arm = "" if self.spec.pooled else f" for {self.arms.named(position)}"
        return f"the outcome model{arm}"

    def outcome_problems(self, position: int) -> list[str]:
        """Warnings about one outcome model's fit."""
        names = self.designs[position].names
        return self.models.outcome(position).problems(self.model_title(position), names)

    def propensity_problems(self) -> list[str]:
        """Warnings about the propensity's fit."""
        fit = self.models.propensity
        slopes = fit.last_step[:, int(fit.has_intercept) :].T
        return trouble(
            "the propensity model", fit.stop, fit.basis, slopes, self.propensity_design.names
        )

    @cached_property
    def propensity_results(self) -> RegressionResults:
        """The fitted propensity as users see it."""
        return PropensityResults(
            self.models.propensity,
            self.propensity_design,
            self.arms,
            self.spec.source.index[self.rows.keep],
            self.spec.weights is not None,
            self.propensity_problems(),
        )

    @cached_property
    def outcome_results(self) -> dict[Any, RegressionResults]:
        """The fitted outcome models as users see them, by arm or as "pooled"."""
        results, index = {}, self.spec.source.index[self.rows.keep]
        for position, design in enumerate(self.designs):
            pooled = self.spec.pooled
            rows = np.flatnonzero(pooled | (self.arm_codes == position))
            facts = [
                ("Arm", "all" if pooled else self.arms.named(position)),
                ("Formula", design.formula.text),
            ]
            weighted, notes = self.spec.weights is not None, self.outcome_problems(position)
            context = Context(self.outcome.scale, design, rows, index[rows], weighted, facts, notes)
            key = "pooled" if pooled else self.arms.values[position]
            results[key] = self.models.outcome(position).results(context)
        return results
