"""Running one analysis: checks, estimates and inference."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qtecpm.analysis import checks
from qtecpm.analysis.record import Description, Record
from qtecpm.analysis.study import Study
from qtecpm.effects.estimation import Estimator
from qtecpm.effects.request import Request
from qtecpm.inference.analytic import Analytic
from qtecpm.inference.base import Inference
from qtecpm.inference.bootstrap import Settings, bootstrap, failures_in_words
from qtecpm.inference.cov_types import COV_TYPES
from qtecpm.inference.sandwich import Sandwich
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing

_GRID = np.arange(1, 20) / 20


@dataclass(frozen=True)
class Run:
    """One call of ``fit``. ``subgroups`` and ``clusters`` are codes for the sorted rows."""

    study: Study
    request: Request
    thresholds: list[Any]
    groups: list[str]
    subgroups: Array | None
    cov_type: str
    clusters: Array | None
    cluster_name: str
    settings: Settings | None
    transform: str
    notes: list[str]
    doubts: list[str]

    @cached_property
    def estimator(self) -> Estimator:
        """The weights and curves of every arm and group."""
        return Estimator(self.study.models, self.request, self.subgroups)

    @cached_property
    def record(self) -> Record:
        """Check the study, then estimate."""
        study, request = self.study, self.request
        problems = list(self.doubts)
        problems += checks.check_groups(study, self.groups, self.subgroups)
        problems += checks.check_propensity(study)
        problems += checks.check_outcome_models(study, request)
        problems += checks.check_overlap(study, self.estimator)
        problems += checks.check_tails(study, self.estimator, self.groups)
        problems += checks.check_clusters(study, self.clusters)
        notes = list(dict.fromkeys([*study.outcome.notes, *study.rows.notes, *self.notes]))
        inference = self._infer(notes, problems)
        description = self._describe(notes, problems)
        record = Record(
            description, study.outcome.scale, study.arms, self.groups, self.thresholds, inference
        )
        unsolved = [record.labels[i] for i in np.flatnonzero(~record.estimates.solved)]
        if unsolved:
            problems.append(
                f"TMLE stopped without solving its equation for {listing(unsolved, quote=False)}. "
                "Those estimates are not doubly robust: use method='aipw'."
            )
        return record

    def _infer(self, notes: list[str], problems: list[str]) -> Inference:
        estimates, recipe = self.estimator.estimates, COV_TYPES[self.cov_type].recipe
        if recipe:
            return Analytic(estimates, Sandwich(self.estimator, recipe, self.clusters).errors())
        if not self.settings:
            return Inference(estimates)
        inference, failures = bootstrap(self.estimator, self.clusters, self.settings)
        if failures.total() > 0.01 * self.settings.reps:
            advice = "Intervals use the rest, and may be too narrow. Simplify models or subgroups."
            problems.append(f"{failures_in_words(failures, self.settings.reps)} {advice}")
        elif failures:
            notes.append(failures_in_words(failures, self.settings.reps))
        return inference

    def _describe(self, notes: list[str], problems: list[str]) -> Description:
        study, spec = self.study, self.study.spec
        formulas = [("Formula", spec.outcomes[0].text)]
        if spec.arm_keys is not None:
            texts = (design.formula.text for design in study.designs)
            formulas = [
                ("Formula", f"{study.arms.named(a)}: {text}") for a, text in enumerate(texts)
            ]
        return Description(
            formulas=[*formulas, ("Propensity", spec.propensity.text)],
            outcome_model=spec.outcome_model,
            link=spec.link,
            pooled=spec.pooled,
            transform=self.transform,
            weights=spec.weights[0] if spec.weights else "",
            arm_sizes=np.bincount(study.arm_codes).tolist(),
            dropped=study.rows.dropped,
            cov_type=self.cov_type,
            cluster_name=self.cluster_name,
            reps=self.settings.reps if self.settings else 0,
            seed=self.settings.seed if self.settings else 0,
            clipped=checks.rows_clipped(self.estimator),
            notes=notes,
            problems=problems,
        )

    def on_grid(self, estimand: str) -> "Run":
        """The same analysis for a whole curve of QTE or of PTE, on a grid that suits the data."""
        none = np.zeros(0)
        request = replace(self.request, quantiles=_GRID, thresholds=none, ate=False, win=False)
        if estimand == "QTE":
            # The paper's sandwiches need a density, which may not exist all along the grid.
            cov_type = "sandwich" if self.cov_type.startswith("sandwich") else self.cov_type
            return replace(self, request=request, thresholds=[], cov_type=cov_type)
        sample, scale = self.study.sample, self.study.outcome.scale
        places = np.arange(len(sample.support) - 1)
        if len(places) > 40:
            # Evenly spaced among the rows that are in neither end value, where masses usually are.
            inner = sample.codes[sample.ties[0] : -sample.ties[-1]]
            places = np.unique(inner[(np.linspace(0.025, 0.975, 39) * len(inner)).astype(int)])
            places = np.append(0, places) if sample.ties[0] > 0.025 * len(sample.codes) else places
        points = sample.support[places]
        request = replace(request, quantiles=none, thresholds=points)
        return replace(self, request=request, thresholds=scale.shown(points).tolist())
