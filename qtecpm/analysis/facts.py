"""How an analysis was set up, as its summary tells it."""

from collections import Counter
from dataclasses import dataclass

from qtecpm.analysis.coded_data import CodedData
from qtecpm.analysis.continuous import Spread
from qtecpm.analysis.cross_fitted import LEARNER
from qtecpm.analysis.event_counts import count_events
from qtecpm.analysis.follow_up import FollowUp, describe_follow_up
from qtecpm.analysis.instrument import FirstStage
from qtecpm.analysis.modifiers import ModifierFacts
from qtecpm.analysis.options import FitOptions
from qtecpm.data.groups import Subgroups, natural_order
from qtecpm.effects.comparisons import comparisons_of
from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.request import Request
from qtecpm.inference.sampling import Sampling
from qtecpm.learners.base import names_of
from qtecpm.numerics.repeated import tally
from qtecpm.phrases import short
from qtecpm.version import __version__


@dataclass(frozen=True)
class Balanced:
    """The groups of rows that the weights balance, if those are not the arms that are compared."""

    variable: str
    names: list[str]
    sizes: list[int]


@dataclass(frozen=True)
class AnalysisFacts:
    """``formulas`` pairs each one's heading with its text. ``problems`` are the warnings.

    ``subgroup_sizes`` has each subgroup's ``arm_sizes``. ``covariates`` names the columns in the
    outcome models, in the propensity and in any other models. Files of format 1 have None for
    both, and no ``by``. If ``subgroups`` gave those columns, ``uncrossed`` counts each one's
    subgroups. ``missing_outcomes`` counts each arm's, and is empty without ``observed``.
    ``imputations`` is zero for one data set. With several, counts of rows are rounded means.
    ``scores`` names any known propensities. ``learners`` names the outcome's and the propensity's.
    With a ``dose``, the sizes have one entry, for all its values.
    """

    formulas: list[tuple[str, str]]
    outcome_model: str
    link: str
    pooled: bool
    transform: str
    weights: str
    freq_weights: str
    arm_sizes: list[int]
    subgroup_sizes: list[list[int]] | None
    covariates: list[list[str]] | None
    by: list[str]
    uncrossed: list[int]
    missing_outcomes: list[int]
    imputations: int
    scores: str
    learners: list[list[str]]
    folds: int
    repeats: int
    fold_seed: int
    dropped: int
    # Those of them in sites that lack an arm.
    left_out: int
    outside_subset: int
    cov_type: str
    cluster_name: str
    cluster_count: int
    strata_name: str
    strata_count: int
    reps: int
    seed: int
    clipped: int
    follow_up: FollowUp | None
    dose: Spread | None
    along: list[ModifierFacts]
    first_stage: FirstStage | None
    balanced: Balanced | None
    # The arms as their values sort, or as doses were listed, and whether that order has a meaning.
    arm_order: list[int]
    are_ordered: bool
    # Each formula's terms with their numbers of columns, and ``count_events``. Older files lack
    # both.
    terms: list[list[tuple[str, int]]] | None
    events: list[list[int]] | None
    # The names of all the data's columns, and the release that made the fit.
    columns: list[str]
    version: str
    notes: list[str]
    problems: list[str]


def _formulas(data: CodedData) -> list[tuple[str, str]]:
    spec = data.specification
    texts = [spec.outcomes[0].text]
    if spec.arm_keys is not None:
        designs = enumerate(data.outcome_designs)
        texts = [f"{data.arms.named(arm)}: {design.formula.text}" for arm, design in designs]
    propensity = f"known ({spec.scores.name})" if spec.scores else spec.propensity.text
    others = [(name.capitalize(), x.text) for name, x in spec.weight_formulas.items()]
    if spec.uptake:
        name = f"{spec.propensity.response}, " if spec.scores else ""
        propensity, others = spec.uptake.text, [("Instrument", name + propensity)]
    return [*(("Formula", text) for text in texts), ("Propensity", propensity), *others]


def _terms(data: CodedData) -> list[list[tuple[str, int]]]:
    """In the order of ``_formulas``."""
    outcomes = data.outcome_designs[: None if data.specification.arm_keys else 1]
    others = [data.propensity_design, *data.further_designs][:: -1 if data.received else 1]
    return [
        [*Counter(x for x in design.terms if not x.startswith(f"{LEARNER}(")).items()]
        for design in (*outcomes, *others)
    ]


def _on_binary_outcome(data: CodedData, request: Request) -> list[str]:
    scale = data.outcome.scale
    if (
        len(scale.values) > 2
        or request.is_censored
        or len(request.thresholds)
        or not len(request.quantiles)
    ):
        return []
    low, high = scale.shown(scale.values).tolist()
    low = short(low) if scale.labels is None else repr(low)
    return [
        f"{scale.name!r} is binary, so its quantiles say little. For the difference in the risk of "
        f"{short(high)}, call fit([], thresholds={low}, exceedance=True)."
    ]


def _missing_outcomes(data: CodedData) -> list[int]:
    if not data.specification.keeps_missing_outcomes:
        return []
    lost = ~data.rows.recorded
    return tally(data.arm_codes[lost], data.rows.counts[lost], data.sample.arm_count).tolist()


def _on_missing_values(data: CodedData) -> list[str]:
    imputations = "multiple imputations as a list in data."
    if data.specification.keeps_missing_outcomes or data.sample.endings is not None:
        return data.rows.on_many_dropped(f"To keep them, pass {imputations}")
    return data.rows.on_many_dropped(
        f"To keep them, pass observed='~ ...' for missing outcomes, or {imputations}"
    )


def _rows_clipped(counterfactuals: Counterfactuals) -> int:
    """How many rows have a weight that ``clip`` lowered."""
    used = [arm.weights for arm in counterfactuals.overall if arm.weighs]
    used = used[: counterfactuals.models.sample.arm_count]
    return sum(weights.count(weights.capped & weights.seen) for weights in used)


def _balanced(data: CodedData) -> Balanced | None:
    doses, sample = data.specification.doses, data.sample
    if data.received:
        sizes = tally(sample.arms, sample.counts)
        return Balanced(data.arms.name, [*map(data.arms.named, (0, 1))], sizes.tolist())
    if not (doses and doses.variable and sample.dose):
        return None
    names = doses.variable.band_names()
    sizes = tally(doses.variable.bands(sample.dose.values), sample.counts, len(names))
    return Balanced(doses.name, names, sizes.tolist())


def _arm_order(data: CodedData) -> list[int]:
    if doses := data.specification.doses:
        return [doses.points.tolist().index(x) for x in doses.listed.tolist()]
    return natural_order(data.rows.responses[-1 if data.received else 0], data.as_treated.arms)


def gather_facts(
    data: CodedData,
    options: FitOptions,
    counterfactuals: Counterfactuals,
    subgroups: Subgroups,
    sampling: Sampling,
    more_notes: list[str],
    first_stage: FirstStage | None,
) -> AnalysisFacts:
    """All but the problems."""
    spec, source, bootstrap = (
        data.specification,
        data.specification.source,
        options.errors.bootstrap,
    )
    sizes, learners, columns = sampling.stratum_sizes, spec.learners, options.sampling
    units = sampling.units if sizes is None else int(sizes.sum())
    on_columns = [column.note for _, column in options.columns if column.note]
    return AnalysisFacts(
        formulas=_formulas(data),
        outcome_model=spec.outcome_model,
        link=spec.link,
        pooled=spec.pooled,
        transform=spec.transform_name,
        weights=spec.weights[0] if spec.weights else "",
        freq_weights=source.frequencies.name if source.frequencies else "",
        arm_sizes=tally(data.as_treated.arm_codes, data.rows.counts).tolist(),
        subgroup_sizes=[
            [x.weights.count(x.weights.in_arm) for x in arms[: data.sample.arm_count]]
            for arms in counterfactuals.by_group[1 : len(subgroups.labels) + 1]
        ],
        covariates=[
            [*data.covariates(data.outcome_designs)],
            [*data.covariates([data.propensity_design])],
            [*data.covariates(data.further_designs)],
        ],
        by=[name for name, _ in options.by],
        uncrossed=subgroups.counts if any(x.argument != "by" for _, x in options.by) else [],
        missing_outcomes=_missing_outcomes(data),
        imputations=0,
        scores=spec.scores.name if spec.scores else "",
        learners=[names_of(learners.outcome), names_of(learners.propensity)]
        if learners
        else [[], []],
        folds=learners.folds if learners else 0,
        repeats=learners.repeats if learners else 0,
        fold_seed=learners.seed if learners else 0,
        dropped=data.rows.dropped,
        left_out=data.rows.left_out,
        outside_subset=max(int(source.whole().counts.sum() - source.counts.sum()), 0),
        cov_type=options.errors.cov_type,
        cluster_name=columns.clusters[0] if columns.clusters else "",
        cluster_count=units if columns.clusters else 0,
        strata_name=columns.strata[0] if columns.strata else "",
        strata_count=0 if sizes is None else len(sizes),
        reps=bootstrap.reps if bootstrap else 0,
        seed=bootstrap.seed if bootstrap else 0,
        clipped=_rows_clipped(counterfactuals),
        follow_up=describe_follow_up(data, counterfactuals),
        dose=spec.doses.variable.spread if spec.doses and spec.doses.variable else None,
        along=[x.facts for x in options.along],
        first_stage=first_stage,
        balanced=_balanced(data),
        arm_order=_arm_order(data),
        are_ordered=bool(getattr(data.rows.responses[0].values, "ordered", False)),
        terms=_terms(data),
        events=None
        if options.on_grid
        else count_events(counterfactuals, comparisons_of(counterfactuals.request)),
        columns=[] if options.on_grid else [*map(str, spec.source.frame.columns)],
        version=__version__,
        notes=[
            *dict.fromkeys(
                [*data.outcome.notes, *data.rows.notes, *_on_missing_values(data), *on_columns]
            ),
            *_on_binary_outcome(data, counterfactuals.request),
            *more_notes,
        ],
        problems=[],
    )
