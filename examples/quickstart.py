"""The effect of quitting smoking on weight gain, across its distribution, in the NHEFS data."""

import qtecpm

data = qtecpm.datasets.load_nhefs()
model = qtecpm.qte(
    "wt82_71 ~ cr(wt71, 4) + age + C(sex)",
    data,
    propensity="qsmk ~ cr(age, 4) + wt71 + C(sex)",
)
result = model.fit(quantiles=[0.25, 0.5, 0.75], thresholds=[0, 5], by="sex")
print(result.summary())
