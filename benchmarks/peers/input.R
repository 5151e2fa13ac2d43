# Reads what _peers.py wrote, and defines how the runs are timed.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
settings <- read.csv("settings.csv")
y <- as.matrix(read.csv("y.csv"))
design <- if (file.exists("design.csv")) read.csv("design.csv", colClasses = "factor")
set.seed(settings$seed)

# A column at a time, so that R holds only one copy.
read_dosages <- function(centre) {
  x <- matrix(0, nrow(y), file.size(settings$genotypes) / 4 / nrow(y))
  input <- file(settings$genotypes, "rb")
  for (j in seq_len(ncol(x))) {
    calls <- readBin(input, "double", nrow(y), size = 4)
    x[, j] <- calls - centre * mean(calls)
  }
  close(input)
  x
}

print_seconds <- function(fit) {
  seconds <- function(sweeps) {
    system.time(capture.output(suppressMessages(fit(sweeps))))[["elapsed"]]
  }
  cat(sapply(as.integer(arguments[-1]), seconds))
}
