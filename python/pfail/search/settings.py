"""The tuning numbers of the search for failure regions and of its audit, each with its reason.

They bear on speed and on how much is found, never on whether an estimate is unbiased. Distances are
in standard deviations, and work is in the rough nanoseconds of `Program.cost`.
"""

from collections.abc import Mapping
from typing import NamedTuple

from ..frozen import FrozenDict

# The share of a sample that comes from the variables' own density. No weight exceeds its inverse.
DEFENSIVE = 0.1
# With more variables than this, nearly all probability lies in a thin shell, far from any centre.
MANY_VARIABLES = 50


class Spending(NamedTuple):
    # Calls that a search may spend on each variable. A compiled formula gets most, because its calls
    # are cheapest. A search stops well short of this unless it keeps finding regions.
    calls_per_variable: Mapping[str, int] = FrozenDict(
        compiled=120_000, vectorized=6000, scalar=600
    )
    # Even one variable can have many regions, so every problem counts as having this many more.
    spare_variables: float = 400 / 3
    # Sizes stop growing at this many variables, of which few drive any one region.
    counted_variables: int = 200
    # With fewer calls than this each one counts, and no chains are run just to follow a failed point.
    ample_calls: int = 15_000
    # The share of the calls for finding regions. The rest weighs and shapes them.
    finding_share: float = 0.75


class Finding(NamedTuple):
    # The first plain sample has one point for this many calls, within a least and a usual size.
    calls_per_first_point: int = 25
    fewest_first: int = 16
    usual_first: int = 1000
    first_per_variable: int = 10
    # If this share of it fails, no other density is worth its search.
    common_failure: float = 0.25
    # Chains go first if that sample has this many points to rank, and calls last for so many levels.
    points_for_chains: int = 100
    usual_levels: int = 6
    # The probability of each of their levels: larger for a small sample, which must leave some seeds.
    level: float = 0.125
    small_sample_level: float = 0.25
    # Shares of the calls that chains, and descents through the modes, leave to the finders after them.
    left_by_chains: float = 0.25
    left_by_descents: float = 0.3
    # Design points with less than this share of what chains found are a few among countless regions.
    countless_below: float = 0.1
    # With more design points than this, each involves few variables, and curvature does not add up.
    most_recentred: int = 8
    # Rounds of trial points go on while each finds a region, up to this many. A search that is repeated
    # with more effort may need many more, since a structure of like members has a long tail of small regions.
    most_rounds: int = 6
    most_rounds_when_repeated: int = 24


class Following(NamedTuple):
    # Failed points that are followed at a time, and those in a row that may lead to nothing new.
    most_points: int = 1000
    most_fruitless: int = 6
    # A new region counts as a find if it has this share of the probability.
    worth_finding: float = 1e-3
    # A descent of this many steps has found a design point if it ends this near the surface.
    descent_steps: int = 20
    near_surface: float = 0.2
    # Walks that bring a far point inward before it is taken for a new region, and the calls of each.
    walks: int = 3
    calls_per_walk: int = 200
    # A cloud of chains shows a new region if this share of it is uncovered.
    new_share: float = 0.1
    # Its points are correlated, and count as this share of independent ones.
    independent_share: float = 0.6
    # Clouds in one search. Each counts for more as components pile up, because those slow it down.
    most_clouds: int = 200
    # Where one density stands for countless regions, a few of its points always look uncovered.
    clouds_beside_a_fit: int = 10


class Pooling(NamedTuple):
    # With fewer alike members than this, their combinations can be listed.
    fewest_members: int = 8
    # Fewer variables than this are no pool, and the variables outside the pools must be few enough to fit.
    smallest_pool: int = 4
    most_others: int = 300
    # A part of the formula that reads more variables than this is no single member.
    most_in_member: int = 12
    # Each member is moved to these scores. Members are alike if their effects differ by this share, or
    # their own indices by this much, or by more if that would make too many pools.
    trial_scores: tuple[float, ...] = (-6.0, -3.0, 3.0, 6.0)
    tolerance: float = 0.2
    most_pools: int = 12
    # A shifted normal density serves members whose effect departs from a line by less than this share.
    least_bend: float = 0.55
    # The calls that a fit takes, and the parts of a margin that get one each.
    calls: int = 150_000
    most_parts: int = 60
    # The nodes that may be evaluated to list the regions instead: in all, and on combinations.
    listing_work: tuple[int, int] = (2 * 10**7, 10**7)
    # More regions than this for each variable are combinations of members, which a fit serves better.
    listed_per_variable: int = 2
    # Parts that read the same variables and are correlated like this are checks of one mode.
    same_mode: float = 0.9


class Tilting(NamedTuple):
    # The points of each level, with more for each table to fit.
    points: int = 4000
    points_per_pool: int = 500
    # The next level keeps this share of the points that are below the last, and at least so many.
    level: float = 0.2
    fewest_kept: int = 150
    most_levels: int = 60
    last_rounds: int = 4
    # The mean number of members in a point that are drawn anywhere at all, and from their own density.
    wild_members: float = 0.2
    plain_members: float = 0.2
    # And those that go by the square root of the table, to the rare scores that failure favours.
    levelled_members: float = 0.2
    # Shares of a table, and the bins over which each is smoothed. The wide ones fill gaps in the tails.
    smoothing: tuple[tuple[float, int], ...] = ((0.7, 1), (0.25, 3), (0.05, 8))
    # The shared variables are sliced at these fractiles, if their mean is this far out and there are
    # this many effective points. Each slice is widened, and the unsliced density keeps this share.
    slices: tuple[float, ...] = (0.01, 0.07, 0.25, 0.5, 0.75, 0.93, 0.99)
    least_shift: float = 0.5
    points_to_slice: int = 300
    slice_widening: float = 1.6
    whole_share: float = 0.25
    # A slice needs this many points. It is drawn from by this power of its share, which favours the
    # outer slices, where the largest weights would arise.
    fewest_in_slice: int = 10
    slice_power: float = 0.6
    # With a variance up to this, no design points are looked for. A million points then give 1%.
    good_variance: float = 100.0


class Crossing(NamedTuple):
    # A margin is a first passage if each check has this many parts, which read this many variables.
    fewest_steps: int = 64
    fewest_variables: int = 24
    many_switches: int = 20
    # The rounds of the descent, and the angle by which a ray that has settled still turns.
    most_rounds: int = 30
    settled: float = 0.03
    farthest: float = 12.0
    # The evaluations that find the limit along a ray, and the usual variance of a point among planes.
    ray_steps: int = 8
    variance: float = 8.0
    # Design points nearer to each other than this share a density.
    same_place: float = 1.0
    # Smaller scores are set to zero, which spares most of the work for a response that dies away.
    rounded: float = 0.02


class Trying(NamedTuple):
    # Trial points reach this far beyond known failure, or this far out if none is known. A model need
    # not hold further out.
    beyond: float = 1.5
    farthest: float = 12.0
    # The work of one round. A margin with steps or peaks gets more: it can hide a small region.
    work: float = 5e5
    uneven_work: float = 1.5e8
    fewest: int = 20_000
    most: int = 1_500_000
    # The share of a search's calls for one round, by those calls. A few hundred are needed for the
    # first region, and with many thousands a fifth is plenty.
    calls: tuple[float, ...] = (400, 2000, 20_000)
    shares: tuple[float, ...] = (0.08, 0.45, 0.2)
    # Their densities are this many times as wide as the variables' own. The widest is chosen to put
    # the reliability index this many of its standard deviations out.
    narrowest: float = 1.3
    widest_range: tuple[float, float] = (1.6, 4.5)
    index_in_widths: float = 1.7
    # Variables that are each moved along their tails, and regions whose mirror images are tried.
    most_axes: int = 1000
    most_mirrored: int = 10


class Weighing(NamedTuple):
    # The scores that one round may hold, which limits its points where the variables are thousands.
    most_held: int = 6_000_000
    # A failed point is covered if its weight is at most this many times that of a usual one.
    heavy: float = 20.0
    # Regions are left out of the sampling density while together they have less than this share.
    negligible: float = 2e-4
    # The share of the points that goes by the square root of the probability, to the lesser regions.
    levelled: float = 0.15
    # Points that test a new component, and how many of them must fail.
    test_points: int = 24
    test_hits: int = 4
    # A region's probability from its design point counts as this many failed points.
    prior_hits: float = 3.0
    # Components with less than this share are dropped in crowds, where the main ones cover them.
    slight: float = 1e-3
    # The points of a round: a fixed number, and more for each variable and each component to fit.
    round_points: int = 1500
    round_per_variable: int = 60
    round_per_component: int = 10
    # Design points within this distance of a likelier one are of the same region.
    same_place: float = 0.3
    # The points that weigh the regions of one period by what they add up to over a life.
    life_points: int = 3000
    # Components times points in one fit, which bounds its memory.
    most_shares: int = 4_000_000


class OtherEvents(NamedTuple):
    """Modes and earlier times, which the system's density may pass by."""

    # Up to this many get a whole search each, and up to this many their design points alone.
    searched_modes: int = 12
    searched_times: int = 4
    aimed_modes: int = 300
    aimed_times: int = 30
    # Their share of the sample; and of the system's calls and trial points, what each search gets.
    sample_share: float = 0.4
    call_share: float = 0.25
    breadth: float = 0.1


class Auditing(NamedTuple):
    # A failure is covered if it would move the estimate by less than this many standard errors. A
    # region worth three errors then has ten hits.
    covered: float = 0.3
    # So is one that weighs at most this many usual ones, as some do in the best of samples. That
    # decides for a mode with under 200 hits.
    ordinary: float = 4.0
    # The limit aimed at is the target cov's share of Pf. One below this is had only where it is cheap.
    usual_limit: float = 1e-6
    # With more variables than this, even that limit gives way to the limit on work.
    always_audited_variables: int = 100
    # Work: what counts as cheap for an uneven margin; and the most for many variables, for a function
    # that is called, and to settle a verdict.
    cheap_work: float = 3e8
    large_work: float = 3e9
    called_work: float = 1e8
    verdict_work: float = 3e10
    most_called: int = 10**6
    # Any one audit could be passed by luck, so the rounds share the 5% risk of the limit.
    risks: tuple[float, ...] = (0.04, 0.005, 0.003, 0.002)
    # Events share their plain points if the numbers that they need are within this factor.
    shared_within: float = 10.0
    # The share of the calls left that goes to searching for what an audit has found.
    learning_share: float = 0.3


class Probing(NamedTuple):
    """The cases of a study, each of which is searched in the core."""

    # Trial points for each variable, and for a margin with steps or peaks. They lie between this share
    # of their reach and all of it.
    per_variable: int = 128
    uneven: int = 4000
    nearest: float = 0.4
    # The cases in a batch at whose design points a compiled function is compared with real calls.
    guarded_cases: int = 24
    # An audit of up to this many points keeps them all. A longer one draws them anew for each group of
    # cases, which are grouped so that this share of so many points may fail for one of them.
    kept_points: int = 220_000
    open_share: float = 0.04
    grouping_points: int = 2048


class Lining(NamedTuple):
    """Line sampling."""

    # The distance between the stations of a line, and the factor by which they come closer if they
    # miss a failed point. A costly model gets three stations.
    spacing: float = 0.4
    finer: float = 4.0
    # About the length that they cover, and the other evaluations of a line.
    length: float = 12.0
    other_points: int = 6
    # Limits on work: for one line, for a round of pilots, and for the lines between two looks for Ctrl-C.
    most_work_on_a_line: float = 1e5
    pilot_work: float = 1e8
    batch_work: float = 1e8
    # A region needs no direction of its own unless its centre is this far short of each design point's
    # plane.
    beside_plane: float = 0.1
    # The points of the search's own density that test the lines, and the failed ones whose lines are
    # followed.
    witnesses: int = 8000
    weighed: int = 1000
    # A direction gets at least this part of the share that its index suggests.
    least_share: float = 0.05
    # How exactly a crossing is bracketed: for a formula, and for a costly model.
    tolerance: float = 2e-3
    costly_tolerance: float = 0.03
    most_directions: int = 400
    # The lines that fit each direction's density: those of all, and the least and most for one.
    pilot_lines: tuple[int, int, int] = (20_000, 64, 1024)
    # The numbers that one batch of lines may hold.
    most_held: int = 2**20


SPENDING, FINDING, FOLLOWING, TRYING = Spending(), Finding(), Following(), Trying()
WEIGHING, OTHER_EVENTS, AUDITING = Weighing(), OtherEvents(), Auditing()
POOLING, TILTING, CROSSING = Pooling(), Tilting(), Crossing()
PROBING, LINING = Probing(), Lining()
