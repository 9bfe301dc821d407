//! Many cases of one tape. Their parameters come as a matrix with a row for each.

use super::points::Points;
use super::tape::PyTape;
use super::{Matrix, columns, matrix, require};
use crate::cases::audit::{Audit, Member};
use crate::cases::case::Case;
use crate::cases::sampling::{REPLICATES, Sampling};
use crate::cases::{Branching, Model, estimate, form};
use crate::tape::{Kind, Tape};
use numpy::{PyArray2, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use std::sync::Arc;

fn require_plain(tape: &Tape, inputs: usize, kept: usize) -> PyResult<()> {
    let calls = tape.nodes.iter().any(|node| matches!(node.kind, Kind::Call(_)));
    require(
        !calls && tape.inputs() <= inputs && tape.kept() == kept,
        "a tape does not fit the cases",
    )
}

#[pyclass(frozen, module = "pfail._core")]
pub struct CaseModel(Arc<Model>);

impl CaseModel {
    fn parameters<'a>(&self, given: &'a PyReadonlyArray2<'_, f64>) -> PyResult<&'a [f64]> {
        require(
            given.is_c_contiguous() && given.shape()[1] == self.0.parameters,
            "bad parameters",
        )?;
        Ok(given.as_slice()?)
    }
}

#[pymethods]
impl CaseModel {
    #[new]
    fn new(
        margin: &PyTape,
        slopes: &PyTape,
        branchings: Vec<(PyRef<'_, PyTape>, Option<PyRef<'_, PyTape>>)>,
        probes: PyReadonlyArray2<'_, f64>,
        parameters: usize,
    ) -> PyResult<Self> {
        let size = probes.shape()[0];
        require(parameters > 0, "the cases need a parameter")?;
        require_plain(&slopes.0, size + parameters, size + 1)?;
        let tapes = branchings.iter().flat_map(|(own, gate)| gate.iter().chain([own]));
        let mut tapes = tapes.map(|own| &own.0).chain([&margin.0]);
        tapes.try_for_each(|tape| require_plain(tape, size + parameters, 1))?;
        let branchings = branchings.iter().map(|(own, gate)| Branching {
            margin: own.0.clone(),
            gate: gate.as_ref().map(|gate| gate.0.clone()),
        });
        Ok(Self(Arc::new(Model {
            size,
            parameters,
            margin: margin.0.clone(),
            slopes: slopes.0.clone(),
            branchings: branchings.collect(),
            probes: columns(&probes, size)?,
        })))
    }

    fn form<'py>(
        &self,
        py: Python<'py>,
        parameters: PyReadonlyArray2<'py, f64>,
        noise: PyReadonlyArray2<'py, f64>,
        threads: usize,
    ) -> PyResult<Matrix<'py>> {
        let found = PyArray2::zeros(py, [parameters.shape()[0], form::width(self.0.size)], false);
        let (parameters, noise) = (self.parameters(&parameters)?, columns(&noise, self.0.size)?);
        let mut writable = found.readwrite();
        let out = writable.as_slice_mut()?;
        py.detach(|| form::run(&self.0, &noise, parameters, out, threads));
        Ok(found)
    }

    fn sample(
        &self,
        lowest: &PyTape,
        points: &Points,
        limits: (f64, f64),
        is_uneven: bool,
    ) -> PyResult<CaseSamples> {
        require_plain(&lowest.0, self.0.size + 2 * self.0.parameters, 1)?;
        require(points.cube.columns == self.0.size, "the points do not fit the cases")?;
        let is_smooth = !is_uneven && self.0.branchings.iter().all(|own| own.gate.is_some());
        Ok(CaseSamples {
            model: CaseModel(self.0.clone()),
            sampling: Sampling::new(points.cube.clone(), limits, is_uneven, is_smooth),
            lowest: lowest.0.clone(),
            parameters: Vec::new(),
            cases: Vec::new(),
        })
    }
}

#[pyclass(module = "pfail._core")]
pub struct CaseSamples {
    model: CaseModel,
    sampling: Sampling,
    lowest: Arc<Tape>,
    parameters: Vec<f64>,
    cases: Vec<Option<Case>>,
}

impl CaseSamples {
    fn members(&mut self, mut numbers: Vec<usize>) -> PyResult<(Audit<'_>, Vec<Member<'_>>)> {
        numbers.sort_unstable();
        let (model, mut rest, mut passed) = (&*self.model.0, self.cases.iter_mut(), 0);
        let member = |k: usize| {
            let case = rest.nth(k.checked_sub(std::mem::replace(&mut passed, k + 1))?)?;
            Some((k, &self.parameters[k * model.parameters..][..model.parameters], case))
        };
        let members: Vec<Member> = numbers.iter().copied().map_while(member).collect();
        require(!numbers.is_empty() && members.len() == numbers.len(), "there are no such cases")?;
        Ok((Audit { model, sampling: &self.sampling, lowest: &self.lowest }, members))
    }
}

#[pymethods]
impl CaseSamples {
    #[classattr]
    const REPLICATES: usize = REPLICATES;

    fn add(
        &mut self,
        py: Python<'_>,
        parameters: PyReadonlyArray2<'_, f64>,
        threads: usize,
    ) -> PyResult<()> {
        let (model, parameters) = (&*self.model.0, self.model.parameters(&parameters)?);
        let found = py.detach(|| estimate::run(model, &self.sampling, parameters, threads));
        self.cases.extend(found);
        self.parameters.extend(parameters);
        Ok(())
    }

    fn groups(
        &mut self,
        numbers: Vec<usize>,
        points: PyReadonlyArray2<'_, f64>,
        most: usize,
    ) -> PyResult<Vec<Vec<usize>>> {
        let points = columns(&points, self.model.0.size)?;
        let (audit, mut members) = self.members(numbers)?;
        Ok(audit.groups(&mut members, &points, most))
    }

    fn audit(
        &mut self,
        py: Python<'_>,
        numbers: Vec<usize>,
        points: PyReadonlyArray2<'_, f64>,
        threads: usize,
    ) -> PyResult<()> {
        let points = columns(&points, self.model.0.size)?;
        let (audit, mut members) = self.members(numbers)?;
        py.detach(|| audit.run(&mut members, &points, threads));
        Ok(())
    }

    fn table<'py>(&self, py: Python<'py>) -> PyResult<Matrix<'py>> {
        let width = 6 + self.model.0.size;
        let row = |case: &Case| {
            let counts = [case.lines(), case.directions(), case.calls].map(|x| x as f64);
            [
                &[case.pf(), case.error(), case.support()],
                &counts[..],
                &case.centre(self.model.0.size),
            ]
            .concat()
        };
        let rows =
            self.cases.iter().flat_map(|own| own.as_ref().map_or(vec![f64::NAN; width], row));
        matrix(py, rows.collect(), [self.cases.len(), width])
    }
}
