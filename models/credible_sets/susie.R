# Prints susieR's credible sets of each trait: the trait's number, and then those of a set's markers.
folder <- commandArgs(trailingOnly = TRUE)[1]
y <- as.matrix(read.csv(file.path(folder, "y.csv")))
path <- file.path(folder, "x.bin")
x <- matrix(readBin(path, "double", file.size(path) / 8), nrow(y))
for (trait in seq_len(ncol(y))) {
  fit <- suppressMessages(susieR::susie(x, y[, trait], L = 10))
  for (markers in fit$sets$cs) cat(trait - 1, markers - 1, "\n")
}
