//! A tape behind a screen.

use super::points::Points;
use super::tape::PyTape;
use super::{Matrix, matrix, require};
use crate::points::Unit;
use crate::run::run_screened;
use crate::screen::Screen;
use crate::tape::Tape;
use pyo3::prelude::*;

#[pyclass(frozen, name = "Screen", module = "pfail._core")]
pub struct PyScreen(Screen);

impl PyScreen {
    /// The screen, if it can stand before this tape and these points.
    pub fn before(&self, tape: &Tape, points: &Points, units: &[Unit]) -> PyResult<&Screen> {
        require(self.0.tape.columns() == tape.columns(), "the screen has other columns")?;
        require(points.can_be_drawn_coarsely(units), "a screen cannot take these points")?;
        Ok(&self.0)
    }
}

#[pymethods]
impl PyScreen {
    #[staticmethod]
    fn of(py: Python<'_>, tape: &PyTape, cells: u16) -> Option<Self> {
        py.detach(|| Screen::of_cells(tape.0.clone(), cells.max(1))).map(Self)
    }

    #[staticmethod]
    fn rough(py: Python<'_>, tape: &PyTape) -> Option<Self> {
        py.detach(|| Screen::rough(tape.0.clone())).map(Self)
    }

    #[getter]
    fn share(&self) -> f64 {
        self.0.share
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        points: &Points,
        units: Vec<(u64, u32, u64, usize)>,
        threads: usize,
    ) -> PyResult<Matrix<'py>> {
        let tape = &self.0.tape;
        let units = points.units(tape, units)?;
        let screen = self.before(tape, points, &units)?;
        let shape = [units.len(), 4 * tape.tallies()];
        let tallies = py.detach(|| run_screened(screen, &points.cube, units, threads))?;
        matrix(py, tallies.into_flattened(), shape)
    }
}
