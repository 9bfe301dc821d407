//! The partition behind proven bounds.

use super::tape::PyTape;
use super::{Matrix, matrix, require};
use crate::bounds::partition::{self, Prover};
use pyo3::prelude::*;

#[pyclass(module = "pfail._core")]
pub struct Partition {
    tape: Py<PyTape>,
    slopes: Option<Py<PyTape>>,
    dimensions: usize,
    state: partition::Partition,
}

#[pymethods]
impl Partition {
    #[new]
    fn new(tape: Py<PyTape>, slopes: Option<Py<PyTape>>, dimensions: usize) -> PyResult<Self> {
        let fits = |tape: &Py<PyTape>, kept: usize| {
            tape.get().0.kept() == kept && tape.get().0.inputs() <= dimensions
        };
        require(
            dimensions > 0 && fits(&tape, 2) && slopes.iter().all(|s| fits(s, dimensions)),
            "the tapes do not fit",
        )?;
        Ok(Self { tape, slopes, dimensions, state: partition::Partition::default() })
    }

    fn refine(&mut self, py: Python<'_>, boxes: usize, threads: usize) -> (usize, f64, f64, f64) {
        let (tape, slopes) =
            (&self.tape.get().0, self.slopes.as_ref().map(|slopes| &*slopes.get().0));
        let (state, dimensions) = (&mut self.state, self.dimensions);
        py.detach(|| {
            state.refine(&Prover::new(tape, slopes, dimensions), boxes, threads.max(1));
            let undecided = state.undecided.iter().fold(0.0, |sum, cell| sum + cell.mass);
            (state.evaluated, state.failed, undecided, state.dust)
        })
    }

    fn undecided<'py>(&self, py: Python<'py>) -> PyResult<Matrix<'py>> {
        let cells = &self.state.undecided;
        let rows = cells
            .iter()
            .flat_map(|cell| cell.sides.iter().flat_map(|&(lo, hi)| [lo, hi]).chain([cell.mass]));
        matrix(py, rows.collect(), [cells.len(), 2 * self.dimensions + 1])
    }
}
