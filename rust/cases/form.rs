//! FORM for many cases. It answers those that have one clear design point.

use super::regions::{Probed, branch_points};
use super::{Model, TOGETHER};
use crate::columns::{Columns, Function, add_scaled, along, dot, failed, length};
use crate::design_points::descent::{Descent, descend_together, steepness};
use crate::run::map;

const TOLERANCE: (f64, usize) = (1e-6, 60);
/// That of a descent from a probe, which need only show where it leads.
const LOOSE: (f64, usize) = (0.02, 15);
/// Another region matters if its squared index is within this of the least. It then has about 2.5% of
/// the probability, which is half of what a run of its own warns of.
const RIVAL: f64 = 7.0;
/// In standard deviations: by how much another point may be nearer, or else lie apart.
const NEARER: f64 = 0.01;
const APART: f64 = 0.4;
/// The least share of failures among the points just beyond the tangent plane. A run of its own warns
/// at 0.2, and a plane would give 0.8.
const THIN: f64 = 0.35;

/// For each case: its index (NaN if it is not answered), its calls, its design point and the normal there.
pub fn width(size: usize) -> usize {
    2 + 2 * size
}

struct Plane<'a> {
    z: &'a [f64],
    radius: f64,
    /// -1 if the origin fails; and the unit vector that points away from the origin.
    side: f64,
    outward: Vec<f64>,
}

impl Plane<'_> {
    fn has_rival(&self, other: &[f64]) -> bool {
        let square = dot(other, other);
        let apart = square + self.radius.powi(2) - 2.0 * dot(other, self.z) > APART * APART;
        square.sqrt() < self.radius - NEARER || (apart && square < self.radius.powi(2) + RIVAL)
    }

    fn is_thin(&self, margin: &mut Function, noise: &Columns) -> bool {
        // The mean and the spread of the depth beyond a plane are both about this.
        let (count, depth) = (noise[0].len(), 1.0 / (self.radius + 1.0));
        let mut moves = along(noise, count, &self.outward);
        moves.iter_mut().for_each(|t| *t = self.radius + depth + (depth - 1.0) * *t);
        let mut points = noise.clone();
        points.iter_mut().zip(&self.outward).for_each(|(own, &x)| add_scaled(own, &moves, x));
        let beyond = margin.first(&points).iter().filter(|&&g| self.side * g <= 0.0).count();
        (beyond as f64) < THIN * count as f64
    }

    /// `None` if anything is doubtful, and else a probe that is still to be descended from.
    fn check(
        &self,
        model: &Model,
        margin: &mut Function,
        noise: &Columns,
    ) -> Option<Option<Vec<f64>>> {
        let reach = (self.radius.powi(2) + RIVAL).sqrt();
        let probed = Probed::new(model, margin, reach, &self.outward, self.side);
        let (strays, lowest) = probed.unexplained([(&self.outward[..], self.radius)].into_iter());
        let square = |k: usize| probed.points().iter().map(|own| own[k] * own[k]).sum::<f64>();
        let is_nearer = |k: usize| square(k).sqrt() < self.radius - NEARER;
        let is_clear = strays.is_empty() && !failed(&probed.margins).into_iter().any(is_nearer);
        if !is_clear
            || self.is_thin(margin, noise)
            || (self.side < 0.0 && !model.branchings.is_empty())
        {
            return None;
        }
        let others = branch_points(model, &margin.parameters, reach, &mut margin.calls)?;
        (!others.iter().any(|other| self.has_rival(&other.z))).then_some(lowest)
    }
}

fn together(
    model: &Model,
    noise: &Columns,
    (margin, slopes): &mut (Function, Function),
    parameters: &[f64],
    out: &mut [f64],
) {
    let own = |k: usize| &parameters[k * model.parameters..][..model.parameters];
    let mut rows: Vec<&mut [f64]> = out.chunks_mut(width(model.size)).collect();
    let start = |_| Descent::new(vec![0.0; model.size], TOLERANCE.0, TOLERANCE.1);
    let mut descents: Vec<Descent> = (0..rows.len()).map(start).collect();
    let calls = descend_together(slopes, &mut descents, own);
    let (mut planes, mut others) = (Vec::new(), Vec::new());
    for (k, (found, row)) in descents.iter().zip(&mut rows).enumerate() {
        let (radius, size) = (length(&found.z), steepness(&found.gradient));
        let side = 1f64.copysign(found.first_margin);
        let outward: Vec<f64> = found.gradient.iter().map(|a| -side * a / size).collect();
        let plane = Plane { z: &found.z, radius, side, outward };
        margin.set(own(k));
        row[0] = f64::NAN;
        if found.converged
            && dot(&plane.outward, plane.z) > 0.0
            && let Some(lowest) = plane.check(model, margin, noise)
        {
            row[0] = side * radius + found.gap().copysign(found.margin);
            row[1] = (calls[k] + margin.calls) as f64;
            let normal = plane.outward.iter().map(|x| side * x);
            row[2..]
                .iter_mut()
                .zip(found.z.iter().copied().chain(normal))
                .for_each(|(to, x)| *to = x);
            if let Some(start) = lowest {
                others.push(Descent::new(start, LOOSE.0, LOOSE.1));
                planes.push((k, plane));
            }
        }
    }
    let calls = descend_together(slopes, &mut others, |lane| own(planes[lane].0));
    for (((k, plane), other), calls) in planes.iter().zip(&others).zip(calls) {
        rows[*k][1] += calls as f64;
        if other.gap() <= LOOSE.0 && other.converged && plane.has_rival(&other.z) {
            rows[*k][0] = f64::NAN;
        }
    }
}

/// `noise` has the standard normal points that are tried beyond each tangent plane.
pub fn run(model: &Model, noise: &Columns, parameters: &[f64], out: &mut [f64], threads: usize) {
    let parts = parameters.chunks(TOGETHER * model.parameters);
    let parts = parts.zip(out.chunks_mut(TOGETHER * width(model.size))).collect();
    let state = || (Function::new(&model.margin), Function::new(&model.slopes));
    map(threads, parts, state, |state, (own, out)| together(model, noise, state, own, out));
}
