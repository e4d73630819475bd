"""Write a manuscript's tables and figures on the NHEFS data, as Word, HTML and LaTeX.

It needs the extras "plot" and "docx". Run: python examples/report.py [folder]
"""

import sys
from pathlib import Path

import qtecpm

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output/report")
folder.mkdir(parents=True, exist_ok=True)

confounders = "rcs(age, 4) + C(sex) + rcs(wt71, 4) + smokeintensity + smokeyrs + C(exercise)"
data = qtecpm.datasets.load_nhefs()
model = qtecpm.qte(f"wt82_71 ~ {confounders}", data, propensity=f"qsmk ~ {confounders}")
crude = qtecpm.qte("wt82_71 ~ 1", data, propensity="qsmk ~ 1")
asked = {"quantiles": [0.25, 0.5, 0.75], "thresholds": [5], "ate": True, "exceedance": True}
result = model.fit(by="sex", **asked)

labels = {
    "wt82_71": "weight gain",
    "qsmk": "quitting smoking",
    "qsmk=1": "Quit",
    "qsmk=0": "Continued",
    "age": "Age (years)",
    "sex": "Sex",
    "sex=0": "Men",
    "sex=1": "Women",
    "wt71": "Weight in 1971 (kg)",
    "smokeintensity": "Cigarettes a day",
    "smokeyrs": "Years of smoking",
    "exercise": "Exercise",
    "exercise=0": "Much",
    "exercise=1": "Moderate",
    "exercise=2": "Little or none",
}
parts = [
    "The data are from NHEFS, as Hernán and Robins prepared them.",
    result.methods(labels=labels),
    result.baseline_table(labels=labels, median="auto", title="Table 1. The smokers in 1971"),
    result.table(labels=labels, units="kg", percent=True, title="Table 2. Weight gain to 1982"),
    qtecpm.compare(
        {"Crude": crude.fit(**asked), "Adjusted": model.fit(**asked)},
        labels=labels,
        units="kg",
        percent=True,
        events=True,
        title="Table 3. Crude and adjusted effects",
    ),
    result.plot(
        "forest", labels=labels, units="kg", effects=["QTE(0.25)", "QTE(0.5)", "QTE(0.75)"]
    ),
    "Figure 1. The effect of quitting on three quantiles of weight gain, by sex.",
]
bounds = model.fit([0.1, 0.25, 0.5, 0.75, 0.9]).sensitivity([1.25, 1.5, 2])
parts += [
    bounds.sentence(labels=labels),
    bounds.plot(labels=labels),
    "Figure 2. Bounds on the effect of quitting, under unmeasured confounding of three strengths.",
]
for name in ("report.docx", "report.html", "report.tex"):
    qtecpm.write_report(folder / name, parts, title="Quitting smoking and weight gain")
print(f"Wrote report.html, report.docx and report.tex to {folder}")
