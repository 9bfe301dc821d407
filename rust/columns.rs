//! Points as one vector for each coordinate, and a tape as a function of such points.

use crate::simd::{madd, vectorized};
use crate::tally::Tally;
use crate::tape::{Fault, Machine, Op, Source, Tape, kernels};

pub type Columns = Vec<Vec<f64>>;

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn length(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

vectorized! {
    /// Adds `scale * a` to `out`.
    pub fn add_scaled(out: &mut [f64], a: &[f64], scale: f64) {
        for (out, &a) in out.iter_mut().zip(a) {
            *out = madd::<FMA>(a, scale, *out);
        }
    }
}

vectorized! {
    /// Adds `scale * a * a` to `out`.
    pub fn add_squares(out: &mut [f64], a: &[f64], scale: f64) {
        for (out, &a) in out.iter_mut().zip(a) {
            *out = madd::<FMA>(a * a, scale, *out);
        }
    }
}

/// A function of one argument, for each of the values.
pub fn mapped(op: Op, values: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; values.len()];
    kernels::apply(op, &mut out, values, values, values);
    out
}

/// The product of each of `count` points with a vector.
pub fn along(points: &[Vec<f64>], count: usize, vector: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; count];
    points.iter().zip(vector).for_each(|(own, &entry)| add_scaled(&mut out, own, entry));
    out
}

pub fn picked<T: AsRef<[f64]>>(points: &[T], which: &[usize]) -> Columns {
    points.iter().map(|own| which.iter().map(|&k| own.as_ref()[k]).collect()).collect()
}

pub fn point(points: &[Vec<f64>], index: usize) -> Vec<f64> {
    points.iter().map(|own| own[index]).collect()
}

pub fn from_points<T: AsRef<[f64]>>(points: &[T], size: usize) -> Columns {
    (0..size).map(|k| points.iter().map(|own| own.as_ref()[k]).collect()).collect()
}

/// The positions of the margins that are at most zero, or NaN.
pub fn failed(margins: &[f64]) -> Vec<usize> {
    let (mut found, mut count) = (vec![0; margins.len() + 1], 0);
    for (k, &g) in margins.iter().enumerate() {
        found[count] = k;
        count += usize::from((g <= 0.0) | g.is_nan());
    }
    found.truncate(count);
    found
}

/// The points' own columns, and after them a constant one for each parameter.
struct WithParameters<'a>(&'a [Vec<f64>], &'a [f64]);

impl Source for WithParameters<'_> {
    fn fill(&mut self, column: usize, offset: usize, out: &mut [f64]) {
        match self.0.get(column) {
            Some(own) => out.copy_from_slice(&own[offset..][..out.len()]),
            None => kernels::fill(out, self.1[column - self.0.len()]),
        }
    }
}

/// The values that a tape keeps. After a fault in a callback all are infinite, so that every search
/// comes to an end without further calls, and the fault waits for the caller.
pub struct Function<'a> {
    machine: Machine<'a>,
    kept: usize,
    nodes: usize,
    tallies: Vec<Tally>,
    /// The inputs that follow the points' own.
    pub parameters: Vec<f64>,
    pub calls: usize,
    pub fault: Option<Fault>,
}

impl<'a> Function<'a> {
    pub fn new(tape: &'a Tape) -> Self {
        Self {
            machine: Machine::new(tape, tape.width),
            kept: tape.kept(),
            nodes: tape.nodes.len(),
            tallies: vec![Tally::default(); tape.tallies()],
            parameters: Vec::new(),
            calls: 0,
            fault: None,
        }
    }

    pub fn set(&mut self, parameters: &[f64]) {
        self.parameters.clear();
        self.parameters.extend(parameters);
        self.calls = 0;
    }

    /// The nodes that have been evaluated.
    pub fn work(&self) -> usize {
        self.calls * self.nodes
    }

    /// Those that the tape's first count has met.
    pub fn nans(&self) -> f64 {
        self.tallies.first().map_or(0.0, |tally| tally[1])
    }

    fn run(&mut self, points: &[Vec<f64>], kept: &mut [&mut [f64]]) {
        let count = points[0].len();
        if self.fault.is_none() {
            let mut source = WithParameters(points, &self.parameters);
            self.calls += count;
            self.fault = self.machine.run(&mut source, count, &mut self.tallies, kept).err();
        }
        if self.fault.is_some() {
            kept.iter_mut().for_each(|own| own.fill(f64::INFINITY));
        }
    }

    pub fn all(&mut self, points: &[Vec<f64>]) -> Columns {
        let mut out = vec![vec![0.0; points[0].len()]; self.kept];
        self.run(points, &mut out.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>());
        out
    }

    pub fn first(&mut self, points: &[Vec<f64>]) -> Vec<f64> {
        let mut out = vec![0.0; points[0].len()];
        self.run(points, &mut [&mut out]);
        out
    }
}
