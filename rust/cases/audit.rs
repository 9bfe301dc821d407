//! One audit for many cases. All have the same plain points, and each must cover those that it fails at.
//!
//! Few of the points can fail for any case. A tape with a lower bound of the margin over a range of the
//! parameters picks those out. The cases are then halved, and each half keeps the points that can fail
//! within its own, narrower range. That only saves work: each case meets all the points that it fails at.

use super::Model;
use super::case::Case;
use super::sampling::Sampling;
use crate::columns::{Columns, Function, failed, from_points, picked};
use crate::run::map;
use crate::tape::Tape;

/// Sifting takes about as long as evaluating this many cases, so fewer are not halved again.
const FEWEST: usize = 6;
/// The points by which the width of a bound is judged.
const JUDGED: usize = 4;

pub struct Audit<'a> {
    pub model: &'a Model,
    pub sampling: &'a Sampling,
    /// It reads the scores, the lowest value of each parameter, and then the highest.
    pub lowest: &'a Tape,
}

/// A case's number, its parameters and its sample.
pub type Member<'a> = (usize, &'a [f64], &'a mut Option<Case>);

impl Audit<'_> {
    fn range(&self, cases: &[Member]) -> Vec<f64> {
        let own = |k: usize| cases.iter().map(move |case| case.1[k]);
        let lows = (0..self.model.parameters).map(|k| own(k).fold(f64::INFINITY, f64::min));
        let highs = (0..self.model.parameters).map(|k| own(k).fold(f64::NEG_INFINITY, f64::max));
        lows.chain(highs).collect()
    }

    /// The points that may fail for one of the cases.
    fn open(&self, lowest: &mut Function, cases: &[Member], points: &Columns) -> Vec<usize> {
        lowest.set(&self.range(cases));
        failed(&lowest.first(points))
    }

    /// Orders the cases about the median of the parameter whose range lowers the bound most.
    fn halve(&self, lowest: &mut Function, cases: &mut [Member]) {
        let (range, count) = (self.range(cases), self.model.parameters);
        let spread = cases.iter().step_by(cases.len().div_ceil(JUDGED));
        let mut inputs: Vec<Vec<f64>> = Vec::new();
        for (_, own, case) in spread {
            let size = self.model.size;
            let centre = case.as_ref().map_or(vec![0.0; size], |own| own.centre(size));
            for k in 0..count {
                let mut ends = [*own, *own].concat();
                (ends[k], ends[count + k]) = (range[k], range[count + k]);
                inputs.push([&centre[..], &ends].concat());
            }
        }
        let bounds = lowest.first(&from_points(&inputs, inputs[0].len()));
        let sum = |k: usize| bounds[k..].iter().step_by(count).map(|g| g.max(-1e300)).sum::<f64>();
        let varying = (0..count).filter(|&k| range[k] < range[count + k]);
        let by = varying.min_by(|&a, &b| sum(a).total_cmp(&sum(b))).unwrap_or(0);
        cases.select_nth_unstable_by(cases.len() / 2, |a, b| a.1[by].total_cmp(&b.1[by]));
    }

    /// Groups of cases for which at most `most` of these points may fail, or which are single.
    pub fn groups(&self, cases: &mut [Member], points: &Columns, most: usize) -> Vec<Vec<usize>> {
        let (mut lowest, mut found, mut waiting) =
            (Function::new(self.lowest), Vec::new(), vec![cases]);
        while let Some(own) = waiting.pop() {
            if own.len() == 1 || self.open(&mut lowest, own, points).len() <= most {
                found.push(own.iter().map(|case| case.0).collect());
            } else {
                self.halve(&mut lowest, own);
                waiting.extend(<[_; 2]>::from(own.split_at_mut(own.len() / 2)));
            }
        }
        found
    }

    fn check(&self, functions: &mut [Function; 2], cases: &mut [Member], points: &Columns) {
        let [margin, lowest] = functions;
        if cases.len() < FEWEST || points[0].is_empty() {
            for (_, parameters, case) in cases {
                margin.set(parameters);
                case.take_if(|own| own.confirm(self.sampling, margin, points).is_none());
                case.iter_mut().for_each(|own| own.calls += margin.calls);
            }
            return;
        }
        let points = picked(points, &self.open(lowest, cases, points));
        self.halve(lowest, cases);
        let (low, high) = cases.split_at_mut(cases.len() / 2);
        self.check(functions, low, &points);
        self.check(functions, high, &points);
    }

    /// `points` must hold all those of the audit that fail for any of the cases.
    pub fn run(&self, cases: &mut [Member], points: &Columns, threads: usize) {
        let state = || [Function::new(&self.model.margin), Function::new(self.lowest)];
        let (mut parts, mut lowest) = (vec![cases], Function::new(self.lowest));
        while threads > 1 && parts.len() < 2 * threads && parts[0].len() >= 4 * FEWEST {
            parts.iter_mut().for_each(|own| self.halve(&mut lowest, own));
            let halves =
                parts.into_iter().map(|own| <[_; 2]>::from(own.split_at_mut(own.len() / 2)));
            parts = halves.flatten().collect();
        }
        map(threads, parts, state, |functions, own| self.check(functions, own, points));
    }
}
