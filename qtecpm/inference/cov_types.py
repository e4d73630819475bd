"""The kinds of standard error, and the estimators for which each is valid."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

from qtecpm.effects.counterfactuals import Counterfactuals
from qtecpm.effects.estimates import Estimates
from qtecpm.effects.methods import METHODS
from qtecpm.inference.allowances import Allowances, SmallSampleRule, decide_allowances
from qtecpm.inference.analytic import Analytic
from qtecpm.inference.base import Inference
from qtecpm.inference.density import interchanged_density, smoothed_density
from qtecpm.inference.resampling import BootstrapSettings, run_bootstrap
from qtecpm.inference.sampling import Sampling
from qtecpm.inference.sandwich import Density, Sandwich
from qtecpm.nuisance.working import OUTCOME_MODELS


@dataclass(frozen=True)
class ErrorOptions:
    """What ``cov_kwds`` holds."""

    sampling: Sampling
    small_sample: SmallSampleRule
    bootstrap: BootstrapSettings | None


@dataclass(frozen=True)
class CovType(ABC):
    """``title`` is its name in the summary."""

    title: str
    # Whether it takes ``BootstrapSettings``.
    resamples: ClassVar[bool] = False

    @property
    def allows_small_sample(self) -> bool:
        """Whether it can make the small-sample allowance."""
        return False

    def suits(self, method: str, outcome_model: str) -> bool:
        """Whether it is valid for this estimator."""
        return True

    @abstractmethod
    def infer(
        self, counterfactuals: Counterfactuals, estimates: Estimates, options: ErrorOptions
    ) -> Inference:
        """The errors, intervals and p-values of the estimates."""


@dataclass(frozen=True)
class ByInfluence(CovType):
    """``through_models`` and ``density`` are as for ``Sandwich``. No ``methods`` means all."""

    through_models: bool = True
    density: Density | None = None
    methods: tuple[str, ...] = ()

    @property
    def allows_small_sample(self) -> bool:
        # The kinds with a density are there to give the paper's own intervals.
        return self.density is None

    def suits(self, method: str, outcome_model: str) -> bool:
        if self.methods and method not in self.methods:
            return False
        needs_scores = self.through_models and METHODS[method].models_outcome
        return OUTCOME_MODELS[outcome_model].has_scores or not needs_scores

    def infer(
        self, counterfactuals: Counterfactuals, estimates: Estimates, options: ErrorOptions
    ) -> Inference:
        rule = options.small_sample if self.allows_small_sample else False
        decisions = decide_allowances(counterfactuals, options.sampling, rule)
        sandwich = Sandwich(
            counterfactuals,
            estimates,
            options.sampling,
            allowances=Allowances(counterfactuals, estimates, options.sampling, decisions),
            through_models=self.through_models,
            density=self.density,
        )
        return Analytic(estimates, sandwich.errors())


class ByResampling(CovType):
    resamples = True

    def infer(
        self, counterfactuals: Counterfactuals, estimates: Estimates, options: ErrorOptions
    ) -> Inference:
        assert options.bootstrap is not None
        return run_bootstrap(counterfactuals, estimates, options.sampling, options.bootstrap)


class NoErrors(CovType):
    def infer(
        self, counterfactuals: Counterfactuals, estimates: Estimates, options: ErrorOptions
    ) -> Inference:
        return Inference(estimates)


CovTypeName = Literal["sandwich", "cluster", "eif", "sandwich-i", "sandwich-s", "bootstrap", "none"]
COV_TYPES: dict[str, CovType] = {
    "sandwich": ByInfluence("sandwich"),
    "cluster": ByInfluence("sandwich"),
    "eif": ByInfluence("influence function (EIF)", through_models=False, methods=("aipw", "tmle")),
    "sandwich-i": ByInfluence("Sandwich-I", density=interchanged_density, methods=("aipw",)),
    "sandwich-s": ByInfluence("Sandwich-S", density=smoothed_density, methods=("aipw",)),
    "bootstrap": ByResampling("bootstrap"),
    "none": NoErrors("none"),
}
