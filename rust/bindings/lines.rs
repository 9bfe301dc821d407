//! Line sampling for one run.

use super::tape::PyTape;
use super::{Matrix, columns, matrix, require};
use crate::columns::{Columns, Function, length, picked};
use crate::lines::{Fan, Noise};
use crate::tape::Tape;
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;
use std::sync::Arc;

#[pyclass(name = "Fan", module = "pfail._core")]
pub struct PyFan {
    fan: Fan,
    tape: Arc<Tape>,
    size: usize,
}

impl PyFan {
    /// Gives what `work` does, and its calls.
    fn with_margin<R: Send>(
        py: Python<'_>,
        tape: &Tape,
        work: impl FnOnce(&mut Function) -> R + Send,
    ) -> PyResult<(R, usize)> {
        py.detach(|| {
            let mut margin = Function::new(tape);
            let found = work(&mut margin);
            margin.fault.map_or(Ok((found, margin.calls)), |fault| Err(fault.into()))
        })
    }
}

#[pymethods]
impl PyFan {
    #[new]
    fn new(
        tape: &PyTape,
        directions: Vec<(Vec<f64>, Columns)>,
        spacing: Option<f64>,
        tolerance: f64,
    ) -> PyResult<Self> {
        let size = directions.first().map_or(0, |(point, _)| point.len());
        let fits = |(point, normals): &(Vec<f64>, Columns)| {
            length(point) < 100.0 && normals.iter().chain([point]).all(|own| own.len() == size)
        };
        require(size >= tape.0.inputs().max(1) && directions.iter().all(fits), "bad directions")?;
        require(spacing.is_none_or(|x| x >= 1e-3), "the stations are too close")?;
        let mut fan = Fan { directions: Vec::new(), spacing, tolerance };
        for (point, normals) in directions {
            fan.add(point, &normals);
        }
        Ok(Self { fan, tape: tape.0.clone(), size })
    }

    fn __len__(&self) -> usize {
        self.fan.directions.len()
    }

    fn distances(&self) -> Vec<f64> {
        self.fan.directions.iter().map(|own| own.distance).collect()
    }

    fn fit(
        &mut self,
        py: Python<'_>,
        uniforms: PyReadonlyArray2<'_, f64>,
    ) -> PyResult<(Vec<f64>, usize)> {
        let (pilot, Self { fan, tape, .. }) = (Noise::new(columns(&uniforms, self.size)?), self);
        let numbers = 0..fan.directions.len();
        Self::with_margin(py, tape, |margin| numbers.map(|k| fan.fit(margin, k, &pilot)).collect())
    }

    fn draw<'py>(
        &self,
        py: Python<'py>,
        numbers: Vec<usize>,
        uniforms: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<(Matrix<'py>, usize, f64)> {
        let (uniforms, count) = (columns(&uniforms, self.size)?, numbers.len());
        require(uniforms[0].len() == count, "each line needs a direction")?;
        let ((found, nans), calls) = Self::with_margin(py, &self.tape, |margin| {
            let mut found: Columns = vec![vec![0.0; count]; self.size + 1];
            for number in 0..self.fan.directions.len() {
                let which: Vec<usize> = (0..count).filter(|&k| numbers[k] == number).collect();
                let drawn = self.fan.draw(margin, number, &Noise::new(picked(&uniforms, &which)));
                for (to, from) in found.iter_mut().zip(drawn.points.iter().chain([&drawn.weights]))
                {
                    drawn.lines.iter().zip(from).for_each(|(&line, &x)| to[which[line]] = x);
                }
            }
            (found, margin.nans())
        })?;
        Ok((matrix(py, found.concat(), [self.size + 1, count])?, calls, nans))
    }

    fn cover(
        &mut self,
        py: Python<'_>,
        points: PyReadonlyArray2<'_, f64>,
        masses: Vec<f64>,
    ) -> PyResult<(Option<Vec<f64>>, usize)> {
        let (points, Self { fan, tape, .. }) = (columns(&points, self.size)?, self);
        require(points[0].len() == masses.len(), "each point needs a mass")?;
        Self::with_margin(py, tape, |margin| fan.cover(margin, &points, &masses))
    }

    fn weigh(
        &self,
        py: Python<'_>,
        points: PyReadonlyArray2<'_, f64>,
    ) -> PyResult<(Vec<(usize, f64)>, usize)> {
        let points = columns(&points, self.size)?;
        Self::with_margin(py, &self.tape, |margin| self.fan.weigh(margin, &points))
    }
}
