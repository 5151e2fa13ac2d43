"""The multi-trait mixtures (Cheng et al. 2017)."""
