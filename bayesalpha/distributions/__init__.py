"""What PyMC lacks: distributions, the genotype product, and the reading of priors."""
