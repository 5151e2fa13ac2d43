# Prints the seconds of BGLR's factor-analytic Multitrait, and leaves every fifth draw in the folder.
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "input.R"))
invisible(loadNamespace("BGLR"))
kinship <- as.matrix(read.csv("kinship.csv"))
genetic <- list(K = kinship, model = "RKHS", Cov = list(type = "FA", M = matrix(TRUE, ncol(y), 2)))

print_seconds(function(sweeps) {
  BGLR::Multitrait(y, list(genetic),
    resCov = list(type = "DIAG"), nIter = sweeps, burnIn = 5, thin = 5, verbose = FALSE
  )
})
