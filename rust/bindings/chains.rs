//! One level of subset simulation.

use super::tape::PyTape;
use super::{Matrix, matrix, require, rows};
use crate::chains::Level;
use crate::points::stream::Key;
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

#[pyfunction]
pub fn walk_chains<'py>(
    tape: &PyTape,
    starts: PyReadonlyArray2<'py, f64>,
    key: Key,
    threshold: f64,
    length: usize,
    steps: (Vec<f64>, f64),
    threads: usize,
) -> PyResult<(Matrix<'py>, f64, usize, Vec<f64>)> {
    let (py, tape, (spreads, factor)) = (starts.py(), &tape.0, steps);
    let (starts, chains) = rows(&starts)?;
    let fits = starts.len() == spreads.len() + 1 && tape.inputs() <= spreads.len();
    require(
        fits && tape.kept() == 2 && tape.tallies() == 0 && length > 0,
        "the tape does not fit the chains",
    )?;
    let level = Level { tape, key, threshold, length, spreads: &spreads, factor };
    let walk = py.detach(|| level.walk(&starts, threads))?;
    let states = matrix(py, walk.states.concat(), [starts.len(), chains * length])?;
    Ok((states, walk.factor, walk.nans, walk.undefined))
}
