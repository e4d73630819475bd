# Writes r_formulas.csv and r_formulas.json: Rscript r_formulas.R
# For each right side: R's design, fitted by orm.fit, and its linear predictor for new rows.
suppressMessages({library(rms); library(splines); library(jsonlite)})
set.seed(1)
draw <- function(n) data.frame(
  age = sample(20:79, n, TRUE), x = round(rnorm(n), 2), z = round(runif(n, 0.5, 9), 2),
  k = sample(0:4, n, TRUE), s = sample(0:1, n, TRUE), income = sample(20000:200000, n),
  g = sample(c("low", "mid", "top"), n, TRUE), h = sample(c("u", "v"), n, TRUE),
  flag = runif(n) < 0.4, m = ifelse(runif(n) < 0.15, NA, round(rnorm(n), 2)),
  gm = sample(c("p", "q", NA), n, TRUE, c(0.45, 0.4, 0.15)), wt.71 = round(rlnorm(n), 2)
)
d <- draw(240)
d$y <- with(d, round(x + ((age - 50) / 20)^2 + (g == "top") + s + log(z) + rlogis(240)))
new <- d[1:8, ]
new[c("age", "x", "z")] <- list(c(21, 25, 34, 47, 52, 63, 71, 78), round(seq(-1.4, 1.4, 0.4), 1), 1:8 + 0.25)
new$k <- rep(0:3, 2)
write.csv(rbind(cbind(d, fitted = TRUE), cbind(new, fitted = FALSE)), "r_formulas.csv", row.names = FALSE)

sides <- readLines("r_formulas.txt")
fit <- function(side) {
  written <- as.formula(paste("y ~", side))
  # Otherwise R would drop the rows that lack a variable which a minus took out.
  if (grepl(". - ", side, fixed = TRUE)) written <- formula(terms(written, data = d, simplify = TRUE))
  frame <- model.frame(written, d, drop.unused.levels = TRUE)
  design <- model.matrix(terms(frame), frame)
  decomposed <- qr(cbind(1, design))
  kept <- sort(decomposed$pivot[seq_len(decomposed$rank)])[-1] - 1
  x <- design[, kept, drop = FALSE]
  spread <- apply(x, 2, sd)
  model <- orm.fit(scale(x), model.response(frame), eps = 1e-10, maxit = 50)
  slopes <- unname(tail(coef(model), ncol(x))) / spread
  # R forgets some things that a term learns, such as a mean. Then the rows come from the data.
  forgets <- grepl("rcs|relevel|factor\\(k, labels|mean|median|sd\\(|quantile|[^p]max\\(|cut\\(\\w+, [0-9]|as.numeric\\(factor", side)
  if (forgets) {
    rows <- design[match(1:8, rownames(design)), kept, drop = FALSE]
  } else {
    right <- delete.response(terms(frame))
    added <- model.frame(right, new, na.action = na.pass, xlev = .getXlevels(terms(frame), frame))
    rows <- model.matrix(right, added)[, kept, drop = FALSE]
  }
  list(side = side, nobs = nrow(x), llf = -model$deviance[[2]] / 2, slopes = I(unname(slopes)),
       on_new_rows = !forgets, linear = unname(drop(rows %*% slopes) - sum(colMeans(x) * slopes)))
}
lines <- vapply(sides, function(side) toJSON(fit(side), auto_unbox = TRUE, digits = I(10), na = "null"), "")
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "r_formulas.json")
