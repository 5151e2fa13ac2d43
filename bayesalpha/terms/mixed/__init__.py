"""The terms of a mixed model: the intercept, fixed and random effects, kernels and pedigrees."""
