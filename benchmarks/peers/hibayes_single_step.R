# Runs one chain of hibayes's ssbrm on the files of a folder, and writes its draws and seconds there.
# The arguments are the folder, the method, the sweeps, the thinning and the seed.
suppressMessages(library(hibayes))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
sweeps <- as.integer(arguments[3])
records <- read.csv("records.csv", colClasses = c("character", "numeric"))
pedigree <- read.csv("pedigree.csv", colClasses = "character")
ids <- read.csv("ids.csv", colClasses = "character")$id
dosages <- matrix(readBin("dosages.bin", "double", file.size("dosages.bin") / 8), length(ids))

# No marker is dropped for its frequency.
# Both variances have 4 degrees of freedom and a mean of half that of y, as ours do by default.
scale <- var(records$y) / 4
seconds <- system.time(fit <- ssbrm(y ~ 1,
  data = records, M = dosages, M.id = ids, pedigree = pedigree, method = arguments[2], maf = -1,
  Pi = if (arguments[2] == "BayesCpi") c(0.5, 0.5) else c(0, 1),
  dfvg = 4, s2vg = scale, dfve = 4, s2ve = scale, niter = sweeps, nburn = sweeps %/% 10,
  thin = as.integer(arguments[4]), seed = as.integer(arguments[5]), threads = 1, verbose = FALSE
))[["elapsed"]]
scalars <- lapply(fit$MCMCsamples[c("h2", "Vg", "Ve", "Veps")], c)
if (arguments[2] == "BayesCpi") scalars$pi <- fit$MCMCsamples$pi[1, ]
write.csv(data.frame(scalars), "scalars.csv", row.names = FALSE)
write.csv(fit$g, "genetic.csv", row.names = FALSE)
writeLines(format(seconds), "seconds.txt")
