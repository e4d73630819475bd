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
  counts = rpois(150, 4),
  visits = rep(c(0:5, 8), c(220, 70, 40, 30, 20, 10, 10)),
  visits_small = rep(c(0:6, 8), c(50, 14, 9, 7, 5, 3, 3, 3)),
  peak = rep(c(1:9, 12), c(2, 3, 4, 5, 160, 6, 5, 4, 3, 2))
)
for (name in names(samples)) {
  emit("x", name, samples[[name]])
  for (k in 3:7) {
    # Where ties leave fewer than three knots, rcs prints a table and stops.
    capture.output(made <- try(suppressWarnings(rcs(samples[[name]], k)), silent = TRUE))
    emit(paste0("knots", k), name, attr(made, "parms"))
  }
}
emit("columns", "small", t(unclass(rcs(samples$small, 4))))
emit("bandwidth", "smooth", bw.SJ(samples$smooth, nb = 100000L, tol = 1e-8))
