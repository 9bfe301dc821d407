//! Line sampling to a target cov, for many cases on the same scrambled Sobol points.

use super::regions::{Probed, branch_points};
use super::{Model, TOGETHER};
use crate::columns::{Columns, Function, failed, from_points, length, picked, point};
use crate::design_points::descent::{Descent, descend_together, steepness};
use crate::lines::{Fan, Noise};
use crate::points::{Cube, Unit};
use crate::run::map;
use crate::tape::Source;
use std::sync::OnceLock;

/// Independent scrambles, from whose scatter the error is measured, and the first lines of each.
pub const REPLICATES: usize = 16;
const FIRST_LINES: usize = 8;
const MOST_DOUBLINGS: usize = 15;
/// The lines of a pilot, for each variable.
const PILOT_LINES: usize = 21;
/// A case gives way to a run of its own if it needs this many times as many lines as crude sampling
/// needs failures, or more directions than this.
const MOST_LINES: f64 = 8.0;
const MOST_DIRECTIONS: usize = 32;
const LOOSE: (f64, usize) = (0.02, 25);
/// A region matters if its squared index is within this of the least. It then has about 0.05% of the
/// probability.
const MATTERS: f64 = 14.0;
/// Beyond this index a probability and its error are near to underflow.
const FARTHEST: f64 = 24.0;
/// A failed point is not covered if its line outweighs this many usual ones.
const HEAVY: f64 = 30.0;
/// The stations of a margin whose lines cross it more than once.
const SPACING: f64 = 0.4;
const TOLERANCE: f64 = 2e-3;
/// Rounds of new directions, and the failed probes that each descends from or weighs.
const ROUNDS: usize = 4;
const FOLLOWED: usize = 3;
const WEIGHED: usize = 256;
/// How far inside its surfaces a design point is tested.
const INSIDE: f64 = 0.02;

pub struct Sampling {
    pub target: f64,
    /// Whether the margin has steps or waves, so that three stations will not do.
    is_uneven: bool,
    cube: Cube,
    pilot: Noise,
    /// The lines that each doubling adds, replicate after replicate.
    doublings: [OnceLock<Noise>; MOST_DOUBLINGS],
}

fn noise(cube: &Cube, replicates: std::ops::Range<usize>, start: usize, count: usize) -> Noise {
    let mut uniforms = vec![vec![0.0; replicates.len() * count]; cube.columns];
    for (k, replicate) in replicates.enumerate() {
        let unit = Unit { replicate: replicate as u64, size: 1 << 31, start: start as u64, count };
        let mut source = cube.source(unit);
        for (column, own) in uniforms.iter_mut().enumerate() {
            source.fill(column, 0, &mut own[k * count..][..count]);
        }
    }
    Noise::new(uniforms)
}

impl Sampling {
    pub fn new(cube: Cube, target: f64, is_uneven: bool) -> Self {
        let count = (PILOT_LINES * cube.columns * cube.columns.div_ceil(4)).next_power_of_two();
        let pilot = noise(&cube, REPLICATES..REPLICATES + 1, 0, count.min(1024));
        Self { target, is_uneven, cube, pilot, doublings: Default::default() }
    }

    fn doubling(&self, number: usize) -> &Noise {
        let start = if number == 0 { 0 } else { FIRST_LINES << (number - 1) };
        let count = start.max(FIRST_LINES);
        self.doublings[number].get_or_init(|| noise(&self.cube, 0..REPLICATES, start, count))
    }
}

/// The sample of one direction.
#[derive(Clone, Default)]
struct Sums {
    doublings: usize,
    lines: usize,
    replicates: [f64; REPLICATES],
    squares: f64,
    /// Of its own lines, and of those through the failed points of an audit.
    heaviest: f64,
}

fn standard_error(means: impl Fn(usize) -> f64) -> f64 {
    let (means, count) = (std::array::from_fn::<_, REPLICATES, _>(means), REPLICATES as f64);
    let mean = means.iter().sum::<f64>() / count;
    (means.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (count * (count - 1.0))).sqrt()
}

impl Sums {
    fn mean(&self, replicate: usize) -> f64 {
        self.replicates[replicate] * REPLICATES as f64 / self.lines as f64
    }

    /// What one more of the heaviest lines would add.
    fn step(&self) -> f64 {
        self.heaviest / self.lines as f64
    }
}

#[derive(Default)]
pub struct Case {
    fan: Fan,
    sums: Vec<Sums>,
    pub calls: usize,
}

impl Case {
    pub fn pf(&self) -> f64 {
        (0..REPLICATES).map(|k| self.replicate(k)).sum::<f64>() / REPLICATES as f64
    }

    fn replicate(&self, number: usize) -> f64 {
        self.sums.iter().map(|own| own.mean(number)).sum()
    }

    /// Evenly spread lines may agree closely and still all pass by a small patch of failure. So the
    /// error is never less than what one line could add.
    pub fn error(&self) -> f64 {
        self.sums.iter().map(Sums::step).fold(standard_error(|k| self.replicate(k)), f64::max)
    }

    pub fn lines(&self) -> usize {
        self.sums.iter().map(|own| own.lines).sum()
    }

    /// The effective number of lines that carry the estimate.
    pub fn support(&self) -> f64 {
        let squares = self.sums.iter().map(|own| own.squares / (own.lines as f64).powi(2));
        self.pf().powi(2) / squares.sum::<f64>()
    }

    pub fn directions(&self) -> usize {
        self.sums.len()
    }

    /// Near the likeliest failure.
    pub fn centre(&self) -> Vec<f64> {
        let first = self.fan.directions.iter().min_by(|a, b| a.index.total_cmp(&b.index));
        first.map_or(Vec::new(), |own| own.alpha.iter().map(|x| x * own.index).collect())
    }

    /// `None` at a NaN, which a run of its own must report or count.
    fn double(&mut self, sampling: &Sampling, margin: &mut Function, number: usize) -> Option<()> {
        let sums = &mut self.sums[number];
        let noise = (sums.doublings < MOST_DOUBLINGS).then(|| sampling.doubling(sums.doublings))?;
        let drawn = self.fan.draw(margin, number, noise);
        let (margins, each) = (margin.first(&drawn.points), noise.levels.len() / REPLICATES);
        for ((&line, &weight), &g) in drawn.lines.iter().zip(&drawn.weights).zip(&margins) {
            let weight = if g <= 0.0 { weight } else { 0.0 };
            sums.replicates[line >> each.ilog2()] += weight;
            sums.squares += weight * weight;
            sums.heaviest = sums.heaviest.max(weight);
        }
        (sums.doublings, sums.lines) = (sums.doublings + 1, sums.lines + noise.levels.len());
        (!margins.iter().any(|g| g.is_nan())).then_some(())
    }

    fn begin(&mut self, sampling: &Sampling, margin: &mut Function) -> Option<()> {
        let count = self.fan.directions.len();
        self.sums = vec![Sums::default(); count];
        (1..=MOST_DIRECTIONS).contains(&count).then_some(())?;
        (0..count).try_for_each(|number| {
            self.fan.fit(margin, number, &sampling.pilot);
            self.double(sampling, margin, number)
        })
    }

    /// Doubles the direction that gains most for its lines, until the target is reached.
    fn complete(&mut self, sampling: &Sampling, margin: &mut Function) -> Option<()> {
        let gain =
            |own: &Sums| standard_error(|k| own.mean(k)).max(own.step()).powi(2) / own.lines as f64;
        let most = MOST_LINES / sampling.target.min(0.01).powi(2);
        loop {
            let (pf, error) = (self.pf(), self.error());
            (pf > 0.0 && (self.lines() as f64) < most).then_some(())?;
            if error <= sampling.target * pf {
                return Some(());
            }
            let gains = self.sums.iter().map(gain).enumerate();
            self.double(sampling, margin, gains.max_by(|a, b| a.1.total_cmp(&b.1))?.0)?;
        }
    }

    /// Takes in the failed points of an audit. `None` if the lines would miss one of them.
    pub fn confirm(
        &mut self,
        sampling: &Sampling,
        margin: &mut Function,
        points: &Columns,
    ) -> Option<()> {
        let margins = margin.first(points);
        (!margins.iter().any(|g| g.is_nan())).then_some(())?;
        for (number, weight) in self.fan.weigh(margin, &picked(points, &failed(&margins))) {
            weight.is_finite().then_some(())?;
            self.sums[number].heaviest = self.sums[number].heaviest.max(weight);
        }
        self.complete(sampling, margin)
    }

    fn least_index(&self) -> f64 {
        self.fan.directions.iter().map(|own| own.index).fold(f64::INFINITY, f64::min)
    }

    fn reach(&self) -> f64 {
        (self.least_index().max(0.0).powi(2) + MATTERS).sqrt()
    }

    /// Gives a point of the surface a direction, if it is near enough to matter.
    fn aim_at(&mut self, z: &[f64]) -> bool {
        let index = length(z);
        index > 1e-6
            && index < self.reach()
            && self.fan.add(z.iter().map(|x| x / index).collect(), index)
    }

    fn follow(&mut self, found: &Descent) -> bool {
        let size = steepness(&found.gradient);
        let alpha: Vec<f64> = found.gradient.iter().map(|a| -a / size).collect();
        let index = crate::columns::dot(&alpha, &found.z);
        found.converged && index < self.reach() && self.fan.add(alpha, index)
    }
}

struct Worker<'a> {
    model: &'a Model,
    sampling: &'a Sampling,
    margin: Function<'a>,
    slopes: Function<'a>,
}

impl Worker<'_> {
    /// Finds the directions. Gives failed points that the lines through them must see.
    fn search(&mut self, case: &mut Case, first: &Descent) -> Option<Vec<Vec<f64>>> {
        let Self { model, margin, slopes, .. } = self;
        case.follow(first);
        let reach = case.reach().min(FARTHEST);
        let mut points = branch_points(model, &margin.parameters, reach, &mut margin.calls)?;
        points.sort_by(|a, b| length(&a.z).total_cmp(&length(&b.z)));
        let mut witnesses = Vec::new();
        for mut own in points {
            case.aim_at(&own.z);
            if length(&own.z) < case.reach() {
                for (normal, _) in &own.faces {
                    own.z.iter_mut().zip(normal).for_each(|(z, x)| *z += INSIDE * x);
                }
                witnesses.push(own.z);
            }
        }
        (case.least_index() < FARTHEST).then_some(())?;
        let probed = Probed::new(model, margin, case.reach(), &case.fan.directions[0].alpha, 1.0);
        let mut strays = Vec::new();
        for _ in 0..MOST_DIRECTIONS {
            let planes = case.fan.directions.iter().map(|own| (&own.alpha[..], own.index));
            let lowest;
            (strays, lowest) = probed.unexplained(planes);
            let spread = strays.iter().step_by(strays.len() / FOLLOWED + 1);
            let starts = spread.map(|&k| point(probed.points(), k)).chain(lowest);
            let mut descents: Vec<_> = starts.map(|z| Descent::new(z, LOOSE.0, LOOSE.1)).collect();
            descend_together(slopes, &mut descents, |_| &[]);
            if descents.iter().filter(|found| case.follow(found)).count() == 0 {
                break;
            }
        }
        let spread = strays.iter().step_by(strays.len() / WEIGHED + 1);
        witnesses.extend(spread.map(|&k| point(probed.points(), k)));
        Some(witnesses)
    }

    fn answer(&mut self, first: &Descent, parameters: &[f64]) -> Option<Case> {
        self.margin.set(parameters);
        self.slopes.set(parameters);
        let spacing = self.sampling.is_uneven.then_some(SPACING);
        let fan = Fan { directions: Vec::new(), spacing, tolerance: TOLERANCE };
        let mut case = Case { fan, ..Case::default() };
        let witnesses = from_points(&self.search(&mut case, first)?, self.model.size);
        let Self { sampling, margin, .. } = self;
        let witnesses = picked(&witnesses, &failed(&margin.first(&witnesses)));
        for _ in 0..ROUNDS {
            case.begin(sampling, margin)?;
            let (weights, most) = (case.fan.weigh(margin, &witnesses), HEAVY * case.pf());
            let uncovered = (0..weights.len()).filter(|&k| weights[k].1 > most);
            let nearest = uncovered
                .map(|k| (weights[k].1, point(&witnesses, k)))
                .filter(|(_, z)| length(z) <= case.reach() + INSIDE)
                .min_by(|a, b| length(&a.1).total_cmp(&length(&b.1)));
            match nearest {
                None => {
                    case.complete(sampling, margin)?;
                    case.calls = margin.calls + self.slopes.calls;
                    return Some(case);
                }
                Some(_) if case.fan.spacing.is_none() => case.fan.spacing = Some(SPACING),
                Some((_, z)) => {
                    case.aim_at(&z.iter().map(|x| 0.9 * x).collect::<Vec<_>>()).then_some(())?
                }
            }
        }
        None
    }
}

pub fn run(
    model: &Model,
    sampling: &Sampling,
    parameters: &[f64],
    threads: usize,
) -> Vec<Option<Case>> {
    let state = || {
        let (margin, slopes) = (Function::new(&model.margin), Function::new(&model.slopes));
        Worker { model, sampling, margin, slopes }
    };
    let parts = parameters.chunks(TOGETHER / 8 * model.parameters).collect();
    let found = map(threads, parts, state, |worker, part: &[f64]| {
        let own: Vec<&[f64]> = part.chunks(model.parameters).collect();
        let start = |_| Descent::new(vec![0.0; model.size], LOOSE.0, LOOSE.1);
        let mut firsts: Vec<Descent> = own.iter().map(start).collect();
        let calls = descend_together(&mut worker.slopes, &mut firsts, |k| own[k]);
        let answer = |k: usize| {
            let case = worker.answer(&firsts[k], own[k])?;
            Some(Case { calls: case.calls + calls[k], ..case })
        };
        (0..own.len()).map(answer).collect::<Vec<_>>()
    });
    found.into_iter().flatten().collect()
}
