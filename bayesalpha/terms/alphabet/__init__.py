"""The marker terms and their priors, for one trait and for several."""
