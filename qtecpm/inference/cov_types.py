"""The kinds of standard error, and the estimators for which each is valid."""

from typing import NamedTuple

from qtecpm.effects.request import METHODS
from qtecpm.errors import InputError
from qtecpm.inference.density import interchanged_density, smoothed_density
from qtecpm.inference.sandwich import Recipe
from qtecpm.phrases import listing


class CovType(NamedTuple):
    """``recipe`` is None for the kinds that use no influence function."""

    title: str
    recipe: Recipe | None = None
    methods: tuple[str, ...] = tuple(METHODS)

    def suits(self, method: str, outcome_model: str) -> bool:
        """Whether a valid formula exists. Quantile regressions have no smooth score."""
        needs_scores = self.recipe and self.recipe.fitted and METHODS[method].models_outcome
        return method in self.methods and not (needs_scores and outcome_model == "quantreg")


COV_TYPES = {
    "sandwich": CovType("sandwich", Recipe(fitted=True)),
    "cluster": CovType("sandwich", Recipe(fitted=True)),
    "eif": CovType("influence function (EIF)", Recipe(fitted=False), ("aipw", "tmle")),
    "sandwich-i": CovType("Sandwich-I", Recipe(True, interchanged_density), ("aipw",)),
    "sandwich-s": CovType("Sandwich-S", Recipe(True, smoothed_density), ("aipw",)),
    "bootstrap": CovType("bootstrap"),
    "none": CovType("none"),
}


def require_valid(cov_type: str, method: str, outcome_model: str) -> None:
    """Raise, naming the pairs that work, unless this one does."""
    if not COV_TYPES[cov_type].suits(method, outcome_model):
        kinds = [name for name, kind in COV_TYPES.items() if kind.suits(method, outcome_model)]
        methods = [name for name in METHODS if COV_TYPES[cov_type].suits(name, outcome_model)]
        raise InputError(
            f"cov_type={cov_type!r} has no valid formula for method={method!r} with "
            f"outcome_model={outcome_model!r}. This method works with cov_type {listing(kinds, 9)}."
            + f" This cov_type works with method {listing(methods)}."
            * bool(methods)
        )
