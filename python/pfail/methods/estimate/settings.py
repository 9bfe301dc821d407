"""The numbers by which `estimate` picks its route. Work is in the rough nanoseconds of `Program.cost`."""

from typing import NamedTuple


class Routing(NamedTuple):
    # With fewer calls than these there is no room for a second route, or even for a search.
    ample_calls: int = 400_000
    least_searched: int = 60
    # Shares of the calls that are left: for the only search, for one of two attempts at a search, and
    # for any other first step. The rest must suffice for the sample.
    only_search: float = 0.4
    attempt: float = 0.06
    first_step: float = 0.1
    # After a search that found no failure, a longer run would only repeat its answer.
    blind_points: int = 256

    # Crude sampling is taken if it needs no more than the other routes do: about this work, with more
    # for each variable, or this many points however slow the model is.
    crude_work: float = 5e7
    crude_work_per_variable: float = 4e6
    other_routes: float = 2e5
    # Half a minute, which a last resort may take.
    long_work: float = 3e10
    # The crude pilot: its first points, the failures that it tries to see, and the fewest to go by.
    pilot: int = 2048
    pilot_failures: int = 20
    fewest_failures: int = 8

    # Boxes multiply with each variable. A proof is used if its rest needs at most so many points.
    most_proven_variables: int = 4
    first_boxes: int = 8000
    most_undecided_points: float = 3e5
    # Boxes are split until the undecided probability is this many target covs of the failed one.
    # Sampling that rest then takes some 10,000 points, which is quicker than splitting on.
    proof_gap: float = 150

    # Enough weighted points to judge their weights.
    first_weighted: int = 32_768
    # The points in each level of the subset simulation that checks them, for a cov of some 20%.
    check_points: int = 4000
    # The second attempt at a density multiplies each sample by this.
    harder: int = 5
    # Where no density fits, subset simulation goes on beyond its usual work if this many times that
    # reach the target. Its error is believed once so many independent runs can be compared.
    longer_levels: float = 20
    independent_runs: int = 10

    # With more calls than this, importance sampling is about as exact as a surrogate, and assumes
    # less. A surrogate gets the second number at most, or the third for each of many inputs. If the
    # second number is then left, that is worth another route.
    surrogate_up_to: int = 3000
    surrogate_calls: int = 400
    calls_per_input: int = 25
    # The cov of importance sampling on a BlackBox is about this over the square root of its calls.
    sampled_cov: float = 2.5


class Sharing(NamedTuple):
    """The cases of a study that share their lines."""

    # The most cases that share one audit.
    batch: int = 8192
    # Fewer lines than this cov takes would save little, and their error could not be trusted.
    loosest_target: float = 0.02
    # A margin with steps or peaks needs an audit that leaves at most this share of its Pf unseen.
    most_unseen: float = 0.1
    # Each time and mode has tapes of its own.
    most_events: int = 128
    # Observations that are less likely than this need the checks of a whole run.
    least_evidence: float = 1e-3
    # The plain points from which the correlation of the modes is taken.
    correlated_points: int = 2048


ROUTING, SHARING = Routing(), Sharing()
