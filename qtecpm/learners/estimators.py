"""The caller's own estimators, in scikit-learn's style, as learners."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from qtecpm.errors import EstimationError, InputError
from qtecpm.learners.base import Training
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import counted


def _name(estimator: Any) -> str:
    if isinstance(estimator, Pipeline) and estimator.steps:
        return f"Pipeline({_name(estimator.steps[-1][1])})"
    return type(estimator).__name__


def _weights_keyword(estimator: Any) -> str | None:
    """The keyword under which ``fit`` takes sampling weights, if it does."""
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        inner = _weights_keyword(last)
        return inner and f"{step}__{inner}"
    parameters = inspect.signature(estimator.fit).parameters
    if "sample_weight" in parameters:
        return "sample_weight"
    # A search over settings hands its keywords on to the estimator inside.
    hands_on = any(x.kind is x.VAR_KEYWORD for x in parameters.values())
    inside = getattr(estimator, "estimator", None)
    return _weights_keyword(inside) if hands_on and inside is not None else None


class Estimator:
    """A private clone, of which each fold fits a further one. ``role`` is a key of ``learner``."""

    def __init__(self, given: Any, role: str, is_weighted: bool) -> None:
        self.names, self._is_classifier = [_name(given)], role == "propensity"
        title = f"The {role} learner {self.names[0]}"
        if isinstance(given, type):
            raise InputError(
                f"The {role} learner is a class. Pass {given.__name__}(), with brackets."
            )
        if not hasattr(given, "fit") or not hasattr(given, "get_params"):
            raise InputError(
                f"The {role} learner must be 'auto' or an estimator in scikit-learn's style, with "
                f"fit and get_params, not {given!r}."
            )
        if self._is_classifier and not hasattr(given, "predict_proba"):
            raise InputError(f"{title} has no predict_proba. Pass a classifier that gives chances.")
        if not self._is_classifier and (
            hasattr(given, "predict_proba") or not hasattr(given, "predict")
        ):
            raise InputError(
                f"{title} is no regressor. Pass one, also for a discrete outcome: it learns the "
                "normal scores of the ranks."
            )
        try:
            self._estimator = clone(given)
        except (TypeError, RuntimeError, AttributeError) as error:
            raise InputError(f"{title} cannot be cloned: {error} Correct its __init__.") from error
        self._weights_keyword = _weights_keyword(given) if is_weighted else None
        if is_weighted and not self._weights_keyword:
            raise InputError(
                f"{title} cannot take the sampling weights, as its fit has no sample_weight. "
                "Choose another, or 'auto'."
            )

    def predict(self, training: Training, features: pd.DataFrame) -> Array:
        estimator = clone(self._estimator)
        unseeded = [
            name
            for name, value in estimator.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        estimator.set_params(**dict.fromkeys(unseeded, training.seed))
        weights = {self._weights_keyword: training.weights} if self._weights_keyword else {}
        # Copies, as an estimator may write to what it is given.
        estimator.fit(training.features.copy(), training.y.copy(), **weights)
        if not self._is_classifier:
            return np.asarray(estimator.predict(features.copy()), float).reshape(1, len(features))
        chances = np.asarray(estimator.predict_proba(features.copy()), float)
        chances = chances.reshape(len(features), training.y.max() + 1)
        if certain := int(((chances <= 0) | (chances >= 1)).any(axis=1).sum()):
            raise EstimationError(
                f"The propensity learner {self.names[0]} gives a chance of exactly 0 or 1 to "
                f"{counted(certain, 'row')}, which has no log odds. Make it smoother, as with a "
                "larger min_samples_leaf, or wrap it in CalibratedClassifierCV."
            )
        logs = np.log(chances.T)
        return (logs[1:] - logs[0])[None]
