"""Prints the manual's table of what works with what, from the methods' own declarations."""

from pfail.methods import Method, methods
from pfail.problem.features import Feature

COLUMNS = {
    Feature.LIFE: "a life",
    Feature.RENEWED: "renewed loads",
    Feature.OBSERVATIONS: "observations",
    Feature.MODES: "several modes",
    Feature.COSTLY: "a costly model",
}


def _row(method: Method) -> list[str]:
    cells = ["no" if feature in method.refuses else "yes" for feature in COLUMNS]
    others = [feature.value for feature in method.refuses if feature not in COLUMNS]
    return [f"`{method.name}`", *cells, "yes" if method.sensitivity else "no", "; ".join(others)]


def table() -> str:
    header = ["method", *COLUMNS.values(), "`sensitivity=True`", "also refuses"]
    rows = [header, ["---"] * len(header), *map(_row, methods().values())]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    print(table(), end="")
