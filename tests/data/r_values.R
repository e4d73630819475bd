# Writes r_values.txt: Rscript r_values.R > r_values.txt
# Each line is a kind, a name and numbers.
suppressMessages(library(rms))
set.seed(1)
emit <- function(...) cat(..., "\n")
options(digits = 15)
samples <- list(
  smooth = round(rlnorm(130), 3),
  small = round(rnorm(40), 3),
  floor = c(rep(0, 30), round(rexp(120), 3)),
  cap = c(rep(9, 20), round(runif(130, 0, 8), 3)),
  both = c(rep(0, 15), rep(9, 15), round(runif(120, 1, 8), 3)),
  floor_small = c(rep(0, 30), round(rexp(80), 3)),
  inner = c(rep(0, 20), rep(1, 20), round(rexp(110), 3)),
  years = sample(2014:2019, 120, TRUE),
  counts = rpois(150, 4)
)
for (name in names(samples)) {
  emit("x", name, samples[[name]])
  for (k in 3:7) {
    emit(paste0("knots", k), name, attr(suppressWarnings(rcs(samples[[name]], k)), "parms"))
  }
}
emit("columns", "small", t(unclass(rcs(samples$small, 4))))
emit("bandwidth", "smooth", bw.SJ(samples$smooth, nb = 100000L, tol = 1e-8))
