"""The single-trait alphabet: ridge, BayesA, BayesB, BayesC, BayesCpi and the LASSO."""
