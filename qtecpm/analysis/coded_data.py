"""A specification's complete rows, as codes and designs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qtecpm import limits
from qtecpm.analysis.doses import at_each_dose
from qtecpm.analysis.instrument import Received, code_compliance, code_instrument, require_binary
from qtecpm.analysis.specification import Specification
from qtecpm.analysis.survival import read_endings
from qtecpm.analysis.transforms import read_transform
from qtecpm.analysis.unchanged import require_unchanged
from qtecpm.argument_types import Label
from qtecpm.data.columns import Column
from qtecpm.data.groups import Arms, check_arms, check_default_control, code_arms, natural_order
from qtecpm.data.outcome import Outcome, code_outcome
from qtecpm.data.scores import code_scores
from qtecpm.data.suspect_values import except_at_limits
from qtecpm.data.uses import Use
from qtecpm.errors import InputError
from qtecpm.formula.design.matrix import Design
from qtecpm.formula.design.rows import CompleteRows, complete_rows
from qtecpm.nuisance.endings import Ending
from qtecpm.nuisance.sample import ArmDesign, Sample
from qtecpm.nuisance.transform import Transform
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.design_matrix import take_rows
from qtecpm.phrases import listing


@dataclass(frozen=True, eq=False)
class CodedData:
    """``sample`` is what the core gets: arrays sorted by outcome. The rest is in the data's order.

    ``order`` sorts the complete rows, with those that lack an outcome last. ``outcome_designs`` has
    one for each outcome model. ``warnings`` are about the data.
    """

    specification: Specification
    rows: CompleteRows
    arms: Arms
    arm_codes: Array
    outcome: Outcome
    order: Array
    transform: Transform
    propensity_design: Design
    outcome_designs: list[Design]
    weight_designs: dict[str, Design]
    sample: Sample
    warnings: list[str]
    # With an instrument, ``arms`` are its values, and this has the treatment.
    received: Received | None = None

    @property
    def as_treated(self) -> "CodedData":
        """With the treatment's values as the arms, as the effects compare them."""
        if not (self.received and self.sample.compliance):
            return self
        sample = replace(self.sample, arms=self.sample.compliance.received)
        return replace(self, arms=self.received.arms, arm_codes=self.received.codes, sample=sample)

    @property
    def further_designs(self) -> list[Design]:
        """Those of all models but the outcome's and the propensity's."""
        return [self.received.design] if self.received else [*self.weight_designs.values()]

    @property
    def index(self) -> pd.Index:
        """The data's labels of the complete rows."""
        return self.specification.source.index[self.rows.keep]

    def sorted(self, columns: Sequence[tuple[str, Column]]) -> list[tuple[str, Column]]:
        """Columns of the data on the rows of ``sample``."""
        rows = np.flatnonzero(self.rows.keep)[self.order]
        return [(name, column.take(rows)) for name, column in columns]

    def covariates(self, designs: Sequence[Design]) -> dict[str, tuple[Column, bool]]:
        """The columns in some designs, except the treatment, and whether each has categories."""
        propensity = self.specification.propensity
        treatment = set(propensity.names_in(propensity.left).values())
        found: dict[str, tuple[Column, bool]] = {}
        for design in designs:
            for alias, column in design.columns.items():
                name = design.formula.aliases.columns[alias]
                if name not in treatment:
                    found.setdefault(name, (column, design.has_categories(alias)))
        return found

    def model_title(self, position: int) -> str:
        """An outcome model in words."""
        if self.specification.pooled:
            return "the outcome model"
        return f"the outcome model for {self.arms.named(position)}"


def code_data(
    spec: Specification,
    transform: object,
    others: Sequence[tuple[str, Column]] = (),
    like: Sequence[Design] = (),
    left_out: Array | None = None,
) -> CodedData:
    """``others``, ``like`` and ``left_out`` are as for ``complete_rows``."""
    of_outcome = [*spec.outcomes, *spec.weight_formulas.values()]
    use = Use.COVARIATE if spec.doses else Use.CATEGORY
    formulas = [(spec.propensity, use), *((f, Use.OUTCOME) for f in of_outcome)]
    event = spec.outcomes[0].event
    formulas += [(event, Use.COVARIATE)] if event else []
    formulas += [(spec.uptake, Use.CATEGORY)] if spec.uptake else []
    rows = complete_rows(
        spec.source,
        formulas,
        spec.weights,
        others,
        needs_outcome=not spec.keeps_missing_outcomes,
        like=like,
        left_out=left_out,
    )
    treatment, response = rows.responses[:2]
    if spec.doses:
        doses, dose_values = spec.doses.learnt_from(treatment, rows.frequencies)
        spec = replace(spec, doses=doses)
        arms, arm_codes = doses.arms, np.zeros(len(dose_values), np.int8)
    elif spec.uptake:
        arms, arm_codes = code_instrument(treatment, spec.propensity.response)
        require_binary("treatment", spec.uptake.response, rows.responses[-1])
        taken = code_arms(rows.responses[-1], spec.uptake.response, spec.control)
    else:
        arms, arm_codes = code_arms(treatment, spec.propensity.response, spec.control)
    endings = None
    if event:
        endings, rows = read_endings(spec.source, spec.outcomes[0], spec.cause, rows)
    outcome = code_outcome(
        response, spec.outcomes[0].response, spec.detection_limit, rows.counts[rows.recorded]
    )
    if endings is not None:
        by_ending = np.argsort(outcome.codes * len(Ending) + endings[outcome.order], kind="stable")
        outcome = replace(outcome, order=outcome.order[by_ending])
    compared = taken[0] if spec.uptake else arms
    warnings = except_at_limits(rows.problems, response, outcome.scale) + check_arms(compared)
    if spec.control is None:
        warnings += check_default_control(compared)

    lost, count = np.flatnonzero(~rows.recorded), int(arm_codes.max()) + 1
    if (size := (count - 1) * len(rows.designs[0].names)) > limits.PROPENSITY_COEFFICIENTS:
        raise InputError(
            f"With {count} arms, the propensity model would have {size:,} coefficients, and the "
            f"limit is {limits.PROPENSITY_COEFFICIENTS:,}. Merge levels or arms."
        )
    order = np.append(np.flatnonzero(rows.recorded)[outcome.order], lost)
    count_before = 1 + len(spec.outcomes)
    propensity_design, *designs = rows.designs[:count_before]
    weight_designs = dict(zip(spec.weight_formulas, rows.designs[count_before:], strict=False))
    propensity_matrix = propensity_design.sort(order, rows.designs)
    dose = None
    if spec.doses:
        dose = spec.doses.for_core(dose_values[order])
        sorted_designs = [at_each_dose(designs[0], spec.doses, dose_values, order)]
    elif spec.pooled:
        sorted_designs = [_in_each_arm(spec, designs[0], arm_codes, order)]
    else:
        chosen = [0] * count if spec.arm_keys is None else _formula_of_each(arms, spec.arm_keys)
        matrices = [design.sort(order, designs) for design in designs]
        sorted_designs = [ArmDesign({arm: matrices[i]}) for arm, i in enumerate(chosen)]
        designs = [designs[i] for i in chosen]

    received = compliance = known = None
    if spec.uptake:
        received, compliance = code_compliance(
            *taken, rows.designs[-1], arm_codes, matrices[0], order, rows.counts
        )
    if spec.scores:
        chances = code_scores(spec.scores, rows.keep, arms, natural_order(treatment, arms))
        known = np.log(chances[1:, order] / chances[0, order])

    checked = read_transform(transform, outcome.scale)
    sample = Sample(
        support=outcome.scale.values,
        transformed=checked.at(outcome.scale.values),
        inverse=checked.inverse,
        codes=np.append(outcome.codes, np.full(len(lost), outcome.codes[-1])),
        recorded=len(outcome.codes),
        arms=arm_codes[order],
        arm_count=count,
        weights=rows.fitting_weights[order],
        propensity_design=propensity_matrix,
        propensity_intercept=propensity_design.has_intercept and known is None,
        known_log_odds=known,
        outcome_designs=sorted_designs,
        weight_designs={
            k: _in_each_arm(spec, x, arm_codes, order) for k, x in weight_designs.items()
        },
        endings=None if endings is None else endings[order],
        frequencies=None if rows.frequencies is None else rows.frequencies[order],
        dose=dose,
        compliance=compliance,
    )
    return CodedData(
        spec,
        rows,
        arms,
        arm_codes,
        outcome,
        order,
        checked,
        propensity_design,
        designs,
        weight_designs,
        sample,
        warnings,
        received,
    )


def along_the_dose(data: CodedData) -> CodedData:
    """The same rows, with a grid of doses for arms."""
    spec, sample, (design,) = data.specification, data.sample, data.outcome_designs
    assert spec.doses is not None and sample.dose is not None
    require_unchanged(design)
    doses, values = spec.doses.for_plot(), sample.dose.values
    at_each = at_each_dose(design, doses, values[np.argsort(data.order)], data.order)
    sample = replace(sample, dose=doses.for_core(values), outcome_designs=[at_each])
    return replace(data, specification=replace(spec, doses=doses), arms=doses.arms, sample=sample)


def _formula_of_each(arms: Arms, keys: list[Label]) -> list[int]:
    """For each arm, the position of its formula."""
    found = [arms.find(key, "formula") for key in keys]
    if sorted(found) != list(range(len(arms.values))):
        raise InputError(
            f"formula has entries for {listing(keys)}, and needs one for each arm of "
            f"{arms.name!r}: {listing(arms.values, 20)}."
        )
    return np.argsort(found).tolist()


def _in_each_arm(spec: Specification, design: Design, arm_codes: Array, order: Array) -> ArmDesign:
    """A design of all arms on the sorted rows, with everyone in each arm in turn."""
    columns, arms = set(design.formula.on_right(spec.propensity)), range(arm_codes.max() + 1)
    if not columns:
        return ArmDesign(dict.fromkeys(arms, design.sort(order)), design.has_intercept)
    matrices = {}
    for arm in arms:
        own = arm_codes == arm
        matrix = design.as_if(int(own.argmax()), columns)
        is_safe = spec.propensity.left.name and design.is_plain
        if not is_safe and (terms := design.changed_terms(matrix[own], own)):
            raise InputError(
                f"{listing(terms)} in {design.formula.argument} depends on {listing(columns)} in a "
                "way that the arm alone does not fix, so the other arms cannot be predicted. Make "
                "the treatment a column of its own, and use it plainly or in interactions."
            )
        matrices[arm] = take_rows(matrix, order)
    return ArmDesign(matrices, design.has_intercept)
