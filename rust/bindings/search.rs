//! The searches for failure regions: among many drawn points, through the graph, and by one descent.

use super::points::Points;
use super::screen::PyScreen;
use super::tape::PyTape;
use super::{Matrix, matrix, require};
use crate::audit::{Audit, Widening};
use crate::design_points::descent::Descent;
use crate::design_points::{Limits, Search, Start};
use crate::tape::Kind;
use pyo3::prelude::*;

#[pyfunction]
pub fn failed_points<'py>(
    py: Python<'py>,
    tape: &PyTape,
    screen: Option<&PyScreen>,
    points: &Points,
    units: Vec<(u64, u32, u64, usize)>,
    widening: Option<(f64, f64)>,
    threads: usize,
) -> PyResult<Matrix<'py>> {
    let (tape, cube) = (&*tape.0, &points.cube);
    let units = points.units(tape, units)?;
    require(tape.kept() == 1 && cube.columns > 0, "the tape must keep one margin")?;
    require(screen.is_none() || widening.is_none(), "a screen cannot take widened points")?;
    let screen = screen.map(|screen| screen.before(tape, points, &units)).transpose()?;
    let widening = widening.map(|(scale, reach)| Widening { scale, reach });
    let audit = Audit { tape, screen, cube, widening };
    let scores = py.detach(|| audit.failed_points(units, threads))?;
    let shape = [scores.len() / cube.columns, cube.columns];
    matrix(py, scores, shape)
}

type PointRow = (usize, Vec<f64>, Vec<(Vec<f64>, f64)>);

#[pyfunction]
pub fn design_points(
    py: Python<'_>,
    tape: &PyTape,
    starts: Vec<(usize, Vec<f64>)>,
    limits: [usize; 4],
) -> PyResult<(Vec<PointRow>, usize, bool, bool)> {
    let tape = &*tape.0;
    let size = starts.first().map_or(0, |(_, z)| z.len());
    let (kept, inputs) = (tape.kept(), tape.inputs());
    require(
        starts.iter().all(|(root, z)| *root < kept && z.len() == size && inputs <= size),
        "the starts do not fit the tape",
    )?;
    let calls = tape.nodes.iter().any(|node| matches!(node.kind, Kind::Call(_)));
    require(!calls, "the tape must not call out")?;
    let starts = starts.into_iter().map(|(margin, z)| Start { margin, z }).collect();
    let [evaluations, work, work_on_combinations, points] = limits;
    let limits = Limits { evaluations, work, work_on_combinations, points };
    let found = py.detach(|| Search::new(tape, size, &[], limits).run(starts));
    let points = found.points.into_iter().map(|point| (point.margin, point.z, point.faces));
    Ok((points.collect(), found.evaluations, found.tried_every_branch, found.finished))
}

#[pyclass(name = "Descent", module = "pfail._core")]
pub struct PyDescent(Descent);

#[pymethods]
impl PyDescent {
    #[new]
    fn new(start: Vec<f64>, tolerance: f64, iterations: usize) -> PyResult<Self> {
        require(!start.is_empty(), "a descent needs a variable")?;
        Ok(Self(Descent::new(start, tolerance, iterations)))
    }

    fn trial(&self) -> Option<Vec<f64>> {
        (!self.0.is_done()).then(|| self.0.trial.clone())
    }

    fn take_margin(&mut self, g: f64) -> bool {
        self.0.take_margin(g)
    }

    fn has_crossed(&self) -> bool {
        self.0.has_crossed()
    }

    fn take_gradient(&mut self, gradient: Vec<f64>) -> PyResult<()> {
        require(gradient.len() == self.0.z.len(), "the gradient does not fit")?;
        self.0.take_gradient(&gradient);
        Ok(())
    }

    fn found(&self) -> (Vec<f64>, f64, Vec<f64>, bool) {
        (self.0.z.clone(), self.0.margin, self.0.gradient.clone(), self.0.converged)
    }
}
