"""The steps of the multi-trait models. A covariance is always read as its Cholesky factor."""
