"""Distributions. Each writes its quantile, tails and density as graph nodes, so that the core
samples it and the public methods evaluate the very same formulas."""
