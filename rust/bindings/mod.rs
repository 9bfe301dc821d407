//! The module `pfail._core`. Arguments are checked here, so that no call can panic, and the GIL is
//! released around all work. `python/pfail/_core.pyi` describes each name.

mod bounds;
mod calls;
mod cases;
mod chains;
mod lines;
mod points;
mod screen;
mod search;
mod separable;
mod tape;

use crate::columns::Columns;
use crate::tape::{Fault, Op};
use numpy::{IntoPyArray, PyArray2, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::{PyArithmeticError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pyo3::create_exception!(
    pfail._core,
    NotANumber,
    PyArithmeticError,
    "Its args: unit, point and tally."
);

type Matrix<'py> = Bound<'py, PyArray2<f64>>;

impl From<Fault> for PyErr {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::NotANumber { unit, point, tally } => NotANumber::new_err((unit, point, tally)),
            Fault::Callback(error) => match error.downcast::<PyErr>() {
                Ok(error) => *error,
                Err(other) => PyRuntimeError::new_err(other.to_string()),
            },
        }
    }
}

fn require(condition: bool, message: &'static str) -> PyResult<()> {
    if condition { Ok(()) } else { Err(PyValueError::new_err(message)) }
}

fn matrix(py: Python<'_>, values: Vec<f64>, shape: [usize; 2]) -> PyResult<Matrix<'_>> {
    values.into_pyarray(py).reshape(shape)
}

/// The rows of a C-ordered matrix, and their length.
fn rows<'a>(array: &'a PyReadonlyArray2<'_, f64>) -> PyResult<(Vec<&'a [f64]>, usize)> {
    require(array.is_c_contiguous(), "the matrix must be in C order")?;
    let (values, len) = (array.as_slice()?, array.shape()[1]);
    Ok(((0..array.shape()[0]).map(|row| &values[row * len..][..len]).collect(), len))
}

/// A copy of a matrix that must have this many rows.
fn columns(array: &PyReadonlyArray2<'_, f64>, count: usize) -> PyResult<Columns> {
    require(count > 0 && array.shape()[0] == count, "the matrix has the wrong number of rows")?;
    Ok(array.as_array().rows().into_iter().map(|row| row.to_vec()).collect())
}

fn operation(name: &str) -> PyResult<Op> {
    Op::named(name).ok_or_else(|| PyValueError::new_err(format!("unknown operation {name}")))
}

#[pyfunction]
#[pyo3(signature = (op, a, b=0.0, c=0.0))]
fn scalar(op: &str, a: f64, b: f64, c: f64) -> PyResult<f64> {
    Ok(operation(op)?.scalar(a, b, c))
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("CHUNK", crate::points::CHUNK)?;
    module.add("SMALLEST_SCREENED_DESIGN", crate::points::coarse::SMALLEST_DESIGN)?;
    module.add("MOST_FITTED", crate::lines::MOST_FITTED)?;
    module.add("SIMD", format!("{:?}", crate::simd::level()).to_lowercase())?;
    module.add("NotANumber", module.py().get_type::<NotANumber>())?;
    module.add_function(wrap_pyfunction!(scalar, module)?)?;
    module.add_function(wrap_pyfunction!(separable::count_pairs, module)?)?;
    module.add_function(wrap_pyfunction!(calls::call_each, module)?)?;
    module.add_function(wrap_pyfunction!(chains::walk_chains, module)?)?;
    module.add_function(wrap_pyfunction!(search::failed_points, module)?)?;
    module.add_function(wrap_pyfunction!(search::design_points, module)?)?;
    module.add_class::<bounds::Partition>()?;
    module.add_class::<cases::CaseModel>()?;
    module.add_class::<cases::CaseSamples>()?;
    module.add_class::<lines::PyFan>()?;
    module.add_class::<search::PyDescent>()?;
    module.add_class::<separable::Ranking>()?;
    module.add_class::<points::Points>()?;
    module.add_class::<screen::PyScreen>()?;
    module.add_class::<tape::PyDense>()?;
    module.add_class::<tape::PyKriging>()?;
    module.add_class::<tape::PyArrayStep>()?;
    module.add_class::<tape::PyTable>()?;
    module.add_class::<tape::PyTape>()?;
    Ok(())
}
