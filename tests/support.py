"""Data and shortcuts that the tests share."""

import csv
import io
import os
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import qtecpm

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
LINKS = ["logit", "probit", "cloglog", "loglog", "cauchit"]
METHODS = ["aipw", "tmle", "or", "ipw", "ipw-ht"]
NUMBERS = ["treated", "control", "estimate", "std_err", "ci_lower", "ci_upper", "pvalue"]


def reference_data(name):
    if name == "nhefs.csv":
        return qtecpm.datasets.load_nhefs()
    path = Path(os.environ.get("QTECPM_REFERENCE_DIR", "absent")) / name
    if not path.exists():
        pytest.skip(f"{name} is not in QTECPM_REFERENCE_DIR")
    return pd.read_csv(path)


def slow_but(cases, *quick):
    """Cases for ``parametrize``, all marked slow except some."""
    return [
        pytest.param(
            *(x if isinstance(x, tuple) else [x]), marks=() if x in quick else pytest.mark.slow
        )
        for x in cases
    ]


def draw(n, seed=0, arms=2):
    """A confounded study with a skewed outcome."""
    rng = np.random.default_rng(seed)
    x, g, s = rng.normal(size=n), rng.choice(["p", "q", "r"], n), rng.integers(2, size=n)
    odds = np.array([0 * x, 0.5 * x + 0.3 * (g == "q"), 0.2 - 0.3 * x])[:arms]
    a = (rng.random(n) > special.softmax(odds, axis=0).cumsum(axis=0)[:-1]).sum(axis=0)
    y = np.exp((0.8 * x + 0.4 * (g == "r") + 0.5 * a + rng.normal(size=n)) / 2)
    return pd.DataFrame({"y": y, "a": a, "x": x, "g": g, "s": s, "w": rng.integers(1, 4, n)})


def model(data, formula="y ~ x + g", propensity="a ~ x + g", **options):
    return qtecpm.qte(formula, data, propensity=propensity, **{"eval_env": 1, **options})


def fit(data, formula="y ~ x + g", propensity="a ~ x + g", **options):
    """Quartiles and one threshold, from a model with these options."""
    built = model(data, formula, propensity, **{"eval_env": 2, **options})
    return built.fit([0.25, 0.5, 0.75], [1.5])


def assert_same(result, expected, columns=NUMBERS, rtol=1e-6):
    ours, theirs = (x.summary_frame()[columns].to_numpy(float) for x in (result, expected))
    np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=1e-9)


def words(result):
    """The summary, without its line breaks and padding."""
    return " ".join(str(result.summary()).split())


def cells(table):
    """A journal table's header and rows, without the title and the notes."""
    rows = [[x.removeprefix("'") for x in row] for row in csv.reader(io.StringIO(table.as_csv()))]
    return rows[1 : rows.index([""] * len(rows[0]))]


def prose(table):
    return " ".join(table.as_text().split())


def reloaded(result, folder):
    result.save(folder / "saved")
    return qtecpm.load(folder / "saved")


def refused(pattern):
    return pytest.raises(qtecpm.QtecpmError, match=pattern)


@contextmanager
def our_warnings():
    """Collect qtecpm's warnings as text. Any other warning is still an error."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qtecpm.QtecpmWarning)
        yield messages
    messages += [str(warning.message) for warning in caught]


def with_dropout(data, seed=0):
    """About a fifth of the outcomes lost, more of them among the treated and where x is high."""
    chance = special.expit(-1.8 + 0.7 * data["x"] + 0.5 * (data["a"] == 1))
    return data.assign(
        y=data["y"].mask(np.random.default_rng([1, seed]).random(len(data)) < chance)
    )


def imputations(data, count=4, names="x", seed=0):
    """Copies in which the same third of some columns' values are drawn again from all of them."""
    rng = np.random.default_rng([2, seed])
    lost = {name: rng.random(len(data)) < 1 / 3 for name in names}

    def drawn(name):
        donors = data[name].iloc[rng.integers(len(data), size=len(data))].set_axis(data.index)
        return data[name].mask(lost[name], donors)

    return [data.assign(**{name: drawn(name) for name in names}) for _ in range(count)]
