"""The Nataf transform by quadrature, and derivatives of the joint density by differences."""

import mpmath as mp
import numpy as np
from scipy import optimize, stats

_Z, _W = np.polynomial.hermite_e.hermegauss(48)
_W = _W / _W.sum()


def from_score(frozen, z):
    z = np.clip(z, -8, 8)
    return np.where(z < 0, frozen.ppf(stats.norm.cdf(z)), frozen.isf(stats.norm.sf(z)))


def to_score(frozen, x):
    return np.where(
        frozen.cdf(x) < 0.5, stats.norm.ppf(frozen.cdf(x)), stats.norm.isf(frozen.sf(x))
    )


def pearson(first, second, r):
    x, y = from_score(first, _Z), from_score(second, r * _Z[:, None] + np.sqrt(1 - r * r) * _Z)
    return (_W * (x - first.mean())) @ ((y - second.mean()) @ _W) / first.std() / second.std()


def normal_correlation(first, second, rho):
    return (
        optimize.brentq(lambda r: pearson(first, second, r) - rho, -0.99, 0.99, xtol=1e-14)
        if rho
        else 0
    )


def sample(first, second, rho, u, v):
    r, z = normal_correlation(first, second, rho), stats.norm.ppf([u, v])
    return from_score(first, z[0]), from_score(second, r * z[0] + np.sqrt(1 - r * r) * z[1])


def log_density(first, second, rho, x, y):
    r, z = (
        normal_correlation(first, second, rho),
        np.column_stack([to_score(first, x), to_score(second, y)]),
    )
    copula = stats.multivariate_normal([0, 0], [[1, r], [r, 1]]).logpdf(z) - stats.norm.logpdf(
        z
    ).sum(1)
    return first.logpdf(x) + second.logpdf(y) + copula


def by_moments(name, mean, std):
    """A frozen distribution with these moments."""
    cov2, scale = (std / mean) ** 2, std * np.sqrt(6) / np.pi
    if name in ("Weibull", "Frechet"):
        family, least = (stats.weibull_min, 0.3) if name == "Weibull" else (stats.invweibull, 2.1)
        shape = optimize.brentq(
            lambda k: family.std(k) / family.mean(k) - std / mean, least, 200, xtol=1e-13
        )
        return family(shape, scale=mean / family.mean(shape))
    total = mean * (20 - mean) / std**2 - 1
    return {
        "Normal": lambda: stats.norm(mean, std),
        "LogNormal": lambda: stats.lognorm(np.sqrt(np.log1p(cov2)), scale=mean / np.sqrt(1 + cov2)),
        "Gumbel": lambda: stats.gumbel_r(mean - np.euler_gamma * scale, scale),
        "GumbelMin": lambda: stats.gumbel_l(mean + np.euler_gamma * scale, scale),
        "Gamma": lambda: stats.gamma(1 / cov2, scale=mean * cov2),
        "Beta": lambda: stats.beta(total * mean / 20, total * (1 - mean / 20), scale=20),
        "Uniform": lambda: stats.uniform(mean - np.sqrt(3) * std, np.sqrt(12) * std),
        "Exponential": lambda: stats.expon(scale=mean),
        "logistic": lambda: stats.logistic(mean, std * np.sqrt(3) / np.pi),
        "truncated": lambda: stats.truncnorm((3 - mean) / std, (8 - mean) / std, mean, std),
    }[name]()


def exceeds_normal(first, mean, std, rho):
    """P[X >= R] for a normal R, by the trapezoid rule over the score of X."""
    r = normal_correlation(first, stats.norm(mean, std), rho)
    z = np.linspace(-8, 8, 1601)
    given = stats.norm.cdf(((from_score(first, z) - mean) / std - r * z) / np.sqrt(1 - r * r))
    return (given * stats.norm.pdf(z)).sum() * (z[1] - z[0])


# C(u, v) for a parameter t, in mpmath's numbers.
COPULAS = {
    "gumbel": lambda u, v, t: mp.exp(-(((-mp.log(u)) ** t + (-mp.log(v)) ** t) ** (1 / t))),
    "clayton": lambda u, v, t: (u**-t + v**-t - 1) ** (-1 / t),
    "frank": lambda u, v, t: -mp.log1p(mp.expm1(-t * u) * mp.expm1(-t * v) / mp.expm1(-t)) / t,
}


def given_first(family, theta, u, v):
    """P[V <= v | U = u], which is the derivative of C by u."""
    with mp.workdps(120):
        u, v, theta = mp.mpf(u), mp.mpf(v), mp.mpf(theta)
        if family == "gaussian":
            a, b = (mp.sqrt(2) * mp.erfinv(2 * p - 1) for p in (u, v))
            return float(mp.ncdf((b - theta * a) / mp.sqrt(1 - theta**2)))
        step = mp.mpf(10) ** -30
        above, below = (COPULAS[family](u + side * step, v, theta) for side in (1, -1))
        return float((above - below) / (2 * step))
