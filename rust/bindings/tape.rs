//! Tapes, built from rows of (operation, arguments, payload), and the tables that they read.

use super::points::Points;
use super::{Matrix, matrix, operation, require, rows};
use crate::bounds::{enclose, interval::Interval};
use crate::points::CHUNK;
use crate::run::run;
use crate::tape::{
    Arg, ArrayOp, ArrayStep, Axis, Callback, Dense, Fault, Kind, Kriging, Node, Sink, Table, Tape,
};
use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::types::PyFloat;
use std::sync::Arc;

#[pyclass(frozen, name = "Table", module = "pfail._core")]
pub struct PyTable(Arc<Table>);

#[pymethods]
impl PyTable {
    #[new]
    fn new(
        edges: PyReadonlyArray1<'_, f64>,
        coefficients: PyReadonlyArray1<'_, f64>,
        support: (f64, f64),
        trusted: (f64, f64),
    ) -> PyResult<Self> {
        let table = Table::new(edges.to_vec()?, coefficients.to_vec()?, support, trusted);
        Ok(Self(Arc::new(table.map_err(PyValueError::new_err)?)))
    }
}

#[pyclass(frozen, name = "Kriging", module = "pfail._core")]
pub struct PyKriging(Arc<Kriging>);

#[pymethods]
impl PyKriging {
    #[new]
    fn new(
        rates: Vec<f64>,
        roundness: f64,
        centres: Vec<f64>,
        trend: Vec<(usize, usize, f64)>,
    ) -> PyResult<Self> {
        Ok(Self(Arc::new(
            Kriging::new(rates, roundness, centres, trend).map_err(PyValueError::new_err)?,
        )))
    }

    fn __len__(&self) -> usize {
        self.0.points()
    }
}

#[pyclass(frozen, name = "Dense", module = "pfail._core")]
pub struct PyDense(Arc<Dense>);

#[pymethods]
impl PyDense {
    #[new]
    fn new(entries: PyReadonlyArray2<'_, f64>) -> PyResult<Self> {
        let (entries, columns) = rows(&entries)?;
        require(columns > 0, "a product needs a column")?;
        Ok(Self(Arc::new(Dense::new(&entries, columns))))
    }
}

#[pyclass(frozen, name = "ArrayStep", module = "pfail._core")]
pub struct PyArrayStep(Arc<ArrayStep>);

#[pymethods]
impl PyArrayStep {
    #[new]
    fn new(kind: &str, size: usize, data: Bound<'_, PyAny>) -> PyResult<Self> {
        let op = match kind {
            "join" => ArrayOp::Join,
            "numbers" => ArrayOp::Numbers(data.extract()?),
            "each" => ArrayOp::Each(operation(&data.extract::<PyBackedStr>()?)?),
            "table" | "slope" => ArrayOp::Look {
                table: data.cast::<PyTable>()?.get().0.clone(),
                slope: kind == "slope",
            },
            "pick" => ArrayOp::Pick(data.extract()?),
            "place" => ArrayOp::Place(data.extract()?),
            "fold" => ArrayOp::Fold(operation(&data.extract::<PyBackedStr>()?)?),
            "scan" => ArrayOp::Scan(data.extract()?),
            "sort" => ArrayOp::Sort,
            "times" => ArrayOp::Times(data.cast::<PyDense>()?.get().0.clone()),
            "hartley" => {
                let (length, stride) = data.extract()?;
                require(length <= size, "an axis cannot be longer than its array")?;
                ArrayOp::Hartley(Axis::new(length, stride))
            }
            _ => return Err(PyValueError::new_err(format!("unknown array step {kind:?}"))),
        };
        Ok(Self(Arc::new(ArrayStep { op, size })))
    }
}

fn callback(function: Py<PyAny>) -> Callback {
    Box::new(move |args, out| {
        Python::attach(|py| -> PyResult<()> {
            let columns: Vec<_> =
                args.iter().map(|column| PyArray1::from_slice(py, column)).collect();
            let returned = function.bind(py).call1((columns, out.len()))?;
            let values: PyReadonlyArray1<'_, f64> = returned.extract()?;
            let values = values.as_slice()?;
            require(values.len() == out.len(), "a callback must return one value a point")?;
            out.copy_from_slice(values);
            Ok(())
        })
        .map_err(|error| Fault::Callback(Box::new(error)))
    })
}

type Row<'py> = (PyBackedStr, Vec<Bound<'py, PyAny>>, Bound<'py, PyAny>);

fn node((name, args, payload): Row<'_>) -> PyResult<Node> {
    let kind = match &*name {
        "input" => Kind::Input(payload.extract()?),
        "table" | "slope" => Kind::Table {
            table: payload.cast::<PyTable>()?.get().0.clone(),
            slope: name == "slope",
        },
        "kriging" => Kind::Kriging(payload.cast::<PyKriging>()?.get().0.clone()),
        "dense" => Kind::Dense(payload.cast::<PyDense>()?.get().0.clone()),
        "array" => Kind::Array(payload.cast::<PyArrayStep>()?.get().0.clone()),
        "row" => Kind::Row(payload.extract()?),
        "call" => Kind::Call(callback(payload.unbind())),
        "count" | "check" => Kind::Sink(Sink::Count { strict: name == "check" }),
        "sum" => Kind::Sink(Sink::Sum),
        "keep" => Kind::Sink(Sink::Keep),
        "gate" => Kind::Sink(Sink::Gate),
        other => Kind::Apply(operation(other)?),
    };
    let arg = |arg: &Bound<'_, PyAny>| match arg.cast::<PyFloat>() {
        Ok(constant) => Ok(Arg::Constant(constant.value())),
        Err(_) => arg.extract().map(Arg::Node),
    };
    Ok(Node { kind, args: args.iter().map(arg).collect::<PyResult<_>>()? })
}

#[pyclass(frozen, name = "Tape", module = "pfail._core")]
pub struct PyTape(pub Arc<Tape>);

#[pymethods]
impl PyTape {
    #[new]
    #[pyo3(signature = (rows, as_released = false))]
    fn new(rows: Vec<Row<'_>>, as_released: bool) -> PyResult<Self> {
        let nodes = rows.into_iter().map(node).collect::<PyResult<_>>()?;
        let mut tape = Tape::new(nodes).map_err(PyValueError::new_err)?;
        tape.as_released |= as_released;
        Ok(Self(Arc::new(tape)))
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        points: &Points,
        units: Vec<(u64, u32, u64, usize)>,
        keep: bool,
        threads: usize,
    ) -> PyResult<(Matrix<'py>, Matrix<'py>)> {
        let units = points.units(&self.0, units)?;
        let total = units.iter().map(|unit| unit.count).sum();
        let kept = PyArray2::zeros(py, [if keep { self.0.kept() } else { 0 }, total], false);
        let mut writable = kept.readwrite();
        let out = writable.as_slice_mut()?;
        let tallies = py.detach(|| points.run(&self.0, &units, out, threads))?;
        Ok((matrix(py, tallies.into_flattened(), [units.len(), 4 * self.0.tallies()])?, kept))
    }

    fn enclose(&self, ranges: Vec<(f64, f64)>) -> PyResult<Vec<(f64, f64, bool)>> {
        require(self.0.inputs() <= ranges.len(), "the tape reads more columns than there are")?;
        let inputs: Vec<Interval> =
            ranges.into_iter().map(|(lo, hi)| Interval::new(lo, hi)).collect();
        Ok(enclose(&self.0, &inputs).into_iter().map(|x| (x.lo, x.hi, x.nan)).collect())
    }

    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        columns: PyReadonlyArray2<'py, f64>,
        threads: usize,
    ) -> PyResult<(Matrix<'py>, Matrix<'py>)> {
        const UNIT: usize = CHUNK as usize;
        let (columns, total) = rows(&columns)?;
        require(self.0.inputs() <= columns.len(), "the tape reads more columns than there are")?;
        let starts = || (0..total).step_by(UNIT);
        let counts: Vec<usize> = starts().map(|start| UNIT.min(total - start)).collect();
        let units: Vec<Vec<&[f64]>> =
            starts().map(|start| columns.iter().map(|c| &c[start..]).collect()).collect();
        let kept = PyArray2::zeros(py, [self.0.kept(), total], false);
        let mut writable = kept.readwrite();
        let out = writable.as_slice_mut()?;
        let tallies = py.detach(|| run(&self.0, &counts, |k| &units[k][..], out, threads))?;
        Ok((matrix(py, tallies.into_flattened(), [counts.len(), 4 * self.0.tallies()])?, kept))
    }
}
