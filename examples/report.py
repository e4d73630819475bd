"""Write a complete report on the NHEFS data, in HTML and in LaTeX.

python examples/report.py [folder]
"""

import sys
from pathlib import Path

import numpy as np

import qtecpm

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output/report")
folder.mkdir(parents=True, exist_ok=True)

data = qtecpm.datasets.load_nhefs().rename(columns={"wt82_71": "weight gain (kg)"})
data["sex"] = data["sex"].map({0: "male", 1: "female"})
data["smoking"] = data["qsmk"].map({0: "continued", 1: "quit"})
confounders = (
    "rcs(age, 4) + rcs(wt71, 4) + sex + race + C(education) + smokeintensity + smokeyrs"
    " + C(exercise) + C(active)"
)
model = qtecpm.qte(
    f"`weight gain (kg)` ~ {confounders}",
    data,
    propensity=f"smoking ~ {confounders}",
    control="continued",
)
tables = model.fit(quantiles=[0.25, 0.5, 0.75], thresholds=[0, 5], by="sex", ate=True)
curves = model.fit(quantiles=np.arange(2, 19) / 20, by="sex")

title = "Quitting smoking and weight gain"
median = tables.params["QTE(0.5)"]
lower, upper = tables.conf_int().loc["QTE(0.5)"]
paragraph = (
    f"Among {tables.nobs:,} smokers in NHEFS, as prepared by Hernán and Robins, quitting changed "
    f"the median weight gain by an estimated {median:.1f} kg (95 percent interval {lower:.1f} to "
    f"{upper:.1f}). The p-value for an equal effect at all levels is "
    f"{curves.test_constant_effect().pvalue:.2g}, and for an equal effect in both sexes "
    f"{curves.test_heterogeneity().pvalue:.2g}. The estimates assume no unmeasured confounding."
)
sections = {
    "Effects": (
        tables.summary(),
        {
            "qte": curves.plot("qte", groups="overall", simultaneous=True),
            "pte": curves.plot("pte", groups=["sex=female", "sex=male"]),
            "cdf": curves.plot("cdf"),
        },
    ),
    "Diagnostics": (
        tables.diagnostics().summary(),
        {"overlap": tables.plot("overlap"), "balance": tables.plot("balance")},
    ),
}

html = [
    f'<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
    '<body style="font-family:sans-serif;max-width:52em;margin:2em auto">',
    f"<h1>{title}</h1><p>{paragraph}</p>",
]
latex = [
    r"\documentclass{article}\usepackage[margin=2.5cm]{geometry}\usepackage{booktabs,graphicx}",
    rf"\begin{{document}}\section*{{{title}}}",
    paragraph,
]
for heading, (summary, figures) in sections.items():
    html += [f"<h2>{heading}</h2>", summary.as_html()]
    latex += [rf"\subsection*{{{heading}}}", summary.as_latex()]
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=150)
        html.append(f'<p><img src="{name}.png" alt="The {name} plot" width="640"></p>')
        latex.append(rf"\begin{{center}}\includegraphics[width=11cm]{{{name}.png}}\end{{center}}")
(folder / "report.html").write_text("\n".join([*html, "</body></html>"]), encoding="utf-8")
(folder / "report.tex").write_text("\n".join([*latex, r"\end{document}"]), encoding="utf-8")
print(f"Wrote report.html and report.tex to {folder}")
