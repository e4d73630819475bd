"""Fast sums of a kernel."""

import dense
import numpy as np
import pytest
from support import LINKS

from qtecpm.numerics.kernel_sum import kernel_sum
from qtecpm.ordinal import links


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("width", [0.01, 3, 300, 1e7])
def test_kernel_sums_hold_their_accuracy_at_any_width(link, width):
    rng = np.random.default_rng(2)
    targets, sources = width * rng.standard_t(2, 300), width * rng.normal(size=400)
    targets[:100] = sources[:100] + rng.normal(size=100)
    weights, truth = rng.normal(size=400), dense.DISTRIBUTIONS[link]
    for name in ("cdf", "pdf"):
        with np.errstate(over="ignore", under="ignore"):
            exact = getattr(truth, name)(targets[:, None] - sources) @ weights
        fast = kernel_sum(getattr(links.LINKS[link], name), targets, sources, weights)
        assert np.abs(fast - exact).max() < 1e-10 * np.abs(weights).sum()
