"""The genotypes as the sweeps store and read them, and how they reach the records."""
