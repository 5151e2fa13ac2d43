"""The updates of the intercept and of the likelihoods' parameters."""
