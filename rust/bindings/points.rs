//! Descriptions of point sets.

use super::{require, rows};
use crate::points::boxes::{Boxes, InBoxes};
use crate::points::coarse::SMALLEST_DESIGN;
use crate::points::mixture::{Component, Mixture, Sparse, Weighted};
use crate::points::stream::Key;
use crate::points::tilt::Tilt;
use crate::points::{Cube, Design, Unit};
use crate::run::run;
use crate::tally::Tally;
use crate::tape::{Fault, Tape};
use numpy::PyReadonlyArray2;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[pyclass(frozen, module = "pfail._core")]
pub struct Points {
    pub cube: Cube,
    warp: Warp,
}

/// What becomes of the points of the cube before the tape reads them.
enum Warp {
    None,
    Mixture(Mixture),
    Boxes(Boxes),
}

type ComponentRow = (f64, Vec<f64>, f64, Vec<(Vec<f64>, f64)>);
/// The number of a component, the knots of a tilt, and its members.
type TiltRow = (usize, (Vec<f64>, Vec<Sparse>));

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
        Ok(Self { cube: Cube { key, columns, design }, warp: Warp::None })
    }

    fn boxes(&self, boxes: PyReadonlyArray2<'_, f64>) -> PyResult<Self> {
        let (boxes, len) = rows(&boxes)?;
        require(
            !boxes.is_empty() && len > 1 && len + 1 == 2 * self.cube.columns,
            "the boxes do not fit the cube",
        )?;
        let sides = boxes.iter().flat_map(|row| &row[..len - 1]).copied().collect();
        let running = boxes.iter().scan(0.0, |sum, row| {
            *sum += row[len - 1];
            Some(*sum)
        });
        Ok(Self {
            cube: self.cube.clone(),
            warp: Warp::Boxes(Boxes { sides, running: running.collect() }),
        })
    }

    #[pyo3(signature = (components, tilts = Vec::new()))]
    fn mixture(&self, components: Vec<ComponentRow>, tilts: Vec<TiltRow>) -> PyResult<Self> {
        let component = |(weight, mean, scale, axes)| Component {
            weight,
            mean,
            scale,
            axes,
            tilts: Vec::new(),
        };
        let mut components: Vec<Component> = components.into_iter().map(component).collect();
        for (number, (knots, members)) in tilts {
            let reads = members.iter().flatten().map(|&(k, _)| k + 1).max().unwrap_or(0);
            match (components.get_mut(number), Tilt::new(knots)) {
                (Some(own), Some(tilt)) if reads <= own.mean.len() => {
                    own.tilts.push((tilt, members))
                }
                _ => return Err(PyValueError::new_err("a tilt does not fit its mixture")),
            }
        }
        let fits = |c: &Component| {
            c.mean.len() == components[0].mean.len()
                && c.mean.len() < self.cube.columns
                && c.axes.iter().all(|(a, _)| a.len() == c.mean.len())
        };
        require(
            !components.is_empty() && components.iter().all(fits),
            "the mixture does not fit the cube",
        )?;
        Ok(Self { cube: self.cube.clone(), warp: Warp::Mixture(Mixture::new(components)) })
    }

    fn weights(&self, py: Python<'_>, scores: PyReadonlyArray2<'_, f64>) -> PyResult<Vec<f64>> {
        let Warp::Mixture(mixture) = &self.warp else {
            return Err(PyValueError::new_err("only the points of a mixture have weights"));
        };
        let (columns, count) = rows(&scores)?;
        require(columns.len() == mixture.dimensions() && count > 0, "the scores do not fit")?;
        let (scores, mut weights) = (scores.as_slice()?, vec![0.0; count]);
        py.detach(|| mixture.weigh(scores, &mut weights));
        Ok(weights)
    }
}

impl Points {
    pub fn can_be_drawn_coarsely(&self, units: &[Unit]) -> bool {
        let plain = matches!(self.cube.design, Design::Random);
        matches!(self.warp, Warp::None)
            && (plain || units.iter().all(|unit| unit.size >= SMALLEST_DESIGN))
    }

    pub fn units(&self, tape: &Tape, rows: Vec<(u64, u32, u64, usize)>) -> PyResult<Vec<Unit>> {
        let columns = self.cube.columns - usize::from(matches!(self.warp, Warp::Boxes(_)));
        require(tape.inputs() <= columns, "the tape reads more columns than there are")?;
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
        let cube = |k: usize| self.cube.source(units[k]);
        match &self.warp {
            Warp::Boxes(boxes) => {
                run(tape, &counts, |k| InBoxes::new(boxes, cube(k)), kept, threads)
            }
            Warp::None => run(tape, &counts, cube, kept, threads),
            Warp::Mixture(parts) => {
                run(tape, &counts, |k| Weighted::new(parts, cube(k)), kept, threads)
            }
        }
    }
}
