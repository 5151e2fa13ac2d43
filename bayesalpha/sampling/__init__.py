"""Running chains: the choice of steps, the starts, the draws and their checks."""
