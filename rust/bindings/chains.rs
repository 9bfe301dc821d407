//! One level of subset simulation.

use super::tape::PyTape;
use super::{Matrix, matrix, require, rows};
use crate::chains::Level;
use crate::points::stream::Key;
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

/// The spreads of the scores, the axes with spreads of their own, and the factor on them all.
type Steps = (Vec<f64>, Vec<(Vec<f64>, f64)>, f64);

#[pyfunction]
pub fn walk_chains<'py>(
    tape: &PyTape,
    starts: PyReadonlyArray2<'py, f64>,
    key: Key,
    threshold: f64,
    states: (usize, bool),
    steps: Steps,
    threads: usize,
) -> PyResult<(Matrix<'py>, f64, usize, Vec<f64>)> {
    let (py, tape, (spreads, axes, factor)) = (starts.py(), &tape.0, steps);
    let ((starts, chains), (length, last_only)) = (rows(&starts)?, states);
    let fits = starts.len() == spreads.len() + 1
        && tape.inputs() <= spreads.len()
        && axes.iter().all(|(axis, _)| axis.len() == spreads.len() && !axis.is_empty());
    require(
        fits && tape.kept() == 2 && tape.tallies() == 0 && length > 0,
        "the tape does not fit the chains",
    )?;
    let level =
        Level { tape, key, threshold, length, last_only, spreads: &spreads, axes: &axes, factor };
    let walk = py.detach(|| level.walk(&starts, threads))?;
    let states = matrix(
        py,
        walk.states.concat(),
        [starts.len(), chains * if last_only { 1 } else { length }],
    )?;
    Ok((states, walk.factor, walk.nans, walk.undefined))
}
