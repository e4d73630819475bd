"""The facts at the head of a result's summary."""

import numpy as np

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.effects.populations import OVERLAP
from qtecpm.inference.bootstrap.intervals import Bootstrap
from qtecpm.inference.cov_types import COV_TYPES
from qtecpm.nuisance.outcome_model import Comparator
from qtecpm.nuisance.working import OUTCOME_MODELS
from qtecpm.report.document import Head
from qtecpm.report.summary.compliers import first_stage_facts
from qtecpm.report.summary.survival import follow_up_facts


def _outcome_model(table: EffectTable) -> list[tuple[str, str]]:
    facts = table.facts
    kind = OUTCOME_MODELS[facts.outcome_model]
    fitted = "per cell" if facts.first_stage else "pooled" if facts.pooled else "per arm"
    lines = [("Outcome model", f"{kind.title}, {fitted}")]
    if issubclass(kind, Comparator):
        lines.append(("Scale", facts.transform or "original"))
    else:
        lines.append(("Link", facts.link))
    if table.request.estimator.models_outcome:
        return lines
    return [(name, "not used") for name, _ in lines]


def _formulas(table: EffectTable) -> list[tuple[str, str]]:
    used = {"Propensity": table.request.uses_propensity, "Observed": table.request.uses_dropout}
    if table.request.has_instrument:
        used = {
            "Instrument": used["Propensity"],
            "Propensity": table.request.estimator.models_outcome,
        }
    used["Censoring"] = table.request.estimator.weighs and bool(table.request.censored_arms)
    return [
        (name, text if used.get(name, True) else f"{text} (not used)")
        for name, text in table.facts.formulas
    ]


def _learners(table: EffectTable) -> list[tuple[str, str]]:
    facts, lines = table.facts, []
    used = table.request.estimator.models_outcome, table.request.uses_propensity
    for role, names, is_used in zip(("outcome", "propensity"), facts.learners, used, strict=True):
        if names:
            lines.append(f"{role}: {', '.join(names)}{'' if is_used else ' (not used)'}")
    if not lines:
        return []
    repeats = f", {facts.repeats:,} repeats" if facts.repeats > 1 else ""
    return [
        ("Learners", "; ".join(lines)),
        ("Folds", f"{facts.folds:,} (seed {facts.fold_seed}{repeats})"),
    ]


def population_name(table: EffectTable) -> str:
    target = table.request.target
    if table.request.has_instrument:
        return "compliers"
    if target is None:
        return "everyone not left out" if table.facts.left_out else "everyone"
    return "overlap" if target == OVERLAP else table.arms.named(target)


def missing_by_arm(table: EffectTable) -> list[tuple[int, str]]:
    """How many outcomes each arm lacks, with the control last."""
    counts = table.facts.missing_outcomes
    return [(counts[arm], table.arms.named(arm)) for arm in [*range(1, len(counts)), 0]]


def sampling_facts(table: EffectTable) -> list[tuple[str, str]]:
    facts, lines = table.facts, []
    if facts.cluster_count:
        lines.append(("Clusters", f"{facts.cluster_count:,} ({facts.cluster_name})"))
    if facts.strata_count:
        lines.append(("Strata", f"{facts.strata_count:,} ({facts.strata_name})"))
        lines.append(("Design df", f"{table.inference.df:,.0f}"))
    return lines


def summary_head(table: EffectTable, alpha: float) -> Head:
    """What was estimated, from what, and how."""
    facts, request, inference = table.facts, table.request, table.inference
    method, errors = request.estimator.title, COV_TYPES[facts.cov_type].title
    arms = [*map(table.with_size, range(request.arm_count))]
    lines = [
        ("Outcome", table.scale.name),
        ("Method", f"{method}, interpolated" if request.interpolate else method),
        ("Treated", ", ".join(arms[1:])),
        ("Control", arms[0]),
        ("Observations", f"{sum(facts.arm_sizes):,}"),
        ("Rows dropped", f"{facts.dropped:,}"),
        *_outcome_model(table),
        ("Std. errors", f"{errors}, small-sample" if inference.small_sample.any() else errors),
        ("Population", population_name(table)),
    ]
    lines += follow_up_facts(table) + first_stage_facts(table, alpha)
    if facts.imputations:
        lines.append(("Imputations", f"{facts.imputations:,}"))
    if facts.missing_outcomes:
        by_arm = (f"{count:,} with {arm}" for count, arm in missing_by_arm(table))
        lines.append(("Outcome missing", ", ".join(by_arm)))
    if facts.weights:
        lines.append(("Weights", facts.weights))
    if facts.freq_weights:
        lines.append(("Frequency weights", facts.freq_weights))
    if np.isfinite(inference.df):
        lines += sampling_facts(table)
    if isinstance(inference, Bootstrap):
        failed = facts.reps - len(inference.replicates)
        lines += [("Replicates", f"{facts.reps:,} ({failed:,} failed)"), ("Seed", str(facts.seed))]
    elif facts.reps:
        each = " in each" if facts.imputations else ""
        lines += [("Replicates", f"{facts.reps:,}{each}"), ("Seed", str(facts.seed))]
    if request.clip:
        lines.append(("Rows clipped", f"{facts.clipped:,} (at {request.clip:g})"))
    return Head("Distributional Treatment Effects", lines + _formulas(table) + _learners(table))
