//! Where parallel lines fail. The margin is evaluated at some stations along each, and every change
//! of sign between two of them is narrowed down by false position (Anderson and Björck).

use crate::columns::{Columns, Function, mapped};
use crate::tape::{Op, kernels};

/// False position is given so many steps before every other one is a halving.
const FREE_STEPS: usize = 6;
const MOST_STEPS: usize = 80;
/// A margin has a jump if it is this many times as steep in the last bracket as in the first. The
/// bracket must then shrink by the second factor, since interpolation says nothing.
const JUMP: f64 = 20.0;
const NARROWER: f64 = 1.0 / 256.0;

/// The lines `foot + t * direction`, each from its own `start` on.
pub struct Lines<'a> {
    pub feet: &'a [Vec<f64>],
    pub direction: &'a [f64],
    pub starts: &'a [f64],
}

/// The ranges of t that fail, line by line, with their standard normal probabilities.
#[derive(Default)]
pub struct Stretches {
    pub lines: Vec<usize>,
    pub from: Vec<f64>,
    pub to: Vec<f64>,
    pub masses: Vec<f64>,
    /// The probability beyond the end that is further from zero.
    beyond: Vec<f64>,
}

/// A change of sign between `other` and `latest`, each with its margin.
struct Bracket {
    line: usize,
    other: (f64, f64),
    latest: (f64, f64),
    steepest: f64,
}

/// NaN counts as failure, so that it is found.
fn defined(g: f64) -> f64 {
    if g.is_nan() { f64::NEG_INFINITY } else { g }
}

impl Bracket {
    fn root(&self) -> f64 {
        let ((a, g_a), (b, g_b)) = (self.other, self.latest);
        if (g_b - g_a).is_finite() { b - g_b * (b - a) / (g_b - g_a) } else { 0.5 * (a + b) }
    }

    /// A step that would be shorter than the tolerance is made that long, to land beyond the root.
    fn next(&self, step: usize, tolerance: f64) -> f64 {
        let (a, b, root) = (self.other.0, self.latest.0, self.root());
        let halves = (step >= FREE_STEPS && step.is_multiple_of(2)) || (a - b).abs() <= tolerance;
        let stride = (root - b).abs().max(0.9 * tolerance);
        if halves { 0.5 * (a + b) } else { b + stride.copysign(a - b) }
    }

    /// Tells whether the root is known well enough.
    fn take(&mut self, t: f64, g: f64, tolerance: f64) -> bool {
        let shrink = 1.0 - g / self.latest.1;
        let kept = (self.other.0, self.other.1 * if shrink > 0.0 { shrink } else { 0.5 });
        self.other = if (g <= 0.0) == (self.latest.1 <= 0.0) { kept } else { self.latest };
        self.latest = (t, g);
        let width = (t - self.other.0).abs();
        let is_smooth = (g - self.other.1).abs() < self.steepest * width;
        (width <= tolerance) & (is_smooth | (width <= NARROWER * tolerance))
    }
}

impl Lines<'_> {
    /// The points at `t` on the lines with these numbers.
    pub fn points(&self, lines: &[usize], t: &[f64]) -> Columns {
        let own = |(feet, entry): (&Vec<f64>, &f64)| {
            lines.iter().zip(t).map(|(&line, t)| feet[line] + t * entry).collect()
        };
        self.feet.iter().zip(self.direction).map(own).collect()
    }

    fn at_stations(&self, margin: &mut Function, stations: &[f64]) -> Columns {
        let mut points = self.feet.to_vec();
        let at = |t: &f64| {
            for ((own, feet), entry) in points.iter_mut().zip(self.feet).zip(self.direction) {
                kernels::affine(own, feet, 1.0, t * entry);
            }
            let mut margins = margin.first(&points);
            margins.iter_mut().for_each(|g| *g = defined(*g));
            margins
        };
        stations.iter().map(at).collect()
    }

    fn narrow(&self, margin: &mut Function, brackets: &mut [Bracket], tolerance: f64) {
        let mut going: Vec<usize> = (0..brackets.len()).collect();
        for step in 0..MOST_STEPS {
            if going.is_empty() {
                return;
            }
            let lines: Vec<usize> = going.iter().map(|&k| brackets[k].line).collect();
            let t: Vec<f64> = going.iter().map(|&k| brackets[k].next(step, tolerance)).collect();
            let (margins, mut left) = (margin.first(&self.points(&lines, &t)), 0);
            for (lane, (&t, &g)) in t.iter().zip(&margins).enumerate() {
                let k = going[lane];
                going[left] = k;
                left += usize::from(!brackets[k].take(t, defined(g), tolerance));
            }
            going.truncate(left);
        }
    }

    /// Beyond the first and the last station a line is taken to stay as it is there.
    pub fn stretches(&self, margin: &mut Function, stations: &[f64], tolerance: f64) -> Stretches {
        let margins = self.at_stations(margin, stations);
        let mut brackets = Vec::with_capacity(self.starts.len());
        // The state of each line at its first station that counts.
        let mut fails_first = Vec::with_capacity(self.starts.len());
        for (line, &start) in self.starts.iter().enumerate() {
            let first = stations[1..].iter().take_while(|&&t| t <= start).count();
            let mut other = (stations[first], margins[first][line]);
            fails_first.push(other.1 <= 0.0);
            for (&t, own) in stations.iter().zip(&margins).skip(first + 1) {
                let latest = (t, own[line]);
                if (latest.1 <= 0.0) != (other.1 <= 0.0) {
                    let steepest = JUMP * (latest.1 - other.1).abs() / (t - other.0);
                    brackets.push(Bracket { line, other, latest, steepest });
                }
                other = latest;
            }
        }
        self.narrow(margin, &mut brackets, tolerance);
        let (mut found, mut brackets) = (Stretches::default(), brackets.iter().peekable());
        for (line, (&start, &fails)) in self.starts.iter().zip(&fails_first).enumerate() {
            let mut from = fails.then_some(start);
            while let Some(bracket) = brackets.next_if(|own| own.line == line) {
                match from.take() {
                    Some(from) => found.add(line, from, bracket.root()),
                    None => from = Some(bracket.root().max(start)),
                }
            }
            from.into_iter().for_each(|from| found.add(line, from, f64::INFINITY));
        }
        found.measure();
        found
    }
}

/// Normal probabilities this far out are too small to matter, and are still not zero.
const FARTHEST: f64 = 37.0;

impl Stretches {
    fn add(&mut self, line: usize, from: f64, to: f64) {
        if from < to {
            self.lines.push(line);
            self.from.push(from.clamp(-FARTHEST, FARTHEST));
            self.to.push(to.clamp(-FARTHEST, FARTHEST));
        }
    }

    /// 1 if the stretch is measured from below, and -1 if from above, which keeps small tails exact.
    fn side(&self, k: usize) -> f64 {
        if self.from[k] + self.to[k] < 0.0 { 1.0 } else { -1.0 }
    }

    fn measure(&mut self) {
        let ends = |k: usize| (self.side(k) * self.from[k], self.side(k) * self.to[k]);
        let (near, far): (Vec<f64>, Vec<f64>) =
            (0..self.lines.len()).map(ends).map(|(a, b)| (a.max(b), a.min(b))).unzip();
        self.beyond = mapped(Op::Phi, &far);
        self.masses = mapped(Op::Phi, &near);
        self.masses.iter_mut().zip(&self.beyond).for_each(|(mass, beyond)| *mass -= beyond);
    }

    /// The failure probability of each of `count` lines.
    pub fn totals(&self, count: usize) -> Vec<f64> {
        let mut totals = vec![0.0; count];
        self.lines.iter().zip(&self.masses).for_each(|(&line, mass)| totals[line] += mass);
        totals
    }

    /// The lines that fail anywhere, and for each the t at a `level` of its failure probability.
    pub fn pick(&self, totals: &[f64], levels: &[f64]) -> (Vec<usize>, Vec<f64>) {
        let (mut lines, mut tails, mut sides) = (Vec::new(), Vec::new(), Vec::new());
        let (mut current, mut left) = (usize::MAX, 0.0);
        for (k, (&line, &mass)) in self.lines.iter().zip(&self.masses).enumerate() {
            if line != current {
                (current, left) = (line, levels[line] * totals[line]);
            }
            if 0.0 < left && left <= mass {
                lines.push(line);
                tails.push(self.beyond[k] + left);
                sides.push(self.side(k));
            }
            left -= mass;
        }
        let mut t = vec![0.0; tails.len()];
        kernels::tail_probit(&mut t, &tails);
        t.iter_mut().zip(sides).for_each(|(t, side)| *t *= side);
        (lines, t)
    }
}
