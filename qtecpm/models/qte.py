"""The model for quantile and probability treatment effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qtecpm.analysis import options
from qtecpm.analysis.run import Run
from qtecpm.analysis.specification import Specification, check_outcome_model, parse_formulas
from qtecpm.analysis.study import Study
from qtecpm.arguments import choice, flag, fraction, quantile_levels, strict
from qtecpm.data.columns import Column
from qtecpm.data.doubts import doubts
from qtecpm.data.frames import as_frame
from qtecpm.data.groups import code_clusters, code_subgroups
from qtecpm.data.source import Source, read_weights
from qtecpm.data.uses import Use
from qtecpm.data.value_labels import blaming_value_labels
from qtecpm.effects.request import METHODS, Request
from qtecpm.errors import InputError, warn
from qtecpm.formula.environment import capture
from qtecpm.inference.cov_types import COV_TYPES, require_valid
from qtecpm.report.evidence import LiveEvidence
from qtecpm.results.qte import QTEResults


class QTE:
    """An outcome model and a propensity model, from which treatment effects are estimated.

    Make one with `from_formula`, which is also ``qtecpm.qte``. The two working models are
    fitted once, however often `fit` is called.

    Attributes
    ----------
    endog_names : str
        The outcome's name.
    """

    def __init__(
        self, spec: Specification, transform: Any = None, *args: Any, **kwargs: Any
    ) -> None:
        if args or kwargs or not isinstance(spec, Specification):
            raise InputError("Make a QTE with qtecpm.qte(formula, data, propensity=...).")
        self._spec, self._study = spec, Study(spec, transform)
        self._transform = (
            "" if transform is None else "log" if transform == "log" else "transformed"
        )
        self._narrowed: dict[bytes, Study] = {}
        self.endog_names = self._study.outcome.scale.name

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str | Mapping[Any, str],
        data: Any,
        *,
        propensity: str | None = None,
        link: str = "logit",
        outcome_model: str = "cpm",
        transform: Any = None,
        control: Any = None,
        detection_limit: Any = None,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
        engine: str = "formulaic",
    ) -> "QTE":
        """Set up the two working models of a treatment effect analysis.

        Parameters
        ----------
        formula : str or dict
            The outcome model. Without the treatment on its right side, each arm gets its own
            model; with it, one pooled model is fitted. A dict ``{arm: formula}`` gives each arm
            its own terms. A formula is code: never take one from a stranger.
        data : pandas or polars data frame, or dict of arrays
            It is not changed.
        propensity : str
            Required. The treatment on the left, its logistic model on the right. ``"a ~ 1"`` is
            a randomised trial.
        link : {"logit", "probit", "cloglog", "loglog", "cauchit"}, default "logit"
            G in the CPM, G{P(Y <= y | x)} = alpha(y) - beta'x.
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
            Sampling weights, or the name of their column. A zero drops the row.
        subset : array_like, optional
            A boolean mask, or index labels, of the rows to use.
        missing : {"drop", "raise"}, default "drop"
            What to do with incomplete rows. The summary counts those dropped.
        eval_env : int or dict, optional
            Where formulas find names that are not columns: a dict, or how many calls to look
            back from the caller. -1 is nowhere.
        engine : {"formulaic", "patsy"}, default "formulaic"
            The formula library.

        Returns
        -------
        QTE
        """
        check_outcome_model(outcome_model, link, transform)
        source = Source(as_frame(data), subset, missing)
        outcomes, treatment = parse_formulas(formula, propensity, engine, source, capture(eval_env))
        spec = Specification(
            source=source,
            outcomes=outcomes,
            arm_keys=list(formula) if isinstance(formula, Mapping) else None,
            propensity=treatment,
            link=link,
            outcome_model=outcome_model,
            control=control,
            detection_limit=detection_limit,
            weights=read_weights(source, weights),
        )
        with blaming_value_labels(source.frame):
            return cls(spec, transform)

    def _study_with(self, columns: list[tuple[str, Column]]) -> Study:
        """The study on the rows that also have ``columns``. Fewer rows need their own fit."""
        study = self._study
        lost = np.zeros(len(study.rows.keep), dtype=bool)
        for _, column in columns:
            lost |= column.missing & study.rows.keep
        if not lost.any():
            return study
        key = repr([name for name, _ in columns]).encode() + np.packbits(lost).tobytes()
        if key not in self._narrowed:
            self._narrowed[key] = study.narrowed(columns)
        return self._narrowed[key]

    @strict
    def fit(
        self,
        quantiles: Any = (0.1, 0.25, 0.5, 0.75, 0.9),
        thresholds: Any = (),
        by: Any = None,
        method: str = "aipw",
        interpolate: bool = False,
        cov_type: str = "sandwich",
        cov_kwds: Mapping[str, Any] | None = None,
        clip: float | None = None,
        target: str = "all",
        ate: bool = False,
        win_probability: bool = False,
    ) -> QTEResults:
        """Estimate treatment effects, each arm against the control.

        Parameters
        ----------
        quantiles : float or sequence of float, default (0.1, 0.25, 0.5, 0.75, 0.9)
            Levels p of QTE(p) = q1(p) - q0(p).
        thresholds : scalar or sequence, optional
            Outcome values y of PTE(y) = F1(y) - F0(y). Negative means that treatment moves the
            outcome up.
        by : str, list of str or array_like, optional
            Columns whose combinations are subgroups, or one column's values. Both models are
            still fitted to everyone.
        method : {"aipw", "tmle", "or", "ipw", "ipw-ht"}, default "aipw"
            The first two are doubly robust. "or" uses the outcome model alone, and the last two
            the propensity alone, with and without normalised weights.
        interpolate : bool, default False
            Interpolate quantiles between neighbouring outcome values.
        cov_type : str, default "sandwich"
            "sandwich", "cluster", "eif", "bootstrap", "none", or the paper's "sandwich-i" and
            "sandwich-s".
        cov_kwds : dict, optional
            ``groups``, a column's name or an array of clusters. For the bootstrap also ``reps``
            (1,000), ``seed``, ``n_jobs`` and ``progress``.
        clip : float, optional
            Cap large weights, in estimates and errors: at 1 / clip, or with a ``target`` at
            (1 - clip) / clip. Small weights stay as they are.
        target : {"all", "treated", "control"}, default "all"
            The population to average over.
        ate : bool, default False
            Add the difference in means.
        win_probability : bool, default False
            Add P(Y1 > Y0) + P(Y1 = Y0) / 2, for independent draws from the two arms.

        Returns
        -------
        QTEResults

        Warns
        -----
        QtecpmWarning
            For poor overlap, separation, few rows or clusters, fits that do not converge, and
            values that were probably meant otherwise, such as -999. The summary repeats them.
        """
        choice("method", method, METHODS)
        choice("target", target, ("all", "treated", "control"))
        require_valid(choice("cov_type", cov_type, COV_TYPES), method, self._spec.outcome_model)
        groups, settings = options.covariance_options(cov_type, cov_kwds)
        levels = quantile_levels("quantiles", quantiles)

        source = self._spec.source
        entries = options.by_columns(by, source.frame)
        splits = [source.argument(entry, Use.CATEGORY, "by") for entry in entries]
        clusters = [] if groups is None else [source.argument(groups, Use.CATEGORY, "groups")]
        study = self._study_with(splits + clusters)
        more = (x for pair in study.sorted(splits + clusters) for x in doubts(*pair))
        doubted = list(dict.fromkeys([*study.doubts, *more]))
        # These come first, as they may be why the rest fails.
        for message in doubted:
            warn(message)
        with blaming_value_labels(source.frame):
            labels, subgroups = code_subgroups(study.sorted(splits)) if splits else ([], None)
            shown, points = study.outcome.scale.locate("thresholds", thresholds)
            options.distinct("quantiles", levels.tolist())
            options.distinct("thresholds", shown)
            request = Request(
                quantiles=levels,
                thresholds=points,
                ate=flag("ate", ate),
                win=flag("win_probability", win_probability),
                method=method,
                interpolate=flag("interpolate", interpolate),
                target=options.target_arm(target, study.arms),
                clip=None if clip is None else fraction("clip", clip, 1 / study.sample.arm_count),
                arm_count=study.sample.arm_count,
                subgroup_count=len(labels),
            )
            options.check_request(request, study, settings)
            run = Run(
                study=study,
                request=request,
                thresholds=shown,
                groups=["overall", *labels],
                subgroups=subgroups,
                cov_type=cov_type,
                clusters=code_clusters(*study.sorted(clusters)[0]) if clusters else None,
                cluster_name=clusters[0][0] if clusters else "",
                settings=settings,
                transform=self._transform,
                notes=[column.note for _, column in splits + clusters if column.note],
                doubts=doubted,
            )
            problems = run.record.description.problems
        for message in problems:
            if message not in doubted:
                warn(message)
        return QTEResults(run.record, LiveEvidence(run), self)
