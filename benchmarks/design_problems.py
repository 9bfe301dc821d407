"""Published problems of design, for the benchmark and the tests."""

from pfail import LogNormal, Normal, Problem

# Dakota's short column.
COLUMN = Problem(
    {
        "P": Normal(mean=500, std=100),
        "M": Normal(mean=2000, std=400),
        "Y": LogNormal(mean=5, std=0.5),
    },
    "1 - 4 * M / (b * h^2 * Y) - (P / (b * h * Y))^2",
    constants={"b": 10, "h": 20},
    correlation={("P", "M"): 0.5},
    target_beta=2.5,
)
# Youn and Choi (2004).
CURVES = Problem(
    dict.fromkeys("xy", Normal(mean=5, std=0.3)),
    {
        "a": "x^2 * y / 20 - 1",
        "b": "(x + y - 5)^2 / 30 + (x - y - 12)^2 / 120 - 1",
        "c": "80 / (x^2 + 8 * y + 5) - 1",
    },
    system="series",
    target_beta=dict.fromkeys("abc", 3),
)
