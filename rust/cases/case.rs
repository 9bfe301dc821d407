//! The sample of one case: its lines in each direction, or plain points where failure is common.

use super::sampling::{REPLICATES, Sampling};
use crate::columns::{Columns, Function, add_scaled, along, dot, failed, mapped, picked};
use crate::lines::Fan;
use crate::tape::Op;

/// A case gives way to a run of its own if it needs this many times as many lines as crude sampling
/// needs failures.
const MOST_LINES: f64 = 8.0;
/// Or if it evaluates this many nodes for each such failure, which takes some 50 ms at 1%.
const MOST_WORK: f64 = 2e4;
/// The doublings of the plain points that tell whether failure is common. It is if its probability is
/// at least this much for each variable, since evenly spread points gain less the more there are.
const FIRST_COUNTS: usize = 4;
const COMMON: f64 = 0.004;
/// The distance between the stations of a margin whose lines cross it more than once, the factor by
/// which they move closer, and their limit.
pub const SPACING: f64 = 0.4;
const CLOSER: f64 = 4.0;
const LEAST_SPACING: f64 = 0.02;
/// Beyond this index an audit meets too few failures to test the lines, so points near failure do.
const RARE: f64 = 3.3;
/// The first of those points, and the effective number of failures among them: for a smooth margin,
/// which is also the least, and for any other.
const FIRST_TRIALS: usize = 256;
const WITNESSES: (f64, f64) = (25.0, 200.0);
/// A sample ends when its scatter happens to be small, and all cases share that luck. So the scatter
/// counts this many times.
const CAUTION: f64 = 1.25;

/// The sample of one direction, or of the plain points.
#[derive(Clone, Default)]
struct Sums {
    doublings: usize,
    lines: usize,
    replicates: [f64; REPLICATES],
    squares: f64,
    /// Of its own lines, and of those through the failed points of an audit.
    heaviest: f64,
}

fn are_defined(margins: &[f64]) -> Option<()> {
    margins.iter().fold(true, |all, g| all & !g.is_nan()).then_some(())
}

fn are_affordable(sampling: &Sampling, margin: &Function) -> Option<()> {
    (margin.work() as f64 * sampling.target.min(0.01).powi(2) < MOST_WORK).then_some(())
}

fn standard_error(means: impl Fn(usize) -> f64) -> f64 {
    let (means, count) = (std::array::from_fn::<_, REPLICATES, _>(means), REPLICATES as f64);
    let mean = means.iter().sum::<f64>() / count;
    let squares: f64 = means.iter().map(|x| (x - mean).powi(2)).sum();
    CAUTION * (squares / (count * (count - 1.0))).sqrt()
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
    /// Without a direction, points are counted.
    pub fan: Fan,
    sums: Vec<Sums>,
    pub calls: usize,
    /// What the reliability index is known not to be below.
    pub least: f64,
}

impl Case {
    pub fn new(fan: Fan) -> Self {
        Self { fan, least: f64::NEG_INFINITY, ..Self::default() }
    }

    /// `None` unless failure is common.
    pub fn counted(sampling: &Sampling, margin: &mut Function, size: usize) -> Option<Self> {
        let mut case = Self { sums: vec![Sums::default()], ..Self::default() };
        (0..FIRST_COUNTS).try_for_each(|_| case.double(sampling, margin, 0))?;
        (case.pf() >= COMMON * size.max(2) as f64).then_some(())?;
        case.complete(sampling, margin).map(|()| case)
    }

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
        self.fan.directions.len()
    }

    /// Near the likeliest failure, or the origin if failure is common.
    pub fn centre(&self, size: usize) -> Vec<f64> {
        let first = self.fan.directions.iter().min_by(|a, b| a.distance.total_cmp(&b.distance));
        first.map_or(vec![0.0; size], |own| own.point.clone())
    }

    /// `None` at a NaN, which a run of its own must report or count.
    fn double(&mut self, sampling: &Sampling, margin: &mut Function, number: usize) -> Option<()> {
        are_affordable(sampling, margin)?;
        let sums = &mut self.sums[number];
        let noise = sampling.doubling(sums.doublings)?;
        let each = noise.levels.len() / REPLICATES;
        let margins = if self.fan.directions.is_empty() {
            let margins = margin.first(&noise.normal);
            for (sum, own) in sums.replicates.iter_mut().zip(margins.chunks(each)) {
                *sum += own.iter().filter(|&&g| g <= 0.0).count() as f64;
            }
            (sums.squares, sums.heaviest) = (sums.replicates.iter().sum(), 1.0);
            margins
        } else {
            let drawn = self.fan.draw(margin, number, noise);
            let margins = margin.first(&drawn.points);
            for ((&line, &weight), &g) in drawn.lines.iter().zip(&drawn.weights).zip(&margins) {
                let weight = if g <= 0.0 { weight } else { 0.0 };
                sums.replicates[line >> each.ilog2()] += weight;
                sums.squares += weight * weight;
                sums.heaviest = sums.heaviest.max(weight);
            }
            margins
        };
        (sums.doublings, sums.lines) = (sums.doublings + 1, sums.lines + noise.levels.len());
        are_defined(&margins)
    }

    /// The failed ones among `count` normal points about each design point, and the probability that
    /// each stands for.
    fn near(&self, noise: &Columns, count: usize, margin: &mut Function) -> (Columns, Vec<f64>) {
        let (directions, mut points) = (&self.fan.directions, vec![Vec::new(); noise.len()]);
        for own in directions {
            for ((to, from), entry) in points.iter_mut().zip(noise).zip(&own.point) {
                to.extend(from[..count].iter().map(|x| x + entry));
            }
        }
        let points = picked(&points, &failed(&margin.first(&points)));
        let mut densities = vec![0.0; points[0].len()];
        for own in directions {
            let mut logs = along(&points, densities.len(), &own.point);
            let half = 0.5 * dot(&own.point, &own.point);
            logs.iter_mut().for_each(|t| *t -= half);
            add_scaled(&mut densities, &mapped(Op::Exp, &logs), count as f64);
        }
        (points, densities.into_iter().map(f64::recip).collect())
    }

    /// Enough of those to test the lines. Corners and thin regions, where few of them fail, need most.
    fn witnesses(&self, sampling: &Sampling, margin: &mut Function) -> Option<(Columns, Vec<f64>)> {
        let (noise, mut count) = (sampling.trials(), FIRST_TRIALS);
        let wanted = if sampling.is_smooth { WITNESSES.0 } else { WITNESSES.1 };
        loop {
            let (points, masses) = self.near(noise, count, margin);
            let effective = masses.iter().sum::<f64>().powi(2) / dot(&masses, &masses);
            if effective >= wanted || count == noise[0].len() {
                return (effective >= WITNESSES.0).then_some((points, masses));
            }
            let more = count as f64 * (wanted / effective).min(8.0);
            count = (more as usize + 1).next_power_of_two().min(noise[0].len());
        }
    }

    /// Fits each direction, and draws its first lines.
    pub fn begin(&mut self, sampling: &Sampling, margin: &mut Function) -> Option<()> {
        let count = self.directions();
        for number in 0..count {
            are_affordable(sampling, margin)?;
            self.fan.fit(margin, number, &sampling.pilot);
        }
        let mut heaviest = Some(vec![0.0; count]);
        if self.index() > RARE {
            let (points, masses) = self.witnesses(sampling, margin)?;
            heaviest = self.fan.cover(margin, &points, &masses);
        }
        let Some(heaviest) = heaviest else {
            self.fan = self.closer()?;
            return self.begin(sampling, margin);
        };
        self.sums =
            heaviest.into_iter().map(|heaviest| Sums { heaviest, ..Sums::default() }).collect();
        (0..count).try_for_each(|number| self.double(sampling, margin, number))
    }

    /// Whether a region is so small that none of its lines has met it, where no audit would either.
    pub fn has_lost_a_region(&self) -> bool {
        self.index() > RARE && self.sums.iter().any(|own| own.squares == 0.0)
    }

    /// About the reliability index.
    pub fn index(&self) -> f64 {
        self.fan
            .directions
            .iter()
            .map(|own| own.distance)
            .fold(f64::INFINITY, f64::min)
            .max(self.least)
    }

    /// Doubles the direction that gains most for its lines, until the target is reached.
    pub fn complete(&mut self, sampling: &Sampling, margin: &mut Function) -> Option<()> {
        let gain =
            |own: &Sums| standard_error(|k| own.mean(k)).max(own.step()).powi(2) / own.lines as f64;
        let most = MOST_LINES / sampling.target.min(0.01).powi(2);
        let most = if self.directions() == 0 { f64::INFINITY } else { most };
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

    /// `None` if the stations are as close as they get.
    pub fn closer(&self) -> Option<Fan> {
        let spacing = self.fan.spacing.map_or(SPACING, |own| own / CLOSER);
        (spacing >= LEAST_SPACING).then(|| Fan { spacing: Some(spacing), ..self.fan.clone() })
    }

    /// Takes in the points of an audit. If the lines would miss one that fails, they start again with
    /// closer stations. Those see all that wider ones do, so the same points can audit them.
    pub fn confirm(
        &mut self,
        sampling: &Sampling,
        margin: &mut Function,
        points: &Columns,
    ) -> Option<()> {
        let margins = margin.first(points);
        are_defined(&margins)?;
        let points = picked(points, &failed(&margins));
        // How many safe points have come this far depends on the other cases.
        margin.calls = 0;
        loop {
            let weights = self.fan.weigh(margin, &points);
            if weights.iter().all(|(_, weight)| weight.is_finite()) {
                for (number, weight) in weights {
                    self.sums[number].heaviest = self.sums[number].heaviest.max(weight);
                }
                return self.complete(sampling, margin);
            }
            self.fan = self.closer()?;
            self.begin(sampling, margin)?;
        }
    }
}
