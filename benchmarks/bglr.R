# Prints BGLR's seconds per sweep on x.bin and y.csv in the working folder. Called by sweep.py.
arguments <- commandArgs(trailingOnly = TRUE)
set.seed(as.integer(arguments[2]))
y <- as.matrix(read.csv("y.csv"))
x <- matrix(readBin("x.bin", "double", file.size("x.bin") / 8), nrow(y))
x <- scale(x, scale = FALSE)

fit <- switch(arguments[1],
  # counts = 2 with probIn = 0.5 is the uniform prior on pi.
  bayes_cpi = function(sweeps) {
    markers <- list(X = x, model = "BayesC", probIn = 0.5, counts = 2, df0 = 4)
    BGLR::BGLR(y[, 1], ETA = list(markers), df0 = 4, nIter = sweeps, burnIn = 10, verbose = FALSE)
  }
)

seconds <- function(sweeps) system.time(capture.output(fit(sweeps)))[["elapsed"]]
times <- sapply(c(20, 50, 650), seconds)
cat((times[3] - times[2]) / 600)
