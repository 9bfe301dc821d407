"""How freely a model may be evaluated. Methods take their sizes from here, whatever the model is."""

from typing import NamedTuple


class Budget(NamedTuple):
    """The defaults are those of a model whose evaluations take microseconds or less."""

    # What progress is counted in.
    unit: str = "points"
    # Whether evaluations may go to audits and cross-checks, which add nothing to the estimate.
    may_probe: bool = True
    # A run toward a target: its first points, and the most that it grows by on a rough forecast.
    first_batch: int = 4096
    growth: int = 16
    # Limits on a run without n: with a stated target, without one, and in `estimate`. None leaves
    # it to the limits on work.
    most_points: int | None = None
    default_points: int | None = None
    estimate_calls: int | None = None
    # A search gets as many calls as its sample has points. These are its least, its usual size, its
    # most toward a target, and its most. None leaves it to the size of the problem.
    search_calls: tuple[int, int, int, int] | None = None
    # The default points in a level of subset simulation, and in the run that a pilot is sized for.
    subset_level: int = 10_000
    piloted_points: int = 100_000
    # In standard deviations: how exactly a search locates a design point, the step of its finite
    # differences, and the shortest step for a model that has shown no noise.
    search_tolerance: float = 0.1
    difference_step: float = 1e-6
    shortest_step: float = 1e-6
    # A density is left as it is once the squared cov of one weighted point is below this.
    even_weights: float = 2.5
    # FORM's look for other design points: its trial points, and the descents from them.
    trial_points: int = 4000
    descents: int = 12


# A solver takes seconds or hours, and has noise in its last digits.
COSTLY = Budget(
    unit="calls",
    may_probe=False,
    first_batch=256,
    growth=4,
    most_points=1_000_000,
    default_points=10_000,
    estimate_calls=20_000,
    search_calls=(300, 2000, 5000, 10_000),
    subset_level=1000,
    piloted_points=5000,
    search_tolerance=0.3,
    difference_step=1e-2,
    shortest_step=1e-4,
    even_weights=0.7,
    trial_points=200,
    descents=3,
)
