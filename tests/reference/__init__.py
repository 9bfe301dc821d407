"""A plain NumPy and SciPy implementation to compare the core with. It never imports pfail."""
