//! Steps of the tape whose values are whole arrays.
//!
//! An array at `len` points is stored element by element, each with its `len` lanes. So the kernels for
//! single values serve arrays too, and a search at one point has plain vectors.

mod hartley;
mod slopes;

pub use hartley::Axis;

use super::{Dense, Op, Table, kernels};
use crate::simd::vectorized;
use std::sync::Arc;

/// About this many values of each operand are worked on at a time, so that they stay in the first cache.
const STRETCH: usize = 1024;

pub enum ArrayOp {
    /// Its arguments one after another, whether they are arrays or single values.
    Join,
    Numbers(Vec<f64>),
    /// Element by element. A single value stands for an array of it.
    Each(Op),
    Look {
        table: Arc<Table>,
        slope: bool,
    },
    /// The elements at these positions.
    Pick(Vec<usize>),
    /// Adds each element at its position: the transpose of `Pick`.
    Place(Vec<usize>),
    /// All the elements combined into one.
    Fold(Op),
    /// y[k] = x[k] + carries[k] * y[k - 1].
    Scan(Vec<f64>),
    /// Rising. One NaN makes every element NaN.
    Sort,
    Times(Arc<Dense>),
    Hartley(Axis),
}

pub struct ArrayStep {
    pub op: ArrayOp,
    pub size: usize,
}

impl ArrayStep {
    /// Whether it can take arguments of these sizes.
    pub fn takes(&self, sizes: &[usize]) -> bool {
        let size = self.size;
        size > 0
            && match (&self.op, sizes) {
                (ArrayOp::Join, _) => sizes.iter().sum::<usize>() == size,
                (ArrayOp::Numbers(values), []) => values.len() == size,
                (ArrayOp::Each(op), _) => {
                    sizes.len() == op.arity() && sizes.iter().all(|&own| own == 1 || own == size)
                }
                (ArrayOp::Look { .. } | ArrayOp::Sort, &[own]) => own == size,
                (ArrayOp::Pick(at), &[own]) => at.len() == size && at.iter().all(|&k| k < own),
                (ArrayOp::Place(at), &[own]) => at.len() == own && at.iter().all(|&k| k < size),
                (ArrayOp::Fold(op), [_]) => size == 1 && matches!(op, Op::Add | Op::Min | Op::Max),
                (ArrayOp::Scan(carries), &[own]) => own == size && carries.len() == size,
                (ArrayOp::Times(matrix), &[own]) => (matrix.rows, matrix.columns) == (size, own),
                (ArrayOp::Hartley(axis), &[own]) => own == size && axis.divides(size),
                _ => false,
            }
    }

    /// About as many nodes with single values as take the same time at one point.
    pub fn work(&self) -> usize {
        match &self.op {
            ArrayOp::Times(matrix) => matrix.rows * matrix.columns / 32,
            ArrayOp::Sort | ArrayOp::Hartley(_) => 2 * self.size,
            _ => self.size / 8 + 1,
        }
    }

    /// Writes the array at `len` points to `out`.
    pub fn run(&self, args: &[&[f64]], len: usize, scratch: &mut Vec<f64>, out: &mut Vec<f64>) {
        out.resize(self.size * len, 0.0);
        let elements = || args[0].chunks(len);
        match &self.op {
            ArrayOp::Join => {
                out.clear();
                args.iter().for_each(|arg| out.extend_from_slice(arg));
            }
            ArrayOp::Numbers(values) => {
                out.chunks_mut(len).zip(values).for_each(|(lanes, &value)| lanes.fill(value));
            }
            ArrayOp::Each(op) => each(*op, args, len, scratch, out),
            ArrayOp::Look { table, slope: false } => {
                let stretches = out.chunks_mut(STRETCH).zip(args[0].chunks(STRETCH));
                stretches.for_each(|(out, z)| table.values(out, z));
            }
            ArrayOp::Look { table, slope: true } => {
                out.iter_mut().zip(args[0]).for_each(|(out, &z)| *out = table.slope(z));
            }
            ArrayOp::Pick(at) => {
                for (lanes, k) in out.chunks_mut(len).zip(at) {
                    lanes.copy_from_slice(&args[0][k * len..][..len]);
                }
            }
            ArrayOp::Place(at) => {
                out.fill(0.0);
                for (lanes, k) in elements().zip(at) {
                    out[k * len..].iter_mut().zip(lanes).for_each(|(sum, x)| *sum += x);
                }
            }
            ArrayOp::Fold(op) => fold(*op, args[0], out),
            ArrayOp::Scan(carries) => scan(carries, args[0], len, out),
            ArrayOp::Sort => sort(args[0], len, scratch, out),
            ArrayOp::Times(matrix) => {
                matrix.multiply(&elements().collect::<Vec<_>>(), len, scratch, out);
            }
            ArrayOp::Hartley(axis) => axis.transform(args[0], len, scratch, out),
        }
    }
}

fn each(op: Op, args: &[&[f64]], len: usize, scratch: &mut Vec<f64>, out: &mut [f64]) {
    let (total, stretch) = (out.len(), len * (STRETCH / len).max(1));
    // A single value is repeated to the length of a stretch.
    scratch.resize(args.len() * stretch, 0.0);
    for (own, arg) in scratch.chunks_mut(stretch).zip(args).filter(|(_, arg)| arg.len() < total) {
        own.chunks_mut(len).for_each(|lanes| lanes.copy_from_slice(arg));
    }
    for (start, out) in (0..).step_by(stretch).zip(out.chunks_mut(stretch)) {
        let [a, b, c] = [0, 1, 2].map(|k: usize| {
            let k = k.min(args.len() - 1);
            let own =
                if args[k].len() < total { &scratch[k * stretch..] } else { &args[k][start..] };
            &own[..out.len()]
        });
        kernels::apply(op, out, a, b, c);
    }
}

vectorized! {
    fn fold(op: Op, x: &[f64], out: &mut [f64]) {
        let len = out.len();
        out.copy_from_slice(&x[..len]);
        macro_rules! by {
            ($op:expr) => {
                for lanes in x[len..].chunks(len) {
                    for (out, &x) in out.iter_mut().zip(lanes) {
                        *out = $op.scalar(*out, x, 0.0);
                    }
                }
            };
        }
        match op {
            Op::Min => by!(Op::Min),
            Op::Max => by!(Op::Max),
            _ => by!(Op::Add),
        }
    }
}

vectorized! {
    fn scan(carries: &[f64], x: &[f64], len: usize, out: &mut [f64]) {
        out[..len].copy_from_slice(&x[..len]);
        for (k, carry) in carries.iter().enumerate().skip(1) {
            let (before, rest) = out[(k - 1) * len..].split_at_mut(len);
            for ((out, x), last) in rest.iter_mut().zip(&x[k * len..]).zip(before) {
                *out = *last * carry + x;
            }
        }
    }
}

fn sort(x: &[f64], len: usize, scratch: &mut Vec<f64>, out: &mut [f64]) {
    for lane in 0..len {
        scratch.clear();
        scratch.extend(x[lane..].iter().step_by(len));
        if scratch.iter().any(|x| x.is_nan()) {
            scratch.fill(f64::NAN);
        }
        scratch.sort_unstable_by(f64::total_cmp);
        out[lane..].iter_mut().step_by(len).zip(&*scratch).for_each(|(out, x)| *out = *x);
    }
}
