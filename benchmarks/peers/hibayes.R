# Makes one run of hibayes, which prints a line after every tenth sweep.
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "input.R"))
suppressMessages(library(hibayes))
x <- read_dosages(centre = FALSE)
records <- data.frame(id = seq_len(nrow(y)), y = y[, 1])
if (!is.null(design)) records <- cbind(records, design)
methods <- c(bayes_a = "BayesA", bayes_b = "BayesB", bayes_cpi = "BayesCpi", lasso = "BayesL")

sweeps <- as.integer(arguments[2])

# Its s2vg is the scale of the genetic variance. The run keeps only its last two draws.
fit <- ibrm(if (is.null(design)) y ~ 1 else y ~ sex + (1 | cage),
  data = records, M = x, M.id = records$id, method = methods[[settings$method]],
  Pi = if (settings$pi > 0) c(settings$pi, 1 - settings$pi),
  dfvg = settings$df, s2vg = settings$residual, dfve = settings$df, s2ve = settings$residual,
  niter = sweeps, nburn = sweeps - 2, thin = 1, seed = settings$seed, threads = 1, printfreq = 10
)
