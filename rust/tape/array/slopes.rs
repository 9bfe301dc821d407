//! The reverse pass of an array step at one point.

use super::{ArrayOp, ArrayStep};
use crate::tape::Op;

impl ArrayStep {
    /// The adjoints of each argument, from the arguments, the value and its adjoints.
    pub fn pull(&self, args: &[&[f64]], value: &[f64], adjoints: &[f64]) -> Vec<Vec<f64>> {
        let mut found: Vec<Vec<f64>> = args.iter().map(|arg| vec![0.0; arg.len()]).collect();
        match &self.op {
            ArrayOp::Join => {
                found.iter_mut().flatten().zip(adjoints).for_each(|(own, adjoint)| *own = *adjoint);
            }
            ArrayOp::Numbers(_) => {}
            ArrayOp::Each(op) => {
                for (k, &adjoint) in adjoints.iter().enumerate().filter(|(_, own)| **own != 0.0) {
                    let at =
                        |arg: usize| args.get(arg).map_or(0.0, |own| own[k.min(own.len() - 1)]);
                    for (own, slope) in found.iter_mut().zip(slopes(*op, at(0), at(1), value[k])) {
                        let (term, place) = (adjoint * slope, k.min(own.len() - 1));
                        own[place] += if term.is_nan() { 0.0 } else { term };
                    }
                }
            }
            ArrayOp::Look { table, .. } => {
                found[0] = args[0].iter().zip(adjoints).map(|(&z, a)| a * table.slope(z)).collect();
            }
            ArrayOp::Pick(at) => at.iter().zip(adjoints).for_each(|(&k, a)| found[0][k] += a),
            ArrayOp::Place(at) => found[0] = at.iter().map(|&k| adjoints[k]).collect(),
            ArrayOp::Fold(Op::Add) => found[0].fill(adjoints[0]),
            ArrayOp::Fold(_) => {
                found[0][args[0].iter().position(|x| *x == value[0]).unwrap_or(0)] = adjoints[0];
            }
            ArrayOp::Scan(carries) => {
                let mut later = 0.0;
                for k in (0..self.size).rev() {
                    found[0][k] = adjoints[k] + later;
                    later = carries[k] * found[0][k];
                }
            }
            ArrayOp::Sort => {
                let mut order: Vec<usize> = (0..self.size).collect();
                order.sort_by(|&a, &b| args[0][a].total_cmp(&args[0][b]));
                order.iter().zip(adjoints).for_each(|(&k, a)| found[0][k] = *a);
            }
            ArrayOp::Times(matrix) => found[0] = matrix.transposed_times(adjoints),
            ArrayOp::Hartley(axis) => axis.transform(adjoints, 1, &mut Vec::new(), &mut found[0]),
        }
        found
    }
}

/// Within an array, a switch is taken as it stands.
fn slopes(op: Op, a: f64, b: f64, y: f64) -> [f64; 3] {
    let either = |first: bool| [f64::from(first), f64::from(!first)];
    let [first, second] = match op {
        Op::Where => return [0.0, f64::from(a != 0.0), f64::from(a == 0.0)],
        Op::Min | Op::Max => either(y == a),
        Op::Lt | Op::Le => [0.0, 0.0],
        _ => op.partials(a, b, y),
    };
    [first, second, 0.0]
}
