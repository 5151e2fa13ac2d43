"""The updates of the papers, in their own symbols and in plain float64, to be read.

`algorithm="paper"` runs them, and the tuned sweeps are tested against them. A sweep changes the
effects in place, and returns the new residuals. X has one row for each marker, so `X[j]` is x_j.
The random numbers are arguments: `z` are standard normal, and `u` are uniform.
"""
