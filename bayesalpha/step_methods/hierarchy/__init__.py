"""The steps of the hierarchical marker models. Equations are those of Gianola et al. (2003)."""
