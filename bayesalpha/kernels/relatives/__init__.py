"""Values on a pedigree, of which only some individuals have genotypes."""
