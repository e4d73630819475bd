# Writes r_mice.csv, a long file of five imputations of synthetic data, and r_mice.json, which has
# mice::pool.scalar of their estimates. Run it in this folder.
suppressPackageStartupMessages({library(mice); library(rms); library(jsonlite)})
set.seed(14)
n <- 120
x <- rnorm(n)
g <- factor(sample(c("p", "q", "r"), n, replace = TRUE))
a <- rbinom(n, 1, plogis(0.5 * x))
y <- exp((x + 0.5 * a + rnorm(n)) / 2)
data <- data.frame(y = round(y, 2), a = a, x = round(x, 2), g = g)
for (name in names(data)) data[sample(n, 20), name] <- NA
imputed <- mice(data, m = 5, printFlag = FALSE)
write.csv(complete(imputed, "long"), "r_mice.csv", row.names = FALSE, quote = FALSE)
copies <- complete(imputed, "all")

# `estimate` gives an estimate and its variance. k is the number of parameters.
pooled <- function(estimate, k) {
  each <- sapply(copies, estimate)
  pool.scalar(each[1, ], each[2, ], n = n, k = k)[c("qbar", "t", "df", "fmi")]
}
# A contrast of link(mean) between the arms, with its variance by the delta method.
contrast <- function(value, link, slope) function(d) {
  arms <- split(value(d), d$a)
  means <- sapply(arms, mean)
  variances <- sapply(arms, function(v) mean((v - mean(v))^2) / length(v))
  c(diff(link(means)), sum(variances * slope(means)^2))
}
outcome <- function(d) d$y
event <- function(d) d$y <= 1.2
one <- function(m) 1
slope_of <- function(name) function(d) {
  fit <- orm(y ~ a + x + g, data = d, eps = 1e-10, maxit = 50)
  c(coef(fit)[[name]], vcov(fit)[name, name])
}
write_json(list(
  effects = list(
    "ATE" = pooled(contrast(outcome, identity, one), 2),
    "PTE(1.2)" = pooled(contrast(event, identity, one), 2),
    "MR" = pooled(contrast(outcome, log, function(m) 1 / m), 2),
    "RR(1.2)" = pooled(contrast(event, log, function(m) 1 / m), 2),
    "OR(1.2)" = pooled(contrast(event, qlogis, function(m) 1 / (m * (1 - m))), 2)
  ),
  slopes = lapply(c("a", "x", "g=q", "g=r"), function(name) pooled(slope_of(name), 4))
), "r_mice.json", auto_unbox = TRUE, digits = 12, pretty = TRUE)
