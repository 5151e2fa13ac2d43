"""The mathematics of the papers: arrays in, arrays out."""
