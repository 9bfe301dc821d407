//! Descriptions of point sets.

use super::require;
use crate::points::stream::Key;
use crate::points::{Cube, Design, Unit};
use crate::run::run;
use crate::tally::Tally;
use crate::tape::{Fault, Tape};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[pyclass(frozen, module = "pfail._core")]
pub struct Points {
    pub cube: Cube,
}

#[pymethods]
impl Points {
    #[new]
    fn new(key: Key, columns: usize, design: &str, directions: Vec<[u32; 32]>) -> PyResult<Self> {
        let design = match design {
            "random" => Design::Random,
            "lhs" => Design::Latin,
            "decorrelated" => Design::Decorrelated,
            "sobol" if directions.len() == columns => Design::Sobol(directions),
            _ => return Err(PyValueError::new_err("unknown design")),
        };
        Ok(Self { cube: Cube { key, columns, design } })
    }
}

impl Points {
    pub fn units(&self, tape: &Tape, rows: Vec<(u64, u32, u64, usize)>) -> PyResult<Vec<Unit>> {
        require(tape.inputs() <= self.cube.columns, "the tape reads more columns than there are")?;
        let unit = |(replicate, size, start, count): (u64, u32, u64, usize)| {
            let inside =
                (1..=1 << 31).contains(&size) && start.saturating_add(count as u64) <= size.into();
            require(
                inside || matches!(self.cube.design, Design::Random),
                "a unit leaves its design",
            )?;
            require(start.is_multiple_of(8), "a unit must start at a multiple of eight")?;
            Ok(Unit { replicate, size, start, count })
        };
        rows.into_iter().map(unit).collect()
    }

    pub fn run(
        &self,
        tape: &Tape,
        units: &[Unit],
        kept: &mut [f64],
        threads: usize,
    ) -> Result<Vec<Tally>, Fault> {
        let counts: Vec<usize> = units.iter().map(|unit| unit.count).collect();
        run(tape, &counts, |k| self.cube.source(units[k]), kept, threads)
    }
}
