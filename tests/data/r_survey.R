# Writes r_survey.csv, a synthetic survey, and r_survey.json: Rscript r_survey.R
suppressMessages({library(survey); library(jsonlite)})
set.seed(1)
units <- rep(c(2, 2, 3, 4), 8)
stratum <- rep(seq_along(units), units)
psu <- sequence(units)
row <- rep(seq_along(psu), sample(8:14, length(psu), TRUE))
d <- data.frame(stratum = stratum[row], psu = psu[row], a = rbinom(length(row), 1, 0.45))
d$w <- round(runif(nrow(d), 1, 3) * (1 + d$stratum %% 2), 2)
d$y <- round(exp((0.4 * d$a + d$stratum / 30 + rnorm(length(psu), 0, 0.4)[row] + rnorm(nrow(d))) / 2), 3)
# The subset empties some units, but no stratum.
d$keep <- runif(nrow(d)) < 0.8 & !(d$psu == 2 & d$stratum %% 3 == 0)
write.csv(d, "r_survey.csv", row.names = FALSE)

differences <- function(design) {
  risk <- svyglm(I(y <= 1.5) ~ a, design)
  mean <- svyglm(y ~ a, design)
  list(estimate = c(coef(risk)[2], coef(mean)[2]), std_err = c(SE(risk)[2], SE(mean)[2]), df = degf(design))
}
clustered <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE)
single <- svydesign(~1, strata = ~stratum, weights = ~w, data = d)
write_json(
  list(
    clusters = differences(clustered),
    "clusters, subset" = differences(subset(clustered, keep)),
    rows = differences(single),
    "rows, subset" = differences(subset(single, keep))
  ),
  "r_survey.json", digits = NA, auto_unbox = TRUE, pretty = TRUE
)
