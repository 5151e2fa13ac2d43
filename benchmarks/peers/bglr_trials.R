# Prints the seconds of BGLR's factor-analytic Multitrait, and leaves every fifth draw in the folder.
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "input.R"))
invisible(loadNamespace("BGLR"))
kinship <- as.matrix(read.csv("kinship.csv"))
factors <- list(type = "FA", M = matrix(TRUE, ncol(y), 2))
noise <- list(type = "DIAG")

# Our priors of the variances. BGLR's loadings share one variance, and its residuals are not pooled.
if (settings$matched) {
  variances <- apply(y, 2, var, na.rm = TRUE)
  specific <- variances / 4 / (mean(diag(kinship)) - mean(kinship))
  factors <- c(factors, list(df0 = rep(4, ncol(y)), S0 = 2 * specific, var = max(specific)))
  noise <- c(noise, list(df0 = rep(4, ncol(y)), S0 = variances))
}

print_seconds(function(sweeps) {
  BGLR::Multitrait(y, list(list(K = kinship, model = "RKHS", Cov = factors)),
    resCov = noise, nIter = sweeps, burnIn = 5, thin = 5, verbose = FALSE
  )
})
