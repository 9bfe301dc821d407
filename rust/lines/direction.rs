//! One direction of lines, and the density of their feet in the plane across it.
//!
//! The feet are standard normal at first. A pilot can then fit a centre and a covariance to the lines
//! that carry the probability. Fitted feet are logistic: its tails are longer than normal ones, so no
//! weight is unbounded, and evenly spread points converge quickly.

use super::MOST_FITTED;
use crate::columns::{Columns, add_scaled, add_squares, along, dot, from_points, length, mapped};
use crate::tape::{Op, kernels};

/// A logistic variable of this scale is the best stand-in for a standard normal one.
const LOGISTIC_SCALE: f64 = 0.6;
/// The fit so far counts as this many lines, and one more for each coordinate.
const PRIOR_LINES: f64 = 2.0;
/// The share of the noise of independent lines that a pilot has, and the least that it is believed.
const NOISE: f64 = 0.7;
const LEAST_TRUST: f64 = 0.2;

/// Lines from the origin that enter a surface at a smaller sine than this would only graze its corner.
/// A corner whose bisector has less than the second is a slab.
const GRAZING: f64 = 0.3;
const THINNEST: f64 = 0.05;

/// The random numbers of some lines.
pub struct Noise {
    /// Uniform. They pick one point from the failed part of each line.
    pub levels: Vec<f64>,
    /// Of every coordinate, with that of the levels last.
    pub normal: Columns,
    logistic: Columns,
    /// The logarithm of the logistic density.
    densities: Vec<f64>,
}

impl Noise {
    /// From the coordinates across the lines, and then the level.
    pub fn new(mut uniforms: Columns) -> Self {
        let normal = uniforms.iter().map(|p| mapped(Op::Probit, p)).collect();
        let levels = uniforms.pop().unwrap_or_default();
        let mut densities = vec![0.0; levels.len()];
        let logistic = |p: &Vec<f64>| {
            let minus: Vec<f64> = p.iter().map(|p| -p).collect();
            let (mut low, high) = (mapped(Op::Log, p), mapped(Op::Log1p, &minus));
            add_scaled(&mut densities, &low, 1.0);
            add_scaled(&mut densities, &high, 1.0);
            add_scaled(&mut low, &high, -1.0);
            low
        };
        let logistic = uniforms.iter().map(logistic).collect();
        Self { levels, normal, logistic, densities }
    }
}

/// Coordinates are `centre + factor * noise`, with a lower triangular factor.
#[derive(Clone)]
struct Spread {
    centre: Vec<f64>,
    factor: Columns,
}

impl Spread {
    fn about(centre: Vec<f64>) -> Self {
        let row = |k: usize| [vec![0.0; k], vec![LOGISTIC_SCALE]].concat();
        Self { factor: (0..centre.len()).map(row).collect(), centre }
    }

    /// The normal density of the coordinates over their own, given the log density of their noise.
    fn ratios(&self, coordinates: &[Vec<f64>], densities: &[f64]) -> Vec<f64> {
        let diagonal = self.factor.iter().enumerate().map(|(k, row)| row[k]);
        let volume = diagonal.map(|x| x / std::f64::consts::TAU.sqrt()).product::<f64>().ln();
        let mut logs = vec![0.0; densities.len()];
        kernels::affine(&mut logs, densities, -1.0, volume);
        coordinates.iter().for_each(|own| add_squares(&mut logs, own, -0.5));
        mapped(Op::Exp, &logs)
    }
}

/// Lines, by their place in the plane and in the whole space, with what each counts for.
pub struct Feet {
    pub coordinates: Columns,
    pub points: Columns,
    pub ratios: Vec<f64>,
}

#[derive(Clone)]
pub struct Direction {
    /// A design point, and its distance from the origin, which is negative if that fails.
    pub point: Vec<f64>,
    pub distance: f64,
    /// The lines' unit vector, and how far along it the design point lies.
    pub alpha: Vec<f64>,
    pub index: f64,
    /// The unit normal of the mirror that takes the first axis onto the line of alpha.
    mirror: Vec<f64>,
    spread: Option<Spread>,
}

/// A unit vector that enters all these surfaces about equally steeply, if there is one: that toward
/// the nearest point of the normals' convex hull, by Gilbert's steps.
fn bisector(normals: &[Vec<f64>]) -> Option<Vec<f64>> {
    let mut own = normals[0].clone();
    for _ in 0..8 * normals.len() {
        let worst = normals.iter().min_by(|a, b| dot(a, &own).total_cmp(&dot(b, &own)))?;
        let step: Vec<f64> = worst.iter().zip(&own).map(|(a, b)| a - b).collect();
        let share = -dot(&own, &step) / dot(&step, &step).max(1e-300);
        add_scaled(&mut own, &step, share.clamp(0.0, 1.0));
    }
    let size = length(&own);
    (size > THINNEST).then(|| own.iter().map(|x| x / size).collect())
}

impl Direction {
    /// `normals` point into failure from the surfaces that the point lies on.
    pub fn new(point: Vec<f64>, normals: &[Vec<f64>]) -> Self {
        let (radius, size) = (length(&point), point.len());
        let outward: Vec<f64> = point.iter().map(|x| x / radius).collect();
        let is_sharp = normals.iter().any(|normal| dot(normal, &outward) < GRAZING);
        let alpha = match normals {
            [only] => only.clone(),
            _ if is_sharp && size <= MOST_FITTED => bisector(normals).unwrap_or(outward),
            _ => outward,
        };
        let index = dot(&alpha, &point);
        let mut mirror = alpha.clone();
        mirror[0] += 1f64.copysign(alpha[0]);
        let size = dot(&mirror, &mirror).sqrt();
        mirror.iter_mut().for_each(|x| *x /= size);
        let distance = if normals.len() == 1 { index } else { radius };
        let mut own = Self { point, distance, alpha, index, mirror, spread: None };
        if normals.len() > 1 && index < radius - 0.1 {
            let foot = own.through(from_points(&[&own.point], own.point.len())).0;
            own.spread = Some(Spread::about(foot.coordinates.concat()));
        }
        own
    }

    fn reflect(&self, points: &mut Columns) {
        let products = along(points, points[0].len(), &self.mirror);
        points
            .iter_mut()
            .zip(&self.mirror)
            .for_each(|(own, x)| add_scaled(own, &products, -2.0 * x));
    }

    pub fn feet(&self, noise: &Noise) -> Feet {
        let count = noise.levels.len();
        let (coordinates, ratios) = match &self.spread {
            None => (noise.normal[..noise.logistic.len()].to_vec(), vec![1.0; count]),
            Some(spread) => {
                let coordinate = |(row, &centre): (&Vec<f64>, &f64)| {
                    let mut own = vec![centre; count];
                    row.iter().zip(&noise.logistic).for_each(|(&x, a)| add_scaled(&mut own, a, x));
                    own
                };
                let own: Columns =
                    spread.factor.iter().zip(&spread.centre).map(coordinate).collect();
                let ratios = spread.ratios(&own, &noise.densities);
                (own, ratios)
            }
        };
        let mut points: Columns =
            [vec![0.0; count]].into_iter().chain(coordinates.clone()).collect();
        self.reflect(&mut points);
        Feet { coordinates, points, ratios }
    }

    /// The lines through given points, and how far along them the points lie.
    pub fn through(&self, mut points: Columns) -> (Feet, Vec<f64>) {
        let count = points[0].len();
        let (t, mut coordinates) = (along(&points, count, &self.alpha), points.clone());
        points.iter_mut().zip(&self.alpha).for_each(|(own, x)| add_scaled(own, &t, -x));
        self.reflect(&mut coordinates);
        coordinates.remove(0);
        let ratios = self.spread.as_ref().map_or(vec![1.0; count], |spread| {
            let (mut noise, mut densities) = (Columns::new(), vec![0.0; count]);
            for (k, row) in spread.factor.iter().enumerate() {
                let mut own = vec![0.0; count];
                kernels::affine(
                    &mut own,
                    &coordinates[k],
                    1.0 / row[k],
                    -spread.centre[k] / row[k],
                );
                noise.iter().zip(row).for_each(|(a, x)| add_scaled(&mut own, a, -x / row[k]));
                let tails: Vec<f64> = own.iter().map(|x| -x.abs()).collect();
                add_scaled(&mut densities, &tails, 1.0);
                add_scaled(&mut densities, &mapped(Op::Log1p, &mapped(Op::Exp, &tails)), -2.0);
                noise.push(own);
            }
            spread.ratios(&coordinates, &densities)
        });
        (Feet { coordinates, points, ratios }, t)
    }

    /// Moves the density toward these weighted lines, as far as their effective number justifies.
    pub fn fit(&mut self, coordinates: &[Vec<f64>], weights: &[f64]) {
        let (size, total) = (coordinates.len(), weights.iter().sum::<f64>());
        let shares: Vec<f64> = weights.iter().map(|w| w / total).collect();
        let effective = 1.0 / dot(&shares, &shares);
        let old = self.spread.take().unwrap_or_else(|| Spread::about(vec![0.0; size]));
        let means: Vec<f64> = coordinates.iter().map(|own| dot(own, &shares)).collect();
        let scaled = |(own, mean): (&Vec<f64>, &f64)| {
            let spread = |(x, share): (&f64, &f64)| (x - mean) * LOGISTIC_SCALE * share.sqrt();
            own.iter().zip(&shares).map(spread).collect()
        };
        let scaled: Columns = coordinates.iter().zip(&means).map(scaled).collect();
        let products = |rows: &Columns| -> Columns {
            (0..size).map(|i| (0..=i).map(|j| dot(&rows[i], &rows[j])).collect()).collect()
        };
        let (seen, before) = (products(&scaled), products(&old.factor));
        // After James and Stein: only what exceeds the noise of so many estimates is believed.
        let mut change = 0.0;
        for i in 0..size {
            change += (LOGISTIC_SCALE * (means[i] - old.centre[i])).powi(2) / before[i][i];
            let squares = (0..=i).map(|j| (seen[i][j] - before[i][j]).powi(2) / before[j][j]);
            change += squares.sum::<f64>() / before[i][i];
        }
        let noise = NOISE * (size * (size + 3)) as f64 / 2.0 / effective;
        let trust = effective / (effective + PRIOR_LINES + size as f64);
        let trust = trust * (1.0 - noise / change).max(LEAST_TRUST);
        let centre = means.iter().zip(&old.centre).map(|(m, c)| c + trust * (m - c)).collect();
        // Cholesky's factor of the covariance of a blend of the two densities.
        let apart = |k: usize| LOGISTIC_SCALE * (means[k] - old.centre[k]);
        let mut factor = Columns::new();
        for i in 0..size {
            let mut row = Vec::with_capacity(i + 1);
            for j in 0..=i {
                let kept = before[i][j] + trust * apart(i) * apart(j);
                let blend = trust * seen[i][j] + (1.0 - trust) * kept;
                let rest = blend - dot(&row, factor.get(j).unwrap_or(&row));
                row.push(if j < i { rest / factor[j][j] } else { rest.max(1e-12).sqrt() });
            }
            factor.push(row);
        }
        self.spread = Some(Spread { centre, factor });
    }
}
