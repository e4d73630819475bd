"""Requests that are far too large are refused at once, or need no large array."""

import numpy as np
import pytest
from support import draw, model, refused

import qtecpm


@pytest.mark.slow
def test_too_much_is_refused_by_name(data):
    result, endless = model(data).fit(0.5), range(1, 10**12)
    for name, ask in [
        ("digits", lambda: result.table(digits=10**10)),
        ("digits", lambda: result.table(digits={"QTE": 1075})),
        ("digits", lambda: result.baseline_table(digits=10**10)),
        ("gamma", lambda: result.sensitivity(np.linspace(1, 2, 5001))),
        ("gamma", lambda: result.sensitivity(endless)),
        ("thresholds", lambda: model(data).fit(thresholds=endless)),
        ("quantiles", lambda: model(data).fit(endless)),
        ("y", lambda: result.cdf(endless)),
        ("at", lambda: qtecpm.cpm("y ~ x", data).fit().predict(data[:1], "cdf", endless)),
    ]:
        with refused(f"^{name} .* the limit is"):
            ask()


def test_many_effects_allow_fewer_values_of_gamma(data):
    result = model(data).fit(np.linspace(0.3, 0.7, 2000), cov_type="none")
    with refused("gamma has 2,501 values, and the limit is 2,500"):
        result.sensitivity(np.linspace(1, 2, 2501))


@pytest.mark.slow
def test_many_contrasts_need_no_matrix_of_all_pairs():
    result = qtecpm.cpm("y ~ x + a", draw(100)).fit()
    contrasts = np.tile([1.0, -2.0], (100_000, 1))
    variance = contrasts[0] @ result.cov_params().to_numpy() @ contrasts[0]
    assert result.t_test(contrasts).sd[-1] == pytest.approx(np.sqrt(variance))
    with refused("redundant"):
        result.wald_test(contrasts)
