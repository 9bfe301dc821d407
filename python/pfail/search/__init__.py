"""Finding where failure lies in standard normal space: by gradients, by chains, and by mixtures."""
