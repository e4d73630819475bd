"""Coverage along a dose and along a modifier, and the size and power of the tests there."""

import warnings

import numpy as np
import pandas as pd
from runner import parser_for, print_table, run, scored
from scipy import special

import qtecpm

LEVELS, PERCENTILES = [0.5, 0.9], [0.1, 0.3, 0.5, 0.7, 0.9]
THRESHOLD = 1.5


def heaped(dose: np.ndarray) -> np.ndarray:
    """Doses near a multiple of five are reported as that."""
    nearest = 5 * np.round(dose / 5)
    return np.where(np.abs(dose - nearest) < 1.5, nearest, np.round(dose))


# Each is a rising function of a latent dose, so a CPM for it is right.
DOSES = {
    "skewed": lambda s: 10 * np.exp(s / 3),
    "heaped": lambda s: heaped(15 * np.exp(s / 4)),
    "40% zeros": lambda s: 5 * np.maximum(s + 0.45, 0),
}
DOSE_FORMULAS = {
    "outcome": ("y ~ rcs(dose, 4) + x", "dose ~ x + z"),
    "dose": ("y ~ np.log1p(dose / 5) + x + z", "dose ~ x"),
}
MODIFIERS = {"normal": lambda s: 50 + 10 * s, "skewed": lambda s: 10 * np.exp(s / 2)}
MODIFIER_FORMULAS = {
    "outcome": ("y ~ v", "a ~ s + z"),
    "propensity": ("y ~ s + z", "a ~ v"),
}


def dosed(rng: np.random.Generator, rows: int, kind: str, effect: float) -> pd.DataFrame:
    """The outcome's logarithm is `rest` plus the dose's effect, which flattens out."""
    x, z = rng.normal(size=rows), rng.choice([-1, 1], rows)
    dose = DOSES[kind](0.5 * x + 0.4 * z + rng.logistic(size=rows))
    rest = (0.6 * x + 0.5 * z + rng.logistic(size=rows)) / 4
    y = np.exp(rest + effect * np.log1p(dose / 5))
    return pd.DataFrame({"y": y, "dose": dose, "x": x, "z": z, "rest": rest})


def values_of(y: np.ndarray) -> np.ndarray:
    """The quantiles, the risk and the mean of a large sample."""
    return np.array([*np.quantile(y, LEVELS), np.mean(y <= THRESHOLD), y.mean()])


def dose_truth(kind: str, effect: float) -> dict[float, list[float]]:
    """The true values at each dose."""
    everyone = dosed(np.random.default_rng(2**31), 4_000_000, kind, effect)
    doses = np.unique(np.quantile(everyone["dose"], PERCENTILES, method="inverted_cdf").round(1))
    rest = everyone["rest"].to_numpy()
    return {x: values_of(np.exp(rest + effect * np.log1p(x / 5))).tolist() for x in doses.tolist()}


def _own(result: qtecpm.QTEResults, truths: list[float]) -> pd.DataFrame:
    own = result.potential_outcomes()
    return scored(own, truths).assign(estimand="own " + own["estimand"], contrast=own["arm"])


def dose_trial(
    seed: int, kind: str, wrong: str, rows: int, effect: float, true: dict[float, list[float]]
) -> pd.DataFrame:
    """One data set: each effect against the lowest dose, each dose's own values, and the tests."""
    data, truth = dosed(np.random.default_rng(seed), rows, kind, effect), pd.DataFrame(true)
    formula, propensity = DOSE_FORMULAS[wrong]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = qtecpm.qte(formula, data, propensity=propensity, doses=truth.columns)
        result = model.fit(LEVELS, THRESHOLD, ate=True)
    # Tables go by estimand, then by dose, then by level.
    parts = np.split(truth.to_numpy(), [2, 3])
    effects = np.concatenate([(x[:, 1:] - x[:, :1]).T.ravel() for x in parts])
    own = _own(result, np.concatenate([x.T.ravel() for x in parts]))
    tests = {x: result.test_trend(x).pvalue for x in ("QTE", "ATE")}
    found = pd.concat([scored(result.summary_frame(), effects), own, _rejections("trend", tests)])
    return found.assign(kind=kind, wrong=wrong, effect=effect, warned=100.0 * bool(caught))


def _rejections(name: str, pvalues: dict[str, float]) -> pd.DataFrame:
    rejects = [100.0 * (x < 0.05) for x in pvalues.values()]
    return pd.DataFrame({"test": [f"{name}, {x}" for x in pvalues], "rejects": rejects})


def potential(
    rng: np.random.Generator, s: np.ndarray, effect: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """z, and both outcomes. Without an `effect`, s changes neither, and so no effect either."""
    z = rng.choice([-1, 1], len(s))
    rest = (0.5 * z + rng.logistic(size=len(s))) / 4
    return z, np.exp(rest + effect * s / 2), np.exp(rest + 0.3 + effect * s)


def modifier_truth(kind: str, effect: float) -> list[float]:
    """The effects at each of the modifier's percentiles, whatever its kind."""
    rng, found = np.random.default_rng(2**31), []
    for s in special.ndtri(PERCENTILES):
        _, y0, y1 = potential(rng, np.full(4_000_000, s), effect)
        found.append(values_of(y1) - values_of(y0))
    return np.concatenate(found).tolist()


def modifier_trial(
    seed: int, kind: str, wrong: str, rows: int, effect: float, true: list[float]
) -> pd.DataFrame:
    """The same for a binary treatment, whose effect varies with v."""
    rng = np.random.default_rng(seed)
    s = rng.normal(size=rows)
    z, y0, y1 = potential(rng, s, effect)
    a = rng.random(rows) < special.expit(-0.2 + 0.4 * s + 0.4 * z)
    data = pd.DataFrame({"y": np.where(a, y1, y0), "a": a, "s": s, "z": z, "v": MODIFIERS[kind](s)})
    formula, propensity = MODIFIER_FORMULAS[wrong]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = qtecpm.qte(formula, data, propensity=propensity).fit(
            LEVELS, THRESHOLD, ate=True, along={"v": MODIFIERS[kind](special.ndtri(PERCENTILES))}
        )
    frame = result.summary_frame().query("group != 'overall'")
    found = [scored(frame, true)]
    for name in ("trend", "heterogeneity"):
        test = getattr(result, f"test_{name}")
        found.append(_rejections(name, {x: test(estimand=x).pvalue for x in ("QTE", "ATE")}))
    return pd.concat(found).assign(
        kind=kind, wrong=wrong, effect=effect, warned=100.0 * bool(caught)
    )


def report(found: pd.DataFrame) -> None:
    """The least and the greatest coverage over the points, and the tests' rejections."""
    cell, found = ["kind", "wrong"], found.fillna({"level": 0, "contrast": "", "group": ""})
    effects = found[found["effect"] == found["effect"].max()].dropna(subset="estimand")
    by_point = effects.groupby([*cell, "estimand", "level", "contrast", "group"], sort=False)
    each = by_point["covers"].mean().groupby([*cell, "estimand"], sort=False)
    print_table(each.agg(lambda x: f"{x.min():.1f} to {x.max():.1f}").unstack(sort=False))
    bias = (by_point["error"].mean() / by_point["error"].std()).abs().groupby(cell).max()
    print_table(
        pd.DataFrame({"bias / SD": bias, "warned": effects.groupby(cell)["warned"].mean()}), 2
    )
    print_table(found.pivot_table("rejects", ["effect", *cell], "test", sort=False))


def main() -> None:
    """Each kind with either model wrong, and the first with no trend and with a small one."""
    parser = parser_for(__doc__, 1000)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--parts", nargs="+", default=["dose", "modifier"])
    options = parser.parse_args()
    for part, trial, truth, kinds, formulas, effects in (
        ("dose", dose_trial, dose_truth, DOSES, DOSE_FORMULAS, (0.3, 0.15)),
        ("modifier", modifier_trial, modifier_truth, MODIFIERS, MODIFIER_FORMULAS, (0.2, 0.1)),
    ):
        if part in options.parts:
            cells = [(kind, wrong, effects[0]) for kind in kinds for wrong in formulas]
            cells += [("skewed", "outcome", effect) for effect in (0.0, effects[1])]
            named = (
                {"kind": k, "wrong": w, "rows": options.rows, "effect": e, "true": truth(k, e)}
                for k, w, e in cells
            )
            report(run(trial, named, options))


if __name__ == "__main__":
    main()
