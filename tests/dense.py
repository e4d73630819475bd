"""Quadratic, textbook forms of the estimators, built on SciPy's distributions."""

import numpy as np
from scipy import optimize, special, stats

DISTRIBUTIONS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
}


def cpm_cdf(theta, x, link):
    """Each row's CDF at each outcome value. theta is the intercepts, then the slopes."""
    cuts = len(theta) - x.shape[1]
    inner = DISTRIBUTIONS[link].cdf(theta[:cuts] - (x @ theta[cuts:])[:, None])
    return np.column_stack([inner, np.ones(len(x))])


def cpm_loglikelihoods(theta, x, codes, link):
    cells = np.diff(cpm_cdf(theta, x, link), prepend=0)
    return np.log(cells[np.arange(len(x)), codes])


def jacobian(function, theta, step=1e-5):
    """Central differences, with the parameter last."""
    shifts = step * np.eye(len(theta))
    return np.stack([function(theta + h) - function(theta - h) for h in shifts], -1) / (2 * step)


def parameters(result):
    return np.concatenate([result.intercepts, result.params])


def conditional(result, x, support, link):
    """A fitted CPM's step CDF on another support."""
    own = np.column_stack([np.zeros(len(x)), cpm_cdf(parameters(result), x, link)])
    # The index lacks the highest value, which is the largest that the model has seen.
    values = np.append(result.intercepts.index, result._fitted.scale.values[-1])
    return own[:, np.searchsorted(values, support, "right")]


def aipw_terms(y, in_arm, propensity, cdf, support):
    return cdf + (in_arm / propensity)[:, None] * ((y[:, None] <= support) - cdf)


def as_cdf(raw):
    return np.append(np.maximum.accumulate(np.clip(raw, 0, 1))[:-1], 1)


def tilt(cdf, y, in_arm, propensity, support, at, share=1.0):
    """Exponentially tilt every row's probability masses, by maximum likelihood."""
    masses = np.diff(cdf, prepend=0)
    clever = ((support <= support[at]) - cdf[:, [at]]) / propensity[:, None]
    observed = clever[np.arange(len(y)), np.searchsorted(support, y)]

    def tilted(epsilon):
        return special.softmax(np.log(np.maximum(masses, 1e-300)) + epsilon * clever, axis=1)

    def score(epsilon):
        return in_arm @ (observed - (tilted(epsilon) * clever).sum(axis=1))

    return tilted(share * optimize.brentq(score, -10, 10, xtol=1e-14)).cumsum(axis=1)


def influences(estimate, data, rows, step=1e-4):
    """The derivatives of ``estimate(data)`` in the log of some rows' weights ``w``."""

    def moved(row, by):
        return np.asarray(estimate(data.assign(w=data["w"] * np.exp(by * (data.index == row)))))

    return np.array([(moved(row, step) - moved(row, -step)) / (2 * step) for row in rows])
