//! Calls a Python function on one point after another, without a line of Python in between.

use super::require;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat, PyInt, PyString, PyTuple};
use std::time::{Duration, Instant};

/// `check` is called about this often.
const PAUSE: Duration = Duration::from_millis(5);

enum Argument<'py> {
    Column(Vec<f64>),
    Fixed(Bound<'py, PyAny>),
}

fn plain_number(value: &Bound<'_, PyAny>) -> Option<f64> {
    match value.cast::<PyFloat>() {
        Ok(number) => Some(number.value()),
        Err(_) if value.is_exact_instance_of::<PyInt>() => value.extract().ok(),
        Err(_) => None,
    }
}

#[pyfunction]
pub fn call_each<'py>(
    function: &Bound<'py, PyAny>,
    arguments: Vec<Bound<'py, PyAny>>,
    keywords: Vec<Bound<'py, PyString>>,
    count: usize,
    mend: &Bound<'py, PyAny>,
    check: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let py = function.py();
    let argument = |given: Bound<'py, PyAny>| match given.extract::<PyReadonlyArray1<'_, f64>>() {
        Ok(column) => Argument::Column(column.as_array().to_vec()),
        Err(_) => Argument::Fixed(given),
    };
    let arguments: Vec<Argument<'py>> = arguments.into_iter().map(argument).collect();
    let whole = |a: &Argument<'_>| !matches!(a, Argument::Column(c) if c.len() != count);
    require(keywords.len() <= arguments.len() && arguments.iter().all(whole), "bad arguments")?;
    let (positional, named) = arguments.split_at(arguments.len() - keywords.len());
    let options = (!keywords.is_empty()).then(|| PyDict::new(py));
    let (mut out, mut due, mut stride, mut last) =
        (Vec::with_capacity(count), 0, 1, Instant::now());
    for k in 0..count {
        if k == due {
            check.call0()?;
            stride = if last.elapsed() < PAUSE { 2 * stride } else { 1.max(stride / 2) };
            (due, last) = (k + stride, Instant::now());
        }
        let value = |argument: &Argument<'py>| match argument {
            Argument::Column(column) => PyFloat::new(py, column[k]).into_any(),
            Argument::Fixed(value) => value.clone(),
        };
        if let Some(options) = &options {
            for (keyword, argument) in keywords.iter().zip(named) {
                options.set_item(keyword, value(argument))?;
            }
        }
        let point = PyTuple::new(py, positional.iter().map(value))?;
        out.push(match function.call(point, options.as_ref()) {
            Ok(returned) => match plain_number(&returned) {
                Some(number) => number,
                None => mend.call1((k, returned, py.None()))?.extract()?,
            },
            Err(error) if error.is_instance_of::<PyException>(py) => {
                mend.call1((k, py.None(), error.into_value(py)))?.extract()?
            }
            Err(error) => return Err(error),
        });
    }
    Ok(out.into_pyarray(py))
}
