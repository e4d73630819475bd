"""t_test and wald_test."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats
from support import model, our_warnings, refused

import qtecpm


def test_contrasts_by_label(data):
    result = model(data).fit([0.1, 0.9], by="s")
    first, second = "QTE(0.9) - QTE(0.1)", "QTE(0.9) | s=1 = QTE(0.9) | s=0"
    matrix = np.array([[-1, 1, 0, 0, 0, 0], [0, 0, 0, -1, 0, 1]])
    effect, covariance = matrix @ result.params, matrix @ result.cov_params().to_numpy() @ matrix.T
    for hypothesis in (f"{first}, {second}", [first, second], matrix, (matrix, [0, 0])):
        test = result.t_test(hypothesis)
        np.testing.assert_allclose([test.effect, test.sd], [effect, np.sqrt(np.diag(covariance))])
        statistic = effect @ np.linalg.solve(covariance, effect)
        assert result.wald_test(hypothesis).pvalue == pytest.approx(stats.chi2.sf(statistic, 2))
    with refused(r"cannot be read.*QTE\(0.1\)"):
        result.t_test("QTE(0.5) = 0")
    with refused("redundant"):
        result.wald_test([first, first])


@pytest.fixture(params=["qte", "cpm"])
def three_estimates(request, data):
    if request.param == "qte":
        return model(data).fit([0.25, 0.5, 0.75])
    return qtecpm.cpm("y ~ x + a + s", data).fit()


def test_labelled_contrasts_are_matched_by_label(three_estimates):
    result = three_estimates
    a, b, c = result.params.index
    first, second = pd.Series({c: 1, a: -1}, name="gap"), pd.Series({b: 2}, name="twice")
    frame = pd.DataFrame({c: [1, 0], b: [0, 2], a: [-1, 0]}, ["gap", "twice"])
    matrix, null = np.array([[-1, 0, 1], [0, 2, 0]]), pd.Series({"twice": 0.2, "gap": 0.1})
    for hypothesis, rows, q in [
        (first, matrix[:1], 0),
        ((first, 0.3), matrix[:1], 0.3),
        (frame, matrix, 0),
        (pl.from_pandas(frame), matrix, 0),
        (pa.table(frame.to_dict("list")), matrix, 0),
        ([first, second], matrix, 0),
        ([first, [0, 2, 0]], matrix, 0),
        ((frame, [0.1, 0.2]), matrix, [0.1, 0.2]),
        ((frame, null), matrix, [0.1, 0.2]),
        ((frame, null.to_frame()), matrix, [0.1, 0.2]),
        ((frame, null[:1]), matrix, [0, 0.2]),
        (((first, second), null), matrix, [0.1, 0.2]),
        ((np.eye(3), pd.Series({c: 3, a: 1, b: 2})), np.eye(3), [1, 2, 3]),
        # A default index has no labels.
        (pd.Series(matrix[0]), matrix[:1], 0),
        (pl.DataFrame(matrix), matrix, 0),
        ((pd.DataFrame(matrix), pd.Series([0.1, 0.2])), matrix, [0.1, 0.2]),
        (pd.DataFrame(np.eye(3), [a, b, c]), np.eye(3), 0),
    ]:
        gap, covariance = rows @ result.params - q, rows @ result.cov_params().to_numpy() @ rows.T
        z, chi2 = gap / np.sqrt(np.diag(covariance)), gap @ np.linalg.solve(covariance, gap)
        np.testing.assert_allclose(result.t_test(hypothesis).statistic, z)
        assert result.wald_test(hypothesis).statistic == pytest.approx(chi2)


def test_a_contrast_of_nothing_is_zero(three_estimates):
    test = three_estimates.t_test([0, 0, 0])
    assert (test.effect[0], test.pvalue) == (0, 1)
    with refused("no variance"):
        three_estimates.wald_test([0, 0, 0])


def test_labels_that_cannot_be_matched_are_not_passed_over(three_estimates):
    result = three_estimates
    a, b, c = result.params.index
    for hypothesis, message in [
        (pd.Series({a: 1, b: 0, "age": 1}), "unknown label 'age' in the columns of R"),
        (pd.Series([1, 0, 0], [2, 1, 0]), "unknown label '2'"),
        ((pd.DataFrame({a: [1]}, ["one"]), pd.Series({"two": 1})), "unknown label 'two' in q"),
        (pd.Series([1, -1], [a, a]), "repeats"),
        (pd.Series({a: 1}) - pd.Series({b: 1}), "missing number"),
        (pd.Series({a: "one"}), "cannot be read"),
        ((pd.Series({a: 1}), np.nan), "cannot be read"),
    ]:
        for test in (result.t_test, result.wald_test):
            with refused(message):
                test(hypothesis)
    with pytest.warns(qtecpm.QtecpmWarning, match="labels on its rows"):
        result.t_test(pd.DataFrame(np.eye(3), [c, b, a]))
    with pytest.warns(qtecpm.QtecpmWarning, match="q is read by position"):
        result.t_test(([[1, -1, 0], [0, 1, -1]], pd.Series({"one": 1, "two": 0})))


@pytest.mark.parametrize(
    ("cov_type", "keywords", "cause"),
    [
        ("sandwich", {"groups": np.arange(400) % 4}, "4 clusters"),
        ("bootstrap", {"groups": np.arange(400) % 4, "reps": 30, "seed": 1}, "4 clusters"),
        ("bootstrap", {"reps": 4, "seed": 1}, "4 bootstrap replicates"),
    ],
)
def test_a_joint_test_needs_more_draws_than_contrasts(data, cov_type, keywords, cause):
    with our_warnings():
        result = model(data).fit([], [0.8, 1, 1.3, 1.7, 2], cov_type=cov_type, cov_kwds=keywords)
    for count in (4, 5):
        with refused(f"{count} contrasts, but {cause} allow a joint test of at most 3"):
            result.wald_test(np.eye(5)[:count])
    np.testing.assert_allclose(result.t_test(np.eye(5)).sd, result.bse)
    effects = result.params.to_numpy()[:3]
    chi2 = effects @ np.linalg.solve(result.cov_params().iloc[:3, :3], effects)
    expected = stats.f.sf(chi2 / 9, 3, 1) if "groups" in keywords else stats.chi2.sf(chi2, 3)
    assert result.wald_test(np.eye(5)[:3]).pvalue == pytest.approx(expected)


def test_a_wald_test_near_a_mass_warns(data):
    result = model(data.assign(y=data["y"].round())).fit([0.25, 0.75])
    with pytest.warns(qtecpm.QtecpmWarning, match="point mass"):
        result.t_test("QTE(0.75) - QTE(0.25)")


def test_a_contrast_of_a_bounded_effect_warns(data):
    result = model(data, detection_limit=0.8).fit([0.1, 0.9])
    with our_warnings() as messages:
        result.t_test("QTE(0.9) - QTE(0.1)")
    assert "detection limit leaves QTE(0.1) unknown" in messages[0]
    assert result.t_test("QTE(0.9)").effect[0] == result.params["QTE(0.9)"]
