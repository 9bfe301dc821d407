//! Separable counting.

use super::points::Points;
use super::screen::PyScreen;
use super::tape::PyTape;
use super::{Matrix, matrix, require, rows};
use crate::separable;
use crate::tally::Tally;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

#[pyclass(module = "pfail._core")]
pub struct Ranking(separable::Ranking);

#[pymethods]
impl Ranking {
    #[new]
    fn new(py: Python<'_>, held: PyReadonlyArray1<'_, f64>, sign: f64) -> PyResult<Self> {
        let held = held.as_slice()?;
        let usable = (1..1 << 32).contains(&held.len()) && held.is_sorted() && !held[0].is_nan();
        require(usable, "the held values must be sorted numbers")?;
        Ok(Self(py.detach(|| separable::Ranking::new(held.to_vec(), sign))))
    }

    fn add(
        &mut self,
        py: Python<'_>,
        streamed: PyReadonlyArray1<'_, f64>,
        threads: usize,
    ) -> PyResult<()> {
        let streamed = streamed.as_slice()?;
        py.detach(|| self.0.add(streamed, threads));
        Ok(())
    }

    fn add_drawn(
        &mut self,
        py: Python<'_>,
        tape: &PyTape,
        screen: Option<&PyScreen>,
        points: &Points,
        units: Vec<(u64, u32, u64, usize)>,
        threads: usize,
    ) -> PyResult<Vec<f64>> {
        let units = points.units(&tape.0, units)?;
        let screen = screen.map(|screen| screen.before(&tape.0, points, &units)).transpose()?;
        Ok(py.detach(|| self.0.add_drawn(&tape.0, screen, &points.cube, &units, threads))?)
    }

    fn powers(&self) -> [Tally; 2] {
        self.0.powers()
    }
}

#[pyfunction]
pub fn count_pairs<'py>(
    py: Python<'py>,
    tape: &PyTape,
    held: PyReadonlyArray2<'py, f64>,
    streamed: PyReadonlyArray2<'py, f64>,
    threads: usize,
) -> PyResult<(Matrix<'py>, Matrix<'py>, f64)> {
    let (tape, (held, n), (streamed, m)) = (&tape.0, rows(&held)?, rows(&streamed)?);
    require(
        tape.inputs() <= held.len() + streamed.len() && m > 0 && threads > 0,
        "too few columns or points",
    )?;
    let counts = py.detach(|| separable::count_pairs(tape, (&held, n), (&streamed, m), threads))?;
    let by_held = matrix(py, counts.by_held, [n, tape.kept()])?;
    Ok((by_held, matrix(py, counts.by_streamed, [tape.kept(), m])?, counts.nans))
}
