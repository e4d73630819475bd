"""The paper's application, on a synthetic cohort. These are not real patients.

python examples/hiv_application.py [--reps 1000] [--figure output/hiv.png]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import qtecpm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--reps", type=int, default=1000, help="bootstrap replicates")
parser.add_argument("--figure", type=Path, default=Path("output/hiv.png"))
options = parser.parse_args()
bootstrap = {"reps": options.reps, "seed": 1}

data = qtecpm.datasets.simulate_hiv(2669, seed=1)
print(data.attrs["source"])
shared = "sex + site + route + prior_aids + year + rcs(months, 4)"
terms = f"age + {shared} + rcs(sqrt_cd4_base, 4) + rcs(log_rna_base, 4)"
propensity = f"insti ~ rcs(age, 4) + {shared} + sqrt_cd4_base + log_rna_base"

cd4 = qtecpm.qte(f"cd4 ~ {terms}", data, propensity=propensity)
levels, thresholds = [0.25, 0.5, 0.75], [350, 500, 600]
table = cd4.fit(levels, thresholds, by="sex", ate=True, cov_type="bootstrap", cov_kwds=bootstrap)
print(table.summary())

viral = qtecpm.qte(f"viral_load ~ {terms}", data, propensity=propensity, detection_limit=40)
print(viral.fit([0.95], [40], cov_type="bootstrap", cov_kwds=bootstrap).summary())

grids = np.arange(2, 19) / 20, np.arange(150, 901, 25)
curves = cd4.fit(*grids, by="sex", cov_type="bootstrap", cov_kwds=bootstrap)
figure, axes = pyplot.subplots(2, 2, figsize=(10, 7), sharey="row", layout="constrained")
for kind, (left, right) in zip(("qte", "pte"), axes, strict=True):
    curves.plot(kind, left, groups="overall")
    curves.plot(kind, right, groups=["sex=female", "sex=male"])
figure.suptitle("CD4 count at six months in a synthetic cohort")
options.figure.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(options.figure, dpi=150)
