"""What the ``test_`` methods of a result return."""

import textwrap
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

from qtecpm.argument_types import Label
from qtecpm.inference.simultaneous.effect_tests import LARGEST_STATISTIC

_WIDTH = 100


@dataclass(frozen=True)
class CurveTest:
    """The result of a test over several effects, or over whole distributions.

    Attributes
    ----------
    null : str
        The hypothesis.
    statistic : float
        The most extreme comparison, as a normal deviate of at most 7. For a Wald test, the normal
        deviate that has its p-value.
    pvalue : float
        It allows for all the comparisons.
    comparisons : int
        How many there were: for distributions, the thresholds and their mean. For a Wald test, its
        degrees of freedom.
    chi2 : float or None
        A Wald test's statistic. In a small sample its p-value is by Hotelling's F.
    threshold : scalar or None
        For a test of distributions, the outcome at which they differ most.
    note : str
        What else the printout says: where the curves differ, or that ties cost the test power.
    capped : bool
        Whether the statistic is beyond 7, where intervals cannot resolve it. ``statistic`` is
        then a lower bound and ``pvalue`` an upper bound, and they print so.
    """

    null: str
    statistic: float
    pvalue: float
    comparisons: int
    chi2: float | None = None
    _as_f: tuple[float, float] | None = None
    threshold: Label | None = None
    note: str = ""
    _is_one_sided: bool = False

    @property
    def capped(self) -> bool:
        return bool(self.chi2 is None and self.statistic >= LARGEST_STATISTIC)

    def __repr__(self) -> str:
        largest = f"Largest {'z' if self._is_one_sided else '|z|'} of {self.comparisons}"
        figures = f"{largest} = {self.statistic:z.2f}, p = {self.pvalue:.3g}"
        if self.chi2 is not None:
            figures = f"Wald chi2 = {self.chi2:.2f} on {self.comparisons} df, p = {self.pvalue:.3g}"
        if self._as_f:
            f, df = self._as_f
            figures = (
                f"Wald F = {f:.2f} on {self.comparisons} and {df:.1f} df, p = {self.pvalue:.3g}"
            )
        if self.capped:
            # Rounded up, so that the printed figure is still a bound.
            most = Context(prec=2, rounding=ROUND_CEILING).create_decimal(self.pvalue)
            figures = f"{largest} > {self.statistic:g}, p < {most:g}"
        return "\n".join([f"H0: {self.null}. {figures}", *textwrap.wrap(self.note, _WIDTH)])
