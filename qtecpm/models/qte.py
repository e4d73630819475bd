"""The model for quantile and probability treatment effects."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Literal, Self

from numpy.typing import ArrayLike

from qtecpm import limits
from qtecpm.analysis.analyse import analyse
from qtecpm.analysis.cache import FitCache
from qtecpm.analysis.combinations import require_compatible
from qtecpm.analysis.doses import read_doses
from qtecpm.analysis.modifiers import read_along
from qtecpm.analysis.options import (
    FitOptions,
    TargetName,
    read_errors,
    read_horizons,
    read_subgroups,
    read_thresholds,
)
from qtecpm.analysis.specification import (
    Specification,
    parse_formulas,
    parse_instrument,
    parse_weight_formulas,
)
from qtecpm.analysis.transforms import transform_name
from qtecpm.analysis.unchanged import freeze_names
from qtecpm.argument_types import (
    ColumnOrValues,
    DataOrImputations,
    DetectionLimit,
    EngineName,
    KnownScores,
    Label,
    MissingRule,
    Namespace,
    OneOrMore,
    OutcomeTransform,
    OutcomeValues,
)
from qtecpm.arguments import choice, flag, quantile_levels, require_few, strict
from qtecpm.data.scores import read_scores
from qtecpm.data.source import Source, read_weights
from qtecpm.data.value_labels import blaming_value_labels
from qtecpm.effects.methods import METHODS, MethodName
from qtecpm.effects.request import Request
from qtecpm.effects.scales import SCALES, ScaleName
from qtecpm.errors import InputError, warn
from qtecpm.formula.parse.environment import capture
from qtecpm.imputation.analyses import ImputedData
from qtecpm.imputation.copies import Imputations, read_frames
from qtecpm.imputation.table import analyse_imputed
from qtecpm.inference.cov_types import CovTypeName
from qtecpm.learners.choice import read_learners
from qtecpm.measures import Measure
from qtecpm.measures.reading import read_measures
from qtecpm.nuisance.endings import CENSORING
from qtecpm.nuisance.working import OUTCOME_MODELS, OutcomeModelName
from qtecpm.ordinal.links import LINKS, LinkName
from qtecpm.phrases import short
from qtecpm.progress import showing_steps
from qtecpm.results.pooled_post_estimation import PooledPostEstimation
from qtecpm.results.post_estimation import FittedPostEstimation
from qtecpm.results.qte import QTEResults


class _DefaultLevels(tuple[float, ...]):
    """Told by its type from the same levels that a caller gives."""


_USUAL_LEVELS = _DefaultLevels((0.1, 0.25, 0.5, 0.75, 0.9))


class QTE:
    """An outcome model and a propensity score model, from which to estimate treatment effects.

    Make one with `from_formula`, which is also ``qtecpm.qte``. The two working models are
    fitted once, however often `fit` is called. Those of imputations are fitted in each call.

    Attributes
    ----------
    endog_names : str
        The outcome's name.

    References
    ----------
    Wu, H., Li, C. and Shepherd, B. E. Doubly robust estimators of quantile treatment effects with
    semiparametric cumulative probability models. Manuscript.

    Examples
    --------
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
    >>> model.fit(0.5).params.round(2).to_dict()
    {'QTE(0.5)': 2.27}
    """

    def __init__(self, cache: FitCache | ImputedData, *args: object, **kwargs: object) -> None:
        if args or kwargs or not isinstance(cache, FitCache | ImputedData):
            raise InputError("Make a QTE with qtecpm.qte(formula, data, propensity=...).")
        self._cache = cache
        self.endog_names = cache.specification.outcomes[0].response

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str | Mapping[Label, str],
        data: DataOrImputations,
        *,
        propensity: str | None = None,
        link: LinkName = "logit",
        outcome_model: OutcomeModelName = "cpm",
        transform: OutcomeTransform | None = None,
        control: Label | None = None,
        detection_limit: DetectionLimit | None = None,
        weights: ColumnOrValues | None = None,
        subset: ArrayLike | None = None,
        missing: MissingRule = "drop",
        eval_env: Namespace | None = None,
        engine: EngineName = "formulaic",
        observed: str | None = None,
        learner: Literal["auto"] | Mapping[str, object] | None = None,
        learner_kwds: Mapping[str, object] | None = None,
        propensity_scores: KnownScores | None = None,
        censoring: str | None = None,
        cause: Label | None = None,
        freq_weights: ColumnOrValues | None = None,
        doses: ArrayLike | None = None,
        instrument: str | None = None,
    ) -> Self:
        """Set up the working models of a treatment effect analysis.

        Parameters
        ----------
        formula : str or dict
            The outcome model. Without the treatment on its right side, each arm gets its own
            model; with it, one pooled model is fitted. A dict ``{arm: formula}`` gives each arm
            its own terms. ``Surv(time, event)`` on the left is a right-censored time. A formula is
            code: never take one from a stranger.
        data : pandas or polars data frame, dict of arrays, or list of these
            It is not changed. A list holds multiple imputations, which `fit` pools.
        propensity : str
            Required. The treatment on the left, and on the right a logistic model for the
            propensity score, the chance of treatment. ``"a ~ 1"`` is a randomised trial.
        link : {"logit", "probit", "cloglog", "loglog", "cauchit"}, default "logit"
            G in the CPM, G{P(Y <= y | x)} = alpha(y) - beta'x. The logit gives proportional odds.
        outcome_model : {"cpm", "normal", "quantreg"}, default "cpm"
            The CPM, a linear model with normal errors, or linear quantile regressions.
        transform : "log" or pair of callables, optional
            For "normal" and "quantreg": increasing functions (forward, inverse) between the
            outcome and the scale to fit on. Results stay on the outcome's scale.
        control : scalar, optional
            The reference arm. The default is 0, False, or the first category. It gets a warning
            if the labels point to another arm, as with "Active" and "Placebo".
        detection_limit : float or pair of float, optional
            Outcomes at or below it become one category. A pair is (lower, upper). Limits in
            text such as ``"<40"`` are found without it.
        weights : str or array_like, optional
            Sampling weights, or the name of their column. A zero drops the row. For counts of
            equal rows, use ``freq_weights``.
        subset : array_like, optional
            A boolean mask, or index labels, of the rows to use.
        missing : {"drop", "raise"}, default "drop"
            What to do with incomplete rows. The summary counts those dropped.
        eval_env : int or dict, optional
            Where formulas find names that are not columns: a dict, or how many calls to look
            back from the caller. -1 is nowhere.
        engine : {"formulaic", "patsy"}, default "formulaic"
            The formula library.
        observed : str, optional
            A logistic model for the outcome's being recorded, such as ``"~ a + age"``. Rows
            without an outcome then stay in the population. It is not for censored times.
        learner : "auto" or dict, optional
            Cross-fitted learners, whose predictions join the formulas' terms. A dict has
            ``"outcome"``, ``"propensity"`` or both: each a scikit-learn regressor or classifier,
            ``"auto"``, or a list of those. They are cloned, and get the variables of both formulas.
        learner_kwds : dict, optional
            ``folds`` (5), ``repeats`` (1), ``seed`` (0), ``n_jobs`` and ``progress``.
        propensity_scores : str, float, array_like or dict, optional
            Known propensity scores. For two arms, the chance of the one that is not the control.
            Or one for each arm: columns in the arms' sorted order, or a dict by arm.
            ``propensity`` then only names the treatment.
        censoring : str, optional
            For ``Surv()``, a CPM for the time of censoring in each arm, such as ``"~ age"``. The
            default, ``"~ 1"``, is each arm's Kaplan-Meier curve.
        cause : scalar, optional
            For competing risks, the event of interest. The event column then holds 0, or a
            categorical's first level, for a censored row. Risks are cumulative incidences.
        freq_weights : str or array_like, optional
            How many equal rows each row stands for, or the name of that column. Estimates, errors,
            knots and counts are those of the repeated rows.
        doses : sequence of float, optional
            The left of ``propensity`` is then a continuous dose, modelled by a CPM. Each of these
            acts as an arm, and the first is the control unless ``control`` says otherwise. The dose
            belongs in ``formula``, best as a spline.
        instrument : str, optional
            A binary instrument and its propensity score model, as in ``"offered ~ age"``, or with
            ``propensity_scores`` its name. ``propensity`` then models the binary treatment that was
            received, within each value of the instrument. Effects are for compliers.

        Returns
        -------
        QTE

        References
        ----------
        Wu, H., Li, C. and Shepherd, B. E. Doubly robust estimators of quantile treatment effects
        with semiparametric cumulative probability models. Manuscript.

        Liu, Q., Shepherd, B. E., Li, C. and Harrell, F. E. (2017). Modeling continuous response
        variables using ordinal regression. *Statistics in Medicine* 36, 4316-4335.

        Rubin, D. B. (1987). *Multiple Imputation for Nonresponse in Surveys*. Wiley.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> terms = "rcs(age, 4) + C(sex)"
        >>> model = qtecpm.qte(f"wt82_71 ~ {terms}", data, propensity=f"qsmk ~ {terms}")
        >>> model.fit(0.5).params.round(2).to_dict()
        {'QTE(0.5)': 2.38}
        """
        require_compatible(
            model="qte",
            outcome_model=choice("outcome_model", outcome_model, OUTCOME_MODELS),
            link=choice("link", link, LINKS),
            transform=transform is not None,
            freq_weights=freq_weights is not None,
            learner=learner is not None,
            doses=doses is not None,
            instrument=instrument is not None,
            propensity_scores=propensity_scores is not None,
            formula_by_arm=isinstance(formula, Mapping),
            each_limit=isinstance(detection_limit, str) and detection_limit == "each",
        )
        frames = read_frames(data)
        source = Source(frames[0], subset, missing, freq_weights)
        environment, has_scores = capture(eval_env), propensity_scores is not None
        outcomes, treatment = parse_formulas(
            formula, propensity, engine, source, environment, has_scores
        )
        is_censored, assigned, uptake = outcomes[0].event is not None, treatment, None
        if instrument is not None:
            given = instrument, outcomes[0], treatment, source, environment, has_scores
            assigned, uptake = parse_instrument(*given), treatment
        require_compatible(
            survival=is_censored,
            instrument=instrument is not None,
            pooled=bool(outcomes[0].on_right(treatment)),
            treatment=treatment.response,
            doses=doses is not None,
            censoring=censoring is not None,
            cause=cause is not None,
            outcome_model=outcome_model,
            missing_outcomes=observed is not None,
            detection_limit=detection_limit is not None,
        )
        if is_censored and censoring is None:
            censoring = "~ 1"
        spec = Specification(
            source=source,
            outcomes=outcomes,
            arm_keys=list(formula) if isinstance(formula, Mapping) else None,
            propensity=assigned,
            uptake=uptake,
            weight_formulas=parse_weight_formulas(
                {"observed": observed, CENSORING: censoring}, outcomes[0], source, environment
            ),
            link=link,
            outcome_model=outcome_model,
            transform_name=transform_name(transform),
            control=control,
            detection_limit=copy(detection_limit),
            weights=read_weights(source, weights),
            cause=cause,
            doses=read_doses(doses, control, treatment),
            scores=read_scores(source, propensity_scores),
            learners=read_learners(
                learner, learner_kwds, is_weighted=weights is not None, has_scores=has_scores
            ),
        )
        require_compatible(
            propensity_scores=has_scores,
            propensity_terms=bool(assigned.factors),
            instrument=instrument is not None,
            propensity_learner=bool(spec.learners and spec.learners.propensity),
            treatment=assigned.response,
            survival=is_censored,
            outcome_learner=bool(spec.learners and spec.learners.outcome),
        )
        coded: FitCache | ImputedData
        if len(frames) > 1:
            coded = ImputedData(spec, transform, Imputations(frames, source, weights))
        else:
            with blaming_value_labels(source.frame), showing_steps():
                coded = FitCache(spec, transform)
        freeze_names(
            [*outcomes, outcomes[0].event, assigned, uptake, *spec.weight_formulas.values()]
        )
        return cls(coded)

    @strict
    def fit(
        self,
        quantiles: ArrayLike = _USUAL_LEVELS,
        thresholds: OutcomeValues = (),
        by: ColumnOrValues | Sequence[str] | None = None,
        method: MethodName = "aipw",
        interpolate: bool = False,
        cov_type: CovTypeName = "sandwich",
        cov_kwds: Mapping[str, object] | None = None,
        clip: float | None = None,
        target: TargetName | Label = "all",
        ate: bool = False,
        win_probability: bool = False,
        *,
        scale: ScaleName = "difference",
        exceedance: bool = False,
        subgroups: ColumnOrValues | Sequence[str] | None = None,
        rmst: ArrayLike | None = None,
        measures: Measure | Sequence[Measure] | None = None,
        along: OneOrMore | Mapping[str, ArrayLike | None] | None = None,
    ) -> QTEResults:
        """Estimate treatment effects, each arm against the control.

        Parameters
        ----------
        quantiles : float or sequence of float, default (0.1, 0.25, 0.5, 0.75, 0.9)
            Levels p of QTE(p) = q1(p) - q0(p). For a censored time the default has only those that
            every arm reaches. If the median is not among them and nothing else is asked for, a
            risk and a restricted mean are added.
        thresholds : scalar or sequence, optional
            Outcome values y of PTE(y) = F1(y) - F0(y). Negative means that treatment moves the
            outcome up. For a censored time, they are times, and give risks.
        by : str, list of str or array_like, optional
            Columns whose combinations are subgroups, or one column's values. Both models are
            still fitted to everyone.
        method : {"aipw", "tmle", "or", "ipw", "ipw-ht"}, default "aipw"
            Augmented inverse probability weighting and targeted maximum likelihood are doubly
            robust: either model may be misspecified. "or" is g-computation, from the outcome model
            alone. The last two are IPTW, with and without normalised weights.
        interpolate : bool, default False
            Interpolate quantiles between neighbouring outcome values.
        cov_type : str, default "sandwich"
            "sandwich" (M-estimation), "cluster", "eif" (the efficient influence function),
            "bootstrap", "none", or the paper's "sandwich-i" and "sandwich-s".
        cov_kwds : dict, optional
            ``groups`` (clusters) and ``strata`` (a survey's), each a column's name or an array.
            ``small_sample`` corrects for few rows, clusters or events: "auto" (the
            default) where that matters, True everywhere, False nowhere. For the bootstrap also
            ``reps`` (1,000), ``seed``, ``n_jobs`` and ``progress``.
        clip : float, optional
            Truncate large weights, in estimates and errors: at 1 / clip, or with a ``target`` at
            (1 - clip) / clip. Small weights stay as they are.
        target : {"all", "treated", "control", "overlap"} or an arm's label, default "all"
            The population to average over. "treated" gives the QTT, and with ``ate=True`` the ATT.
            "overlap" uses overlap weights (ATO), which count people by how likely they were to be
            in any of the arms. These four words win over an arm with the same label.
        ate : bool, default False
            Add the average treatment effect: the difference in means.
        win_probability : bool, default False
            Add P(Y1 > Y0) + P(Y1 = Y0) / 2, for independent draws from the two arms.
        scale : {"difference", "ratio", "odds"}, default "difference"
            "ratio" gives ratios of quantiles (QR), risks (RR) and means (MR). "odds" gives odds
            ratios (OR) and win odds (WO), and needs ``quantiles=[]``. No effect is then 1.
        exceedance : bool, default False
            Make each threshold's risk P(Y > y), not P(Y <= y). Labels then read ``PTE(>350)``.
        subgroups : str or list of str, optional
            Columns whose subgroups are taken in turn and not crossed, as in a paper's subgroup
            table. ``table()`` and the forest plot then show p for interaction.
        rmst : float or sequence of float, optional
            For a censored time, the horizons of restricted mean survival times, ``RMST(5)``. With
            ``cause`` they give the mean time lost to it, ``RMTL(5)``.
        measures : list of Measure, optional
            Other summaries of each arm's distribution, compared by ``scale``. `qtecpm.measures`
            has ``TrimmedMean``, ``QuantileRange``, ``SD``, ``Gini`` and ``Mean``.
        along : str, list of str or dict, optional
            Effects at some values of a continuous modifier, as in ``{"age": [30, 50, 70]}``, with
            labels such as ``ATE | age=30``. A name alone takes its quartiles.

        Returns
        -------
        QTEResults

        Warns
        -----
        QtecpmWarning
            For poor overlap, separation, few rows or clusters, fits that do not converge, and
            values that were probably meant otherwise, such as -999. The summary repeats them.

        References
        ----------
        Wu, H., Li, C. and Shepherd, B. E. Doubly robust estimators of quantile treatment effects
        with semiparametric cumulative probability models. Manuscript.

        Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). Estimation of regression coefficients
        when some regressors are not always observed. *Journal of the American Statistical
        Association* 89, 846-866.

        van der Laan, M. J. and Rubin, D. (2006). Targeted maximum likelihood learning. *The
        International Journal of Biostatistics* 2, article 11.

        Firpo, S. (2007). Efficient semiparametric estimation of quantile treatment effects.
        *Econometrica* 75, 259-276.

        Li, F., Morgan, K. L. and Zaslavsky, A. M. (2018). Balancing covariates via propensity score
        weighting. *Journal of the American Statistical Association* 113, 390-400.

        Examples
        --------
        >>> import qtecpm
        >>> data = qtecpm.datasets.load_nhefs()
        >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
        >>> model.fit(quantiles=0.5, thresholds=5).params.round(2).to_dict()
        {'QTE(0.5)': 2.27, 'PTE(5)': -0.16}

        The QTT and the ATT keep the labels QTE and ATE:

        >>> model.fit(0.5, ate=True, target="treated").params.round(2).to_dict()
        {'QTE(0.5)': 2.27, 'ATE': 3.07}
        """
        spec = self._cache.specification
        require_few("quantiles", quantiles, limits.EFFECTS)
        request = Request(
            quantiles=quantile_levels("quantiles", quantiles),
            ate=flag("ate", ate),
            win=flag("win_probability", win_probability),
            method=choice("method", method, METHODS),
            interpolate=flag("interpolate", interpolate),
            clip=clip,
            scale=choice("scale", scale, SCALES),
            exceedance=flag("exceedance", exceedance),
            is_censored=spec.outcomes[0].event is not None,
            horizons=read_horizons(rmst),
            has_cause=spec.cause is not None,
            has_dose=spec.doses is not None,
            has_instrument=spec.uptake is not None,
        )
        errors, sampling = read_errors(cov_type, cov_kwds, spec.source)
        crossed = read_subgroups("by", by, spec.source)
        uncrossed = read_subgroups("subgroups", subgroups, spec.source)
        modifiers = read_along(along, spec.source, spec.roles)
        treatment = {"doses": request.has_dose, "instrument": request.has_instrument}
        require_compatible(
            **treatment,
            survival=request.is_censored,
            along=bool(modifiers),
            rmst=bool(len(request.horizons)),
            ate=request.ate,
            win_probability=request.win,
            interpolate=request.interpolate,
            by=bool(crossed),
            subgroups=bool(uncrossed),
            method=method,
            outcome_model=spec.outcome_model,
            cov_type=cov_type,
            small_sample=errors.small_sample,
        )
        require_compatible(**treatment, target=short(target))
        options = FitOptions(
            request, read_thresholds(thresholds), target, crossed or uncrossed, errors, sampling
        )
        is_default = {"quantiles": isinstance(quantiles, _DefaultLevels), "rmst": rmst is None}
        left_to_us = [name for name in is_default if is_default[name]]
        options = replace(
            options, measures=read_measures(measures), along=modifiers, left_to_us=left_to_us
        )
        if isinstance(self._cache, ImputedData):
            imputed = self._cache.for_new_fit()
            table = analyse_imputed(imputed, options, warn)
            return QTEResults(table, PooledPostEstimation(table, imputed, options), self)
        with blaming_value_labels(spec.source.frame), showing_steps(errors.progress is not False):
            analysis = analyse(self._cache, options, warn)
        return QTEResults(analysis.table, FittedPostEstimation(analysis), self)
