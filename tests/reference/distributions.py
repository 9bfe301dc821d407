"""Each family as a frozen SciPy distribution, from its own parameters."""

import numpy as np
from scipy import stats

FAMILIES = {
    "Normal": lambda mean, std: stats.norm(mean, std),
    "LogNormal": lambda mu_log, sigma_log: stats.lognorm(sigma_log, scale=np.exp(mu_log)),
    "Gumbel": lambda loc, scale: stats.gumbel_r(loc, scale),
    "GumbelMin": lambda loc, scale: stats.gumbel_l(loc, scale),
    "Weibull": lambda shape, scale, loc=0: stats.weibull_min(shape, loc, scale),
    "Frechet": lambda shape, scale, loc=0: stats.invweibull(shape, loc, scale),
    "Exponential": lambda rate: stats.expon(scale=1 / rate),
    "Uniform": lambda low, high: stats.uniform(low, high - low),
    "Gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "Beta": lambda a, b, low=0, high=1: stats.beta(a, b, low, high - low),
}


def quantile(frozen, u, low=-np.inf, high=np.inf):
    mass = frozen.cdf(high) - frozen.cdf(low)
    p, q = frozen.cdf(low) + mass * u, frozen.sf(high) + mass * (1 - u)
    return np.where(p < q, frozen.ppf(p), frozen.isf(q))


def largest_quantile(frozen, n, u):
    """Of the largest of n draws: F(x)^n = u."""
    log_p = np.log(u) / n
    return np.where(log_p < -0.7, frozen.ppf(np.exp(log_p)), frozen.isf(-np.expm1(log_p)))


def least_quantile(frozen, n, u):
    log_q = np.log1p(-u) / n
    return np.where(log_q < -0.7, frozen.isf(np.exp(log_q)), frozen.ppf(-np.expm1(log_q)))


def mixture_tails(parts, x):
    """P[X <= x] and P[X > x], for (weight, frozen distribution or number) pairs."""
    below = sum(w * (x >= p if isinstance(p, float) else p.cdf(x)) for w, p in parts)
    above = sum(w * (x < p if isinstance(p, float) else p.sf(x)) for w, p in parts)
    return below, above
