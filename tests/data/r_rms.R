# Writes r_rms.json: what rms gives after the fit, on three public data sets. Run it in this folder.
suppressPackageStartupMessages({library(rms); library(jsonlite)})
data(birthwt, epil, package = "MASS")
birthwt$race <- factor(birthwt$race)

after_fit <- function(formula, data, a, b, cut, references = list(), cluster = NULL) {
  data <- na.omit(data[c(all.vars(formula), cluster)])
  assign("ranges", datadist(data), globalenv())
  options(datadist = "ranges")
  fit <- plain <- lrm(formula, data, x = TRUE, y = TRUE, eps = 1e-10, maxit = 50, tol = 1e-13)
  if (!is.null(cluster)) fit <- robcov(plain, data[[cluster]])
  cuts <- num.intercepts(fit)
  slopes <- -seq_len(cuts)
  tests <- anova(fit, tol = 1e-13)
  # Naming a reference also holds the factor there, so only its own rows are taken from that call.
  effects <- summary(fit)
  levels <- grep(" - ", rownames(effects))
  effects[levels, ] <- do.call(summary, c(list(fit), references))[levels, ]
  effects <- effects[effects[, "Type"] == 1, ]
  difference <- contrast(fit, a, b)
  # rms models P(Y >= y), so this intercept is the one just above the cut.
  kint <- sum(sort(unique(data[[1]])) <= cut)
  above <- predict(fit, data[1:5, ], kint = kint, se.fit = TRUE)
  linear <- drop(fit$x %*% coef(fit)[slopes])
  list(
    errors = unname(sqrt(diag(vcov(fit)))[slopes]),
    sandwich = unname(sqrt(diag(vcov(robcov(plain))))[slopes]),
    anova = list(label = rownames(tests), chi2 = unname(tests[, 1]), df = unname(tests[, 2])),
    effects = list(estimate = unname(effects[, "Effect"]), error = unname(effects[, "S.E."])),
    contrast = list(estimate = unname(difference$Contrast), error = unname(difference$SE)),
    above = list(logit = unname(above$linear.predictors), error = unname(above$se.fit)),
    linear = unname(linear[1:5]),
    resid = unname(residuals(plain, "li.shepherd")[1:20]),
    knots = lapply(fit$Design$parms[fit$Design$name[fit$Design$assume == "rcspline"]], unname),
    criteria = c(AIC(plain), BIC(plain)),
    rho = orm(formula, data, eps = 1e-10, maxit = 50, tol = 1e-13)$stats[["rho"]],
    dxy = rcorr.cens(round(linear, 10), data[[1]])[["Dxy"]],
    r2 = plain$stats[["R2"]]
  )
}

write_json(list(
  birthwt = after_fit(
    bwt ~ rcs(age, 3) * smoke + rcs(lwt, 4) + race, birthwt,
    list(age = c(20, 30), smoke = 1), list(age = c(20, 30), smoke = 0), 2500, list(race = "1")
  ),
  airquality = after_fit(
    Ozone ~ rcs(Temp, 3) * rcs(Wind, 3) + pol(Solar.R, 2), airquality,
    list(Temp = 85, Wind = 6), list(Temp = 70, Wind = 12), 40
  ),
  epil = after_fit(
    y ~ trt * rcs(lbase, 3) + age + period, epil,
    list(trt = "progabide", lbase = 0), list(trt = "placebo", lbase = 0), 5,
    list(trt = "placebo"), "subject"
  )
), "r_rms.json", auto_unbox = FALSE, digits = 10)
