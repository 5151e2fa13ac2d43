"""Normal effects that can be integrated out: ridge, pedigrees, BLUP and LOO."""
