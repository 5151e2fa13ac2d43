# Makes one run of hibayes, which prints a line after every tenth sweep.
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "input.R"))
suppressMessages(library(hibayes))
x <- read_dosages(centre = FALSE)
records <- data.frame(id = seq_len(nrow(y)), y = y[, 1])
if (!is.null(design)) records <- cbind(records, design)
methods <- c(
  bayes_a = "BayesA", bayes_b = "BayesB", bayes_cpi = "BayesCpi", bayes_r = "BayesR", lasso = "BayesL"
)
fold <- if (settings$method == "bayes_r") c(0, 0.01, 0.1, 1)
n_normals <- max(1, length(fold) - 1)

# Given a thinning, it writes the draws after the first tenth. Otherwise it keeps only the last two.
sweeps <- as.integer(arguments[2])
thin <- as.integer(arguments[3])

# Its s2vg is the scale of the genetic variance.
fit <- ibrm(if (is.null(design)) y ~ 1 else y ~ sex + (1 | cage),
  data = records, M = x, M.id = records$id, method = methods[[settings$method]], fold = fold,
  Pi = if (settings$pi > 0) c(settings$pi, rep((1 - settings$pi) / n_normals, n_normals)),
  dfvg = settings$df, s2vg = settings$residual, dfve = settings$df, s2ve = settings$residual,
  niter = sweeps, nburn = if (is.na(thin)) sweeps - 2 else sweeps %/% 10,
  thin = if (is.na(thin)) 1 else thin, seed = settings$seed, threads = 1, printfreq = 10
)
if (!is.na(thin)) {
  scalars <- lapply(fit$MCMCsamples[c("h2", "Vg", "Ve", "pi")], t)
  write.csv(data.frame(scalars), "scalars.csv", row.names = FALSE)
  write.csv(fit$g["gebv"], "genetic.csv", row.names = FALSE)
}
