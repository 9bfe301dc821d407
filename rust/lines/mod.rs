//! Line sampling (Koutsourelakis, Pradlwarter and Schuëller), for several directions.
//!
//! Each point of the space belongs to the direction whose tangent plane it lies furthest beyond. That
//! cuts every line off at some start, so the directions' probabilities add up without overlap.
//!
//! A line's weight is the probability of its failed stretches. One point is then drawn from those, and
//! the weight counts only if that point really fails. So no safe gap between two stations can inflate
//! the estimate. A stretch that lies between two stations is missed, which an audit can see.

mod crossings;
mod direction;

pub use direction::{Direction, Noise};

use crate::columns::{Columns, Function, along, dot, picked};
use crossings::{Lines, Stretches};
use direction::Feet;

/// With more variables than this, a pilot cannot fit a covariance.
pub const MOST_FITTED: usize = 24;
const MOST_PILOTS: usize = 5;
/// A pilot is repeated while its effective share of lines is below the first number and still rising
/// by the second. Feet are left plain if it is above the third, as on a plane.
const EFFECTIVE: f64 = 0.5;
const RISING: f64 = 1.15;
const FLAT: f64 = 0.9999;
/// The tolerance for lines that only steer or check the sample.
const ROUGH: f64 = 0.05;
/// The share of the probability that may lie on lines which are heavier than is allowed for, and the
/// weight, in units of that probability, beyond which a direction is fitted again.
const SLIGHT: f64 = 2e-3;
const UNEVEN: f64 = 5.0;
/// Directions with a larger cosine than this are one.
const PARALLEL: f64 = 0.99;
/// Stations with a spacing reach from the first number, or as far short of the index, to the second
/// beyond it. What lies outside has under 1e-4 of the probability.
const SPAN: (f64, f64) = (-4.5, 4.0);

#[derive(Clone, Default)]
pub struct Fan {
    pub directions: Vec<Direction>,
    /// The distance between stations. Without one there are three, around the direction's index.
    pub spacing: Option<f64>,
    /// How exactly a crossing is bracketed, in standard deviations.
    pub tolerance: f64,
}

/// A point of failure on each of some lines, and the weight of that line.
pub struct Drawn {
    pub lines: Vec<usize>,
    pub points: Columns,
    pub weights: Vec<f64>,
}

impl Fan {
    /// Tells whether the direction is new.
    pub fn add(&mut self, point: Vec<f64>, normals: &[Vec<f64>]) -> bool {
        let new = Direction::new(point, normals);
        let is_apart = |own: &Direction| dot(&own.alpha, &new.alpha) <= PARALLEL;
        let is_new = new.index.is_finite() && self.directions.iter().all(is_apart);
        self.directions.extend(is_new.then_some(new));
        is_new
    }

    /// Close stations are there for thin stretches, whose ends must be known the better.
    fn rough(&self) -> f64 {
        self.spacing.map_or(ROUGH, |spacing| ROUGH.min(spacing / 8.0))
    }

    fn stations(&self, index: f64) -> Vec<f64> {
        let Some(spacing) = self.spacing else {
            return vec![index - 2.5, index + 0.05, index.max(0.0) + 3.5];
        };
        // One station lies just beyond the design point, where even a thin region is met.
        let (inside, first) = (index + 0.02, SPAN.0.min(index - 1.0));
        let count = |t: f64| ((t - inside) / spacing).round() as i32;
        let steps = count(first)..=count(index.max(0.0) + SPAN.1);
        steps.map(|k| inside + f64::from(k) * spacing).collect()
    }

    fn starts(&self, number: usize, feet: &Feet) -> Vec<f64> {
        let (own, count) = (&self.directions[number], feet.ratios.len());
        let mut starts = vec![f64::NEG_INFINITY; count];
        for (_, other) in self.directions.iter().enumerate().filter(|(k, _)| *k != number) {
            let (lead, rate) =
                (own.index - other.index, 1.0 / (1.0 - dot(&own.alpha, &other.alpha)));
            for (start, product) in starts.iter_mut().zip(along(&feet.points, count, &other.alpha))
            {
                *start = start.max((product + lead) * rate);
            }
        }
        starts
    }

    fn stretches(
        &self,
        margin: &mut Function,
        number: usize,
        feet: &Feet,
        tolerance: f64,
    ) -> Stretches {
        let (own, starts) = (&self.directions[number], self.starts(number, feet));
        let lines = Lines { feet: &feet.points, direction: &own.alpha, starts: &starts };
        lines.stretches(margin, &self.stations(own.index), tolerance)
    }

    /// Fits a direction's feet to a pilot. Gives the root mean square of that pilot's weights.
    pub fn fit(&mut self, margin: &mut Function, number: usize, pilot: &Noise) -> f64 {
        let (count, mut before, mut scatter) = (pilot.levels.len(), 0.0, 0.0);
        for round in 0..MOST_PILOTS {
            let feet = self.directions[number].feet(pilot);
            let mut weights = self.stretches(margin, number, &feet, self.rough()).totals(count);
            weights.iter_mut().zip(&feet.ratios).for_each(|(w, ratio)| *w *= ratio);
            let mean = weights.iter().sum::<f64>() / count as f64;
            let squares: f64 = weights.iter().map(|w| (w / mean).powi(2)).sum();
            let effective = count as f64 / squares;
            if !effective.is_finite() {
                return scatter;
            }
            scatter = mean / effective.sqrt();
            if feet.points.len() > MOST_FITTED || (round == 0 && effective > FLAT) {
                break;
            }
            self.directions[number].fit(&feet.coordinates, &weights);
            if effective > EFFECTIVE || (round > 1 && effective < RISING * before) {
                break;
            }
            before = effective;
        }
        scatter
    }

    pub fn draw(&self, margin: &mut Function, number: usize, noise: &Noise) -> Drawn {
        let own = &self.directions[number];
        let feet = own.feet(noise);
        let found = self.stretches(margin, number, &feet, self.tolerance * self.rough() / ROUGH);
        let totals = found.totals(noise.levels.len());
        let (lines, t) = found.pick(&totals, &noise.levels);
        let weights = lines.iter().map(|&k| totals[k] * feet.ratios[k]).collect();
        let points =
            Lines { feet: &feet.points, direction: &own.alpha, starts: &[] }.points(&lines, &t);
        Drawn { lines, points, weights }
    }

    /// For each point, the direction that it belongs to and how far beyond its plane it lies.
    pub fn owners(&self, points: &[Vec<f64>]) -> Vec<(usize, f64)> {
        let mut best = vec![(0, f64::NEG_INFINITY); points[0].len()];
        for (number, own) in self.directions.iter().enumerate() {
            for (best, t) in best.iter_mut().zip(along(points, points[0].len(), &own.alpha)) {
                *best = if t - own.index > best.1 { (number, t - own.index) } else { *best };
            }
        }
        best
    }

    /// For each failed point: its direction, and about the weight of the line through it. That is
    /// infinite if the line would not see the point's stretch.
    pub fn weigh(&self, margin: &mut Function, points: &[Vec<f64>]) -> Vec<(usize, f64)> {
        let mut found = self.owners(points);
        for (number, own) in self.directions.iter().enumerate() {
            let which: Vec<usize> = (0..found.len()).filter(|&k| found[k].0 == number).collect();
            if which.is_empty() {
                continue;
            }
            let (feet, t) = own.through(picked(points, &which));
            let stretches = self.stretches(margin, number, &feet, self.rough());
            let totals = stretches.totals(which.len());
            which.iter().for_each(|&k| found[k].1 = f64::INFINITY);
            for (k, &line) in stretches.lines.iter().enumerate() {
                if (stretches.from[k] - self.rough()..=stretches.to[k] + self.rough())
                    .contains(&t[line])
                {
                    found[which[line]].1 = totals[line] * feet.ratios[line];
                }
            }
        }
        found
    }

    /// Holds the lines to failed points that were drawn another way, and that stand for these `masses`
    /// of probability. A direction that would weigh some of them heavily is fitted to them. Gives the
    /// heaviest weight that matters in each direction, or `None` if the stations miss too much.
    pub fn cover(
        &mut self,
        margin: &mut Function,
        points: &[Vec<f64>],
        masses: &[f64],
    ) -> Option<Vec<f64>> {
        let (total, mut may_fit) = (masses.iter().sum::<f64>(), points.len() <= MOST_FITTED);
        let slight = SLIGHT * total / (self.directions.len() as f64).sqrt();
        loop {
            let (found, mut is_fitted) = (self.weigh(margin, points), false);
            let mut order: Vec<usize> = (0..found.len()).collect();
            order.sort_unstable_by(|&a, &b| found[b].1.total_cmp(&found[a].1));
            let mut heaviest = Vec::new();
            for (number, direction) in self.directions.iter_mut().enumerate() {
                let own: Vec<usize> =
                    order.iter().copied().filter(|&k| found[k].0 == number).collect();
                let mut left = slight;
                let first = own.iter().find(|&&k| {
                    left -= masses[k];
                    left < 0.0
                });
                let weight = first.map_or(0.0, |&k| found[k].1);
                weight.is_finite().then_some(())?;
                if may_fit && weight > UNEVEN * total {
                    let feet = direction.through(picked(points, &own)).0;
                    direction.fit(&feet.coordinates, &picked(&[masses], &own)[0]);
                    is_fitted = true;
                }
                heaviest.push(weight);
            }
            if !is_fitted {
                return Some(heaviest);
            }
            may_fit = false;
        }
    }
}
