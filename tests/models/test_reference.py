"""Agreement with values from R."""

import json

import numpy as np
import pandas as pd
import pytest
from paper_estimators import ESTIMATORS, SCENARIOS, model_for
from support import DATA, reference_data, refused

import qtecpm
from qtecpm.formula.r.splines import rcs_columns, rcs_knots
from qtecpm.inference.sandwich.density import sheather_jones
from qtecpm.numerics.repeated import Repeated

CASES = [
    x for name in ("expected", "r_nhefs") for x in json.loads((DATA / f"{name}.json").read_text())
]
LINES = [line.split() for line in (DATA / "r_values.txt").read_text().splitlines()]
R = {(kind, name): np.array(numbers, dtype=float) for kind, name, *numbers in LINES}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_expected_values(case, engine):
    data, expected = reference_data(case["data"]), case["expected"]
    model = qtecpm.qte(
        case["formula"], data, propensity=case["propensity"], link=case["link"], engine=engine
    )

    def beside(rows, **options):
        result = model.fit(case["quantiles"], case["thresholds"], case.get("by"), **options)
        keys = ["estimand", "group", "level"]
        merged = rows.merge(result.summary_frame(), on=keys, suffixes=("_r", ""))
        assert len(merged) == len(rows)
        return merged

    effects = pd.DataFrame(expected["effects"])
    for (method, interpolate), rows in effects.groupby(["method", "interpolate"]):
        both = beside(rows, method=method, interpolate=interpolate, cov_type="none")
        for side in ("treated", "control"):
            np.testing.assert_allclose(both[side], both[f"{side}_r"], rtol=1e-7)
    for cov_type in ("sandwich", "eif"):
        both = beside(effects.dropna(subset="se_eif"), cov_type=cov_type)
        np.testing.assert_allclose(both["std_err"], both[f"se_{cov_type}"], rtol=1e-7)

    result = model.fit(0.5, cov_type="none")
    assert result.nobs == expected["nobs"]
    for name, values in expected["cpm"].items():
        fitted = result.outcome_models[{"treated": 1, "control": 0}.get(name, name)]
        assert fitted.llf == pytest.approx(values["llf"], rel=1e-10)
        np.testing.assert_allclose(fitted.params, values["params"], rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(fitted.bse, values["bse"], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_within_ten_ranks_of_the_authors(estimator):
    data, theirs = reference_data("simulated.csv"), pd.read_csv(DATA / "authors_estimates.csv")
    theirs = theirs.set_index(["estimator", "outcome_model", "propensity", "level"]).sort_index()
    outcomes = np.sort(data["y"])
    for scenario in SCENARIOS:
        expected = theirs.loc[(estimator, *scenario)]
        options = {"cov_type": "none", **ESTIMATORS[estimator][1]}
        frame = model_for(estimator, data, scenario).fit(expected.index, **options).summary_frame()
        ours, authors = (outcomes.searchsorted(x[expected.columns]) for x in (frame, expected))
        distance = np.abs(ours - authors)
        if (estimator, scenario) == ("TMLE", ("wrong", "wrong")):
            # The one known exception, explained in docs/replication.md: here the authors' TMLE
            # lies far from their own AIPW, which solves the same equation, and ours lies nearer.
            aipw = outcomes.searchsorted(theirs.loc[("AIPW", *scenario, 0.25), "control"])
            assert aipw <= ours[0, 1] <= authors[0, 1]
            distance = np.delete(distance, 1)
        assert distance.max() <= 10


@pytest.mark.parametrize(("kind", "name"), [key for key in R if key[0].startswith("knots")])
def test_rcs_knots(kind, name):
    if R[kind, name].size:
        knots = rcs_knots(Repeated.of(R["x", name]), int(kind[-1]))
        np.testing.assert_allclose(knots, R[kind, name], rtol=1e-12)
    else:
        with refused("too few distinct values"):
            rcs_knots(Repeated.of(R["x", name]), int(kind[-1]))


def test_rcs_columns():
    columns = rcs_columns(R["x", "small"], R["knots4", "small"])
    np.testing.assert_allclose(columns.ravel(), R["columns", "small"], atol=1e-12)


def test_sheather_jones_bandwidth():
    # Ours rounds distances to 1,000 bins, and R's here to 100,000.
    assert sheather_jones(Repeated.of(R["x", "smooth"])) == pytest.approx(
        R["bandwidth", "smooth"][0], rel=0.01
    )
