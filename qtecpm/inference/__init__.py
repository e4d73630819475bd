"""Influences, intervals, the bootstrap, bands and tests (the paper's section 3.3).

``effects/__init__.py`` has the notation. Whatever comes in pairs is (treated, control).

    spread    the standard error of one arm's value. For a quantile it is that of the arm's CDF.
    centre    the level at which an arm's curve gives its quantile: p itself, except under TMLE
    linked    of an effect: the difference itself, or the logarithm of the ratio
    pushed    of an interval: made by carrying the CDFs' errors through the quantile functions
"""
