//! The look for failure regions beside the one that a descent from the origin has reached.

use super::Model;
use crate::bounds::{enclose, interval::Interval};
use crate::columns::{Columns, Function, along, failed, point};
use crate::design_points::{DesignPoint, Limits, Search, Start};
use crate::tape::kernels;

/// A case that needs more than this is better served by a run of its own.
const LIMITS: Limits =
    Limits { evaluations: 4000, work: 400_000, work_on_combinations: 200_000, points: 200 };
/// A point is short of a plane if it lacks this share of the plane's index, or the second number.
const SHORT: (f64, f64) = (0.3, 0.45);

/// The design points of all branches, or `None` if they are too many. Adds its evaluations to `calls`.
pub fn branch_points(
    model: &Model,
    parameters: &[f64],
    reach: f64,
    calls: &mut usize,
) -> Option<Vec<DesignPoint>> {
    let mut found = Vec::new();
    for branching in &model.branchings {
        if let Some(gate) = &branching.gate {
            let scores = std::iter::repeat_n(Interval::new(-reach, reach), model.size);
            let inputs: Vec<_> =
                scores.chain(parameters.iter().map(|&x| Interval::point(x))).collect();
            if enclose(gate, &inputs)[0].lo > 0.0 {
                continue;
            }
        }
        let start = Start { margin: 0, z: Start::off_origin(model.size) };
        let own = Search::new(&branching.margin, model.size, parameters, LIMITS).run(vec![start]);
        *calls += own.evaluations;
        found.extend(own.finished.then_some(own.points)?);
    }
    Some(found)
}

/// The model's probes at one radius.
pub struct Probed {
    points: Columns,
    pub margins: Vec<f64>,
}

impl Probed {
    /// The last probe lies `opposite` to this unit vector. With `side` = -1 safety is looked for.
    pub fn new(
        model: &Model,
        margin: &mut Function,
        radius: f64,
        opposite: &[f64],
        side: f64,
    ) -> Self {
        let scaled = |(unit, entry): (&Vec<f64>, &f64)| {
            let mut own = vec![-radius * entry; unit.len() + 1];
            kernels::affine(&mut own, unit, radius, 0.0);
            own
        };
        let points: Columns = model.probes.iter().zip(opposite).map(scaled).collect();
        let mut margins = margin.first(&points);
        margins.iter_mut().for_each(|g| *g *= side);
        Self { points, margins }
    }

    pub fn points(&self) -> &Columns {
        &self.points
    }

    /// Of the probes that are well short of all these planes: those that fail, and the safe one whose
    /// margin is lowest for its distance from the planes.
    pub fn unexplained<'a>(
        &self,
        planes: impl Iterator<Item = (&'a [f64], f64)>,
    ) -> (Vec<usize>, Option<Vec<f64>>) {
        let mut gaps = vec![f64::INFINITY; self.margins.len()];
        for (alpha, index) in planes {
            let least = (SHORT.0 * index).max(SHORT.1);
            for (gap, t) in gaps.iter_mut().zip(along(&self.points, self.margins.len(), alpha)) {
                *gap = if index - t < least { 0.0 } else { gap.min(index - t) };
            }
        }
        let mut strays = failed(&self.margins);
        strays.retain(|&k| gaps[k] > 0.0);
        let mut lowest = (f64::INFINITY, None);
        for (k, (&g, &gap)) in self.margins.iter().zip(&gaps).enumerate() {
            if (g > 0.0) & (g < lowest.0 * gap) {
                lowest = (g / gap, Some(k));
            }
        }
        (strays, lowest.1.map(|k| point(&self.points, k)))
    }
}
