//! The point of a smooth limit surface that is nearest the origin.
//!
//! Sequential quadratic programming on min |z|^2 / 2 subject to g(z) = 0. Its first step is Hasofer
//! and Lind's; BFGS updates then learn the curvature, and a line search on |z|^2 / 2 + c |g| keeps it
//! from cycling. No tolerance depends on the scale of g.
//!
//! The caller evaluates the margin. So one descent can wait for a costly model, and hundreds can
//! share the lanes of a tape.

use crate::columns::{Columns, Function, dot, length};

/// With more variables than this, a full matrix of curvatures costs more than it saves.
const LARGEST_BFGS: usize = 500;
/// Of a step that has overshot the surface. They leave a thousandth of its length.
const HALVINGS: usize = 10;
const SHORTENINGS: usize = 12;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Start,
    /// The start was a stationary point or a cusp, and has been left in no special direction.
    SteppedOff,
    /// A step is being tried, after so many shortenings.
    Stepping(usize),
    /// The step crossed the surface and ended where the margin is flat, and is being halved. A margin
    /// that is cut off at zero may have a slope on this side only.
    Halving(usize),
    Done,
}

pub struct Descent {
    /// Where the margin is wanted next.
    pub trial: Vec<f64>,
    /// The latest point that was accepted, with its margin and gradient.
    pub z: Vec<f64>,
    pub margin: f64,
    pub gradient: Vec<f64>,
    pub converged: bool,
    /// That at the start.
    pub first_margin: f64,
    phase: Phase,
    tolerance: f64,
    iterations: usize,
    trial_margin: f64,
    /// Of the Lagrangian's curvatures. Empty stands for the identity.
    inverse: Vec<f64>,
    step: Vec<f64>,
    spare: Vec<f64>,
    line: LineSearch,
}

#[derive(Default)]
struct LineSearch {
    /// The share of the step that is tried; and while halving, the shares on either side of the surface.
    share: f64,
    bracket: (f64, f64),
    steepness: f64,
    multiplier: f64,
    penalty: f64,
    merit: f64,
    fall: f64,
}

/// Scaled first, so that the units of the margin cannot overflow the square.
pub fn steepness(gradient: &[f64]) -> f64 {
    let plain = length(gradient);
    if (1e-100..1e100).contains(&plain) || plain.is_nan() {
        return plain;
    }
    let largest = gradient.iter().fold(0.0, |most, x| x.abs().max(most));
    let squares = gradient.iter().map(|x| (x / largest).powi(2));
    if largest > 0.0 { largest * squares.sum::<f64>().sqrt() } else { 0.0 }
}

fn has_slope(gradient: &[f64]) -> bool {
    let size = steepness(gradient);
    size > 0.0 && size.is_finite()
}

fn multiply(matrix: &[f64], vector: &[f64], out: &mut [f64]) {
    if matrix.is_empty() {
        out.copy_from_slice(vector);
    }
    out.iter_mut().zip(matrix.chunks(vector.len())).for_each(|(out, row)| *out = dot(row, vector));
}

impl Descent {
    pub fn new(start: Vec<f64>, tolerance: f64, iterations: usize) -> Self {
        let zeros = vec![0.0; start.len()];
        Self {
            trial: start.clone(),
            z: start,
            margin: f64::NAN,
            gradient: zeros.clone(),
            converged: false,
            first_margin: f64::NAN,
            phase: Phase::Start,
            tolerance,
            iterations,
            trial_margin: f64::NAN,
            inverse: Vec::new(),
            step: zeros.clone(),
            spare: zeros,
            line: LineSearch::default(),
        }
    }

    pub fn is_done(&self) -> bool {
        self.phase == Phase::Done
    }

    /// Whether a gradient of zero at the trial point would be no surprise.
    pub fn has_crossed(&self) -> bool {
        matches!(self.phase, Phase::Stepping(_)) && self.trial_margin * self.margin <= 0.0
    }

    /// The distance to the limit surface, to first order.
    pub fn gap(&self) -> f64 {
        self.margin.abs() / steepness(&self.gradient)
    }

    /// Takes the margin at the trial point, and tells whether the gradient there is wanted.
    pub fn take_margin(&mut self, g: f64) -> bool {
        self.trial_margin = g;
        if self.phase == Phase::Start {
            self.first_margin = g;
        }
        let LineSearch { share, steepness, penalty, merit, fall, .. } = self.line;
        match self.phase {
            Phase::Start if !g.is_finite() => (self.margin, self.phase) = (g, Phase::Done),
            Phase::Start | Phase::SteppedOff | Phase::Halving(HALVINGS) => return true,
            Phase::Stepping(tries) => {
                let own = 0.5 * dot(&self.trial, &self.trial) + penalty * g.abs() / steepness;
                if own <= merit + 1e-4 * share * fall {
                    return true;
                }
                self.shorten(tries + 1);
            }
            Phase::Halving(count) => {
                let (near, far) = &mut self.line.bracket;
                *(if g * self.margin > 0.0 { &mut *near } else { &mut *far }) = share;
                let next = if count + 1 == HALVINGS { *near } else { 0.5 * (*near + *far) };
                self.try_share(next, Phase::Halving(count + 1));
            }
            Phase::Done => {}
        }
        false
    }

    pub fn take_gradient(&mut self, gradient: &[f64]) {
        let size = self.z.len();
        if self.phase == Phase::Start && !has_slope(gradient) {
            let moves =
                (0..size).map(|k| 0.5 / (size as f64).sqrt() * (1.0 + 2.4 * k as f64).sin());
            self.trial.iter_mut().zip(moves).for_each(|(z, by)| *z += by);
            self.phase = Phase::SteppedOff;
            return;
        }
        if self.has_crossed() && !has_slope(gradient) {
            self.line.bracket = (0.0, self.line.share);
            return self.try_share(0.5 * self.line.share, Phase::Halving(0));
        }
        if matches!(self.phase, Phase::Stepping(_) | Phase::Halving(_)) {
            self.learn_curvature(gradient);
        }
        self.z.copy_from_slice(&self.trial);
        self.gradient.copy_from_slice(gradient);
        self.margin = self.trial_margin;
        self.plan();
    }

    fn try_share(&mut self, share: f64, phase: Phase) {
        for ((trial, z), step) in self.trial.iter_mut().zip(&self.z).zip(&self.step) {
            *trial = z + share * step;
        }
        (self.line.share, self.phase) = (share, phase);
    }

    fn shorten(&mut self, tries: usize) {
        if tries < SHORTENINGS {
            self.try_share(0.4 * self.line.share, Phase::Stepping(tries));
        } else if self.inverse.is_empty() {
            // No step helps. That is convergence as far as the model's noise allows.
            let noise = self.tolerance.max(1e-3);
            self.converged = self.gap() <= noise && length(&self.step) <= 20.0 * noise;
            self.phase = Phase::Done;
        } else {
            self.inverse.clear();
            self.plan();
        }
    }

    /// Ends the descent, or works out the next step.
    fn plan(&mut self) {
        let (steepness, radius) = (steepness(&self.gradient), length(&self.z));
        self.phase = Phase::Done;
        if !(steepness > 0.0 && steepness.is_finite() && self.margin.is_finite())
            || self.iterations == 0
        {
            return;
        }
        self.iterations -= 1;
        // The trial point is free until the step is known.
        let Self { trial: normal, z, step, spare, .. } = self;
        normal.iter_mut().zip(&self.gradient).for_each(|(out, a)| *out = a / steepness);
        let (gap, depth) = (self.margin / steepness, dot(normal, z));
        let sideways: f64 = z.iter().zip(&*normal).map(|(z, n)| (z - depth * n).powi(2)).sum();
        if gap.abs() <= 0.01 * self.tolerance && sideways.sqrt() <= self.tolerance * radius.max(1.0)
        {
            self.converged = true;
            return;
        }
        multiply(&self.inverse, z, step);
        multiply(&self.inverse, normal, spare);
        let multiplier = (gap - dot(normal, step)) / dot(normal, spare);
        step.iter_mut().zip(&*spare).for_each(|(step, own)| *step = -(*step + multiplier * own));
        let penalty = 2.0 * multiplier.abs().max(radius) + 0.1;
        let merit = 0.5 * radius * radius + penalty * gap.abs();
        let fall = dot(z, step) - penalty * gap.abs();
        let share = (radius.max(4.0) / length(step).max(1e-300)).min(1.0);
        self.line = LineSearch { steepness, multiplier, penalty, merit, fall, ..self.line };
        self.try_share(share, Phase::Stepping(0));
    }

    fn learn_curvature(&mut self, gradient: &[f64]) {
        let (size, pull) = (self.z.len(), self.line.multiplier / self.line.steepness);
        // The old point and the step are free from here on.
        let Self { z: bent, step: moved, spare: change, inverse, .. } = self;
        for k in 0..size {
            moved[k] *= self.line.share;
            change[k] = moved[k] + pull * (gradient[k] - self.gradient[k]);
        }
        let (curvature, square) = (dot(moved, change), dot(moved, moved));
        if size > LARGEST_BFGS || !(0.05 * square < curvature && curvature < 1e3 * square) {
            return;
        }
        if inverse.is_empty() {
            inverse.resize(size * size, 0.0);
            inverse.iter_mut().step_by(size + 1).for_each(|x| *x = 1.0);
        }
        multiply(inverse, change, bent);
        let (outer, scale) = (1.0 + dot(change, bent) / curvature, 1.0 / curvature);
        for (i, row) in inverse.chunks_mut(size).enumerate() {
            for (j, entry) in row.iter_mut().enumerate() {
                *entry += ((outer * moved[i] - bent[i]) * moved[j] - moved[i] * bent[j]) * scale;
            }
        }
    }
}

/// Takes descents to their ends side by side, on a tape that keeps a margin and its gradient. Each
/// has its own `parameters`, unless the function holds them. Gives the evaluations that each took.
pub fn descend_together<'p>(
    slopes: &mut Function,
    descents: &mut [Descent],
    parameters: impl Fn(usize) -> &'p [f64],
) -> Vec<usize> {
    let mut calls = vec![0; descents.len()];
    let mut going: Vec<usize> = (0..descents.len()).collect();
    let (mut points, mut gradient) = (Columns::new(), Vec::new());
    while let Some(&first) = going.first() {
        points.resize(descents[first].z.len() + parameters(first).len(), Vec::new());
        points.iter_mut().for_each(Vec::clear);
        for &k in &going {
            let inputs = descents[k].trial.iter().chain(parameters(k));
            points.iter_mut().zip(inputs).for_each(|(own, &x)| own.push(x));
        }
        let values = slopes.all(&points);
        for (lane, &k) in going.iter().enumerate() {
            calls[k] += 1;
            if descents[k].take_margin(values[0][lane]) {
                gradient.clear();
                gradient.extend(values[1..].iter().map(|own| own[lane]));
                descents[k].take_gradient(&gradient);
            }
        }
        going.retain(|&k| !descents[k].is_done());
    }
    calls
}
