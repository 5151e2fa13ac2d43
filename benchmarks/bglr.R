# Prints BGLR's seconds per sweep on x.bin and y.csv in the working folder. Called by sweep.py.
set.seed(as.integer(commandArgs(trailingOnly = TRUE)[1]))
y <- as.matrix(read.csv("y.csv"))
x <- matrix(readBin("x.bin", "double", file.size("x.bin") / 8), nrow(y))
x <- scale(x, scale = FALSE)

fit <- function(sweeps) {
  if (ncol(y) == 1) {
    # counts = 2 with probIn = 0.5 is the uniform prior on pi.
    markers <- list(X = x, model = "BayesC", probIn = 0.5, counts = 2, df0 = 4)
    BGLR::BGLR(y[, 1], ETA = list(markers), df0 = 4, nIter = sweeps, burnIn = 10, verbose = FALSE)
  } else {
    markers <- list(X = x, model = "SpikeSlab")
    BGLR::Multitrait(y, ETA = list(markers), nIter = sweeps, burnIn = 10, verbose = FALSE)
  }
}

seconds <- function(sweeps) system.time(capture.output(suppressMessages(fit(sweeps))))[["elapsed"]]
long <- 600  # Enough that the noise in the start-up time does not show.
times <- sapply(c(20, 40, 40 + long), seconds)
cat((times[3] - times[2]) / long)
