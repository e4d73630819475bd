"""DoubleML's QTEs, with boosted trees. It needs the extra "peers"."""

import time
import warnings

import numpy as np
import pandas as pd
from nonlinear_designs import LEVELS, draw, truth
from runner import scored


def doubleml_effects(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The effects of a on y, adjusted for all other columns."""
    import doubleml
    from lightgbm import LGBMClassifier

    # DoubleML draws its folds from the global generator.
    np.random.seed(seed)  # noqa: NPY002
    trees = LGBMClassifier(n_estimators=50, num_leaves=8, n_jobs=1, verbose=-1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = pd.get_dummies(data, dtype=float)
        fitted = doubleml.DoubleMLQTE(
            doubleml.DoubleMLData(data, "y", "a"), trees, trees, quantiles=LEVELS
        ).fit()
    lower, upper = fitted.confint().to_numpy().T
    columns = {"estimate": fitted.coef, "std_err": fitted.se, "ci_lower": lower, "ci_upper": upper}
    return pd.DataFrame({"level": LEVELS, **columns})


def doubleml_trial(seed: int, name: str) -> pd.DataFrame:
    data, start = draw(name, 2000, seed), time.process_time()
    effects = doubleml_effects(data, seed)
    seconds = time.process_time() - start
    return scored(effects, truth(name), design=name, fit="DoubleML", seconds=seconds)
