"""Separable Monte Carlo by comparing every pair."""

import numpy as np


def components(failed):
    """phi, xi_rr and xi_r1r2 from a matrix of responses by capacities, by their definitions."""
    n, m = failed.shape
    f, others_n, others_m = failed.astype(float), 1 - np.eye(n), 1 - np.eye(m)
    same_response = np.einsum("ij,il,jl->", f, f, others_m) / (n * m * (m - 1))
    same_capacity = np.einsum("ij,kj,ik->", f, f, others_n) / (m * n * (n - 1))
    square = (others_n @ f @ others_m * f).sum() / (n * (n - 1) * m * (m - 1))
    return max(same_response - square, 0), f.mean() - same_response, max(same_capacity - square, 0)
