"""One-sided kernel sums, against the plain double sum."""

import numpy as np
import pytest

from qtecpm.numerics.one_sided_sum import Sources, sum_above
from qtecpm.ordinal.links import LINKS


@pytest.mark.parametrize("link", LINKS.values(), ids=list(LINKS))
@pytest.mark.parametrize("kind", ["narrow", "tied", "wide"])
def test_it_is_the_plain_sum(link, kind):
    rng = np.random.default_rng(0)
    points = {
        "narrow": rng.normal(size=(2, 500)),
        "tied": rng.integers(-16, 16, (2, 500)) / 8,
        "wide": rng.standard_cauchy((2, 500)) ** 3,
    }[kind]
    (targets, sources), weights = np.sort(points), rng.normal(size=500)
    gaps = targets[:, None] - sources
    for kernel in (link.cdf, link.pdf):
        ours = sum_above(lambda x, f=kernel: f(x + 0.7), targets, Sources(sources, weights))
        expected = (kernel(gaps + 0.7) * (gaps < 0)) @ weights
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-10 * np.abs(weights).sum())
