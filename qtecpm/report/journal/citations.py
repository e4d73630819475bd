"""The works that a methods paragraph can cite, as the manual lists them."""

_WORKS = {
    "Angrist et al. 1996": (
        "Angrist JD, Imbens GW, Rubin DB (1996). Identification of causal effects using "
        "instrumental variables. JASA 91:444-455."
    ),
    "Barnard and Rubin 1999": (
        "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. "
        "Biometrika 86:948-955."
    ),
    "Chernozhukov et al. 2018": (
        "Chernozhukov V, Chetverikov D, Demirer M, et al. (2018). Double/debiased machine learning "
        "for treatment and structural parameters. Econometrics J 21:C1-C68."
    ),
    "Firpo 2007": (
        "Firpo S (2007). Efficient semiparametric estimation of quantile treatment effects. "
        "Econometrica 75:259-276."
    ),
    "Frölich and Melly 2013": (
        "Frölich M, Melly B (2013). Unconditional quantile treatment effects under endogeneity. "
        "J Bus Econ Stat 31:346-357."
    ),
    "Kennedy et al. 2017": (
        "Kennedy EH, Ma Z, McHugh MD, Small DS (2017). Non-parametric methods for doubly robust "
        "estimation of continuous treatment effects. JRSS B 79:1229-1245."
    ),
    "Li et al. 2018": (
        "Li F, Morgan KL, Zaslavsky AM (2018). Balancing covariates via propensity score "
        "weighting. JASA 113:390-400."
    ),
    "Liu et al. 2017": (
        "Liu Q, Shepherd BE, Li C, Harrell FE (2017). Modeling continuous response variables using "
        "ordinal regression. Stat Med 36:4316-4335."
    ),
    "Naimi et al. 2014": (
        "Naimi AI, Moodie EEM, Auger N, Kaufman JS (2014). Constructing inverse probability "
        "weights for continuous exposures: a comparison of methods. Epidemiology 25:292-299."
    ),
    "Ozenne et al. 2020": (
        "Ozenne BMH, Scheike TH, Staerk L, Gerds TA (2020). On the estimation of average treatment "
        "effects with right-censored time to event outcome and competing risks. Biom J 62:751-763."
    ),
    "Robins 1986": (
        "Robins J (1986). A new approach to causal inference in mortality studies with a sustained "
        "exposure period: application to control of the healthy worker survivor effect. Math "
        "Modelling 7:1393-1512."
    ),
    "Robins et al. 1994": (
        "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression coefficients when some "
        "regressors are not always observed. JASA 89:846-866."
    ),
    "Rubin 1987": ("Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley."),
    "Stefanski and Boos 2002": (
        "Stefanski LA, Boos DD (2002). The calculus of M-estimation. Am Stat 56:29-38."
    ),
    "van der Laan and Rubin 2006": (
        "van der Laan MJ, Rubin D (2006). Targeted maximum likelihood learning. Int J Biostat 2, "
        "article 11."
    ),
    "Wu et al., manuscript": (
        "Wu H, Li C, Shepherd BE (manuscript). Doubly robust estimators of quantile treatment "
        "effects with semiparametric cumulative probability models."
    ),
}


class Citations:
    """Called with some works, it cites them, and remembers that."""

    def __init__(self) -> None:
        self._cited: set[str] = set()

    def __call__(self, *works: str) -> str:
        self._cited.update(works)
        return f"({'; '.join(works)})"

    def references(self) -> list[str]:
        """Those that were cited, in alphabetical order."""
        return sorted((_WORKS[work] for work in self._cited), key=str.casefold)
