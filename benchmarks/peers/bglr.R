# Prints the seconds of each run of BGLR, and leaves the draws of the last in the folder.
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "input.R"))
invisible(loadNamespace("BGLR"))
x <- read_dosages(centre = TRUE)
df <- settings$df
marker <- df * settings$marker
residual <- df * settings$residual

# BGLR estimates these, so a very tight prior holds them still.
fixed_scale <- list(S0 = marker, shape0 = 1e8, rate0 = 1e8 / marker)
fixed_pi <- list(probIn = 1 - settings$pi, counts = 1e8)
prior <- switch(settings$method,
  ridge = list(model = "BRR", S0 = marker),
  bayes_a = c(model = "BayesA", fixed_scale),
  bayes_a_scale = list(
    model = "BayesA", S0 = marker, shape0 = settings$shape, rate0 = (settings$shape - 1) / marker
  ),
  bayes_b = c(model = "BayesB", fixed_scale, fixed_pi),
  # A uniform pi: BGLR adds one to both counts of its Beta prior.
  bayes_cpi = list(model = "BayesC", S0 = marker, probIn = 0.5, counts = 0),
  lasso = list(model = "BL"),
  multitrait_ridge = list(model = "BRR", Cov = list(type = "UN", df0 = df + 2, S0 = diag(marker, 2))),
  multitrait_bayes_cpi = list(model = "SpikeSlab")
)

print_seconds(function(sweeps) {
  terms <- list(c(list(X = x, df0 = df), prior))
  if (!is.null(design)) {
    terms$sex <- list(X = model.matrix(~sex, design)[, -1, drop = FALSE], model = "FIXED")
    terms$cage <- list(X = model.matrix(~ 0 + cage, design), model = "BRR", df0 = df, S0 = residual)
  }
  if (ncol(y) == 1) {
    BGLR::BGLR(y[, 1], settings$response,
      ETA = terms, df0 = df, S0 = residual, nIter = sweeps, burnIn = 5, verbose = FALSE
    )
  } else {
    noise <- list(type = "UN", df0 = df + ncol(y), S0 = diag(residual, ncol(y)))
    BGLR::Multitrait(y, terms, resCov = noise, nIter = sweeps, burnIn = 5, thin = 5, verbose = FALSE)
  }
})
