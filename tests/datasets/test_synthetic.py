"""The simulated data sets."""

import numpy as np
import pytest
from support import model

import qtecpm


def test_simulated_data_have_the_stated_truth():
    data = qtecpm.datasets.simulate(200_000, seed=1)
    result = model(data, "y ~ x1 + x2 + a", "a ~ x1 + x2", link="probit").fit(thresholds=[7.95])
    truth = [0.2315, 1.6202, 5.9004, 12.3462, 18.7010, -0.2350]
    assert (np.abs(result.params - truth) < 3.5 * result.bse).all()


def test_the_synthetic_cohort_is_shaped_like_the_application():
    data = qtecpm.datasets.simulate_hiv(50_000, seed=1)
    assert (data["viral_load"] == 40).mean() == pytest.approx(0.77, abs=0.01)
    assert data["insti"].mean() == pytest.approx(954 / 2669, abs=0.02)
    assert "not real" in data.attrs["source"]
