"""The ``test_`` methods of a result."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from qtecpm.analysis.effect_table import EffectTable
from qtecpm.argument_types import Label, OneOrMore
from qtecpm.arguments import strict
from qtecpm.results import distribution_tests, effect_tests
from qtecpm.results.curve_tests import CurveTest
from qtecpm.results.post_estimation import PostEstimation
from qtecpm.results.trend import trend


class Tested:
    """The part of ``QTEResults`` that tests its curves and its effects."""

    _table: EffectTable
    _post_estimation: PostEstimation

    @strict
    def test_equal_distributions(
        self, contrast: Label | None = None, *, horizon: float | None = None
    ) -> CurveTest:
        """Test that the arms' whole distributions are equal, whatever levels were fitted.

        It compares their CDFs, so ties, categories and detection limits cost it no power.

        Parameters
        ----------
        contrast : str, scalar or list, optional
            Among several arms, those to compare with the control: ``"B"`` or ``"B vs A"``. The
            default is all.
        horizon : float, optional
            For a censored time, how far to compare the curves. The default is the latest time in
            ``thresholds`` or ``rmst``, or else the last event with ten rows at risk in each arm.

        Returns
        -------
        CurveTest
            With ``pvalue``, and the ``threshold`` at which the curves differ most.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> print(model.fit().test_equal_distributions().pvalue < 0.001)
        True
        """
        return distribution_tests.equal_distributions(self._post_estimation, contrast, horizon)

    @strict
    def test_dominance(
        self, higher: Label, *, contrast: Label | None = None, horizon: float | None = None
    ) -> CurveTest:
        """Test that one arm's outcomes are at least as high as another's, at every threshold.

        That is first-order stochastic dominance. It is the null hypothesis, so a small p-value
        says that the arm is lower somewhere, and a large one does not prove it higher.

        Parameters
        ----------
        higher : scalar
            The arm's label. It is compared with the control, and the control with all the others.
        contrast, horizon
            As for `test_equal_distributions`.

        Returns
        -------
        CurveTest
            With ``pvalue``, and the ``threshold`` at which the curves go most against the null.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> result = model.fit()
        >>> [result.test_dominance(arm).pvalue < 0.05 for arm in (0, 1)]
        [True, False]
        """
        return distribution_tests.dominance(self._post_estimation, higher, contrast, horizon)

    @strict
    def test_no_effect(
        self,
        *,
        estimand: OneOrMore | None = None,
        contrast: Label | None = None,
        by: OneOrMore | None = None,
    ) -> CurveTest:
        """Test that there is no effect at any fitted level, for any arm.

        Parameters
        ----------
        estimand : str or list of str, optional
            Such as ``"PTE"``, or one effect's label. The default is the quantiles, or without them
            all that was fitted. Ratios are compared on the log scale.
        contrast : str, scalar or list, optional
            As for `test_equal_distributions`.
        by : str or list of str, optional
            Test the effects in the fitted subgroups of these columns, and not the overall ones.

        Returns
        -------
        CurveTest
            With ``statistic`` and ``pvalue``.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> print(model.fit().test_no_effect().pvalue < 0.001)
        True
        """
        return effect_tests.no_effect(self._table, estimand, contrast, by)

    @strict
    def test_constant_effect(
        self,
        *,
        estimand: OneOrMore | None = None,
        contrast: Label | None = None,
        by: OneOrMore | None = None,
    ) -> CurveTest:
        """Test that each arm's effect is one number at all the fitted levels.

        Parameters
        ----------
        estimand, contrast, by
            As for `test_no_effect`. A constant odds ratio is proportional odds.

        Returns
        -------
        CurveTest
            With ``statistic`` and ``pvalue``.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> print(f"{model.fit([0.25, 0.5, 0.75]).test_constant_effect().pvalue:.2f}")
        0.01
        """
        return effect_tests.constant_effect(self._table, estimand, contrast, by)

    @strict
    def test_heterogeneity(
        self,
        *,
        estimand: OneOrMore | None = None,
        contrast: Label | None = None,
        by: OneOrMore | None = None,
    ) -> CurveTest:
        """Test that each effect is the same in all subgroups, or all along a modifier.

        That is p for interaction. One effect gets the usual Wald test, unless it is near a point
        mass or a subgroup has no events.

        Parameters
        ----------
        estimand, contrast
            As for `test_no_effect`.
        by : str or list of str, optional
            Which columns of ``subgroups`` or ``along`` to test. The default is all of them at once.

        Returns
        -------
        CurveTest
            With ``statistic`` and ``pvalue``.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> result = model.fit([], ate=True, subgroups=["sex", "race"])
        >>> print(f"{result.test_heterogeneity(estimand='ATE', by='sex').pvalue:.2f}")
        0.49
        """
        return effect_tests.heterogeneity(self._table, estimand, contrast, by)

    @strict
    def test_trend(
        self,
        estimand: OneOrMore | None = None,
        scores: ArrayLike | Mapping[Label, float] | None = None,
        *,
        contrast: Label | None = None,
        by: OneOrMore | None = None,
    ) -> CurveTest:
        """Test for a linear trend over doses, ordered arms or a modifier's values.

        The null is that the least-squares line through the fitted effects is flat. Over doses or
        arms, the control is one of its points.

        Parameters
        ----------
        estimand, contrast
            As for `test_no_effect`.
        scores : sequence of float or dict, optional
            A number for each dose as listed, each arm in sorted order, or each value. The default
            is the values themselves, or for an ordered categorical 0, 1, 2 and so on.
        by : str or list of str, optional
            What the trend is over: modifiers, the treatment, or with ``scores`` a column of
            subgroups. The default is the modifiers of ``along``, and else the treatment.

        Returns
        -------
        CurveTest
            With ``pvalue``. For one effect, its ``note`` has the slope.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> print(model.fit([], ate=True, along="age").test_trend().pvalue > 0.05)
        True
        """
        return trend(self._table, estimand, scores, contrast, by)
