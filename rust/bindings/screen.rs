//! A tape behind a screen.

use super::points::Points;
use super::tape::PyTape;
use super::{Matrix, matrix, require};
use crate::run::run_screened;
use crate::screen::Screen;
use pyo3::prelude::*;

#[pyclass(frozen, name = "Screen", module = "pfail._core")]
pub struct PyScreen {
    tape: Py<PyTape>,
    screen: Screen,
}

#[pymethods]
impl PyScreen {
    #[staticmethod]
    fn of(py: Python<'_>, tape: Py<PyTape>, cells: u16) -> Option<Self> {
        let inner = &tape.get().0;
        let screen = py.detach(|| Screen::new(inner, cells.max(1)))?;
        Some(Self { tape, screen })
    }

    #[getter]
    fn share(&self) -> f64 {
        self.screen.share
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        points: &Points,
        units: Vec<(u64, u32, u64, usize)>,
        threads: usize,
    ) -> PyResult<Matrix<'py>> {
        let tape = &self.tape.get().0;
        let units = points.units(tape, units)?;
        require(points.can_be_sketched(&units), "a screen cannot take these points")?;
        let shape = [units.len(), 4 * tape.tallies()];
        let tallies =
            py.detach(|| run_screened(tape, &self.screen, &points.cube, units, threads))?;
        matrix(py, tallies.into_flattened(), shape)
    }
}
