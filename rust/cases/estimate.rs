//! Each case to a target cov: by counting where failure is common, and else by line sampling.

use super::case::{Case, SPACING};
use super::regions::{Probed, branch_points};
use super::sampling::Sampling;
use super::{Model, TOGETHER};
use crate::columns::{
    Columns, Function, add_scaled, dot, failed, from_points, length, picked, point,
};
use crate::design_points::descent::{Descent, descend_together, steepness};
use crate::lines::Fan;
use crate::math::normal::{phi, probit};
use crate::run::map;

const MOST_DIRECTIONS: usize = 32;
/// The tolerance and the iterations of a descent, which need only give a direction.
const LOOSE: (f64, usize) = (0.02, 25);
/// A region matters if its squared index is within this of the least. It then has about 0.05% of the
/// probability.
const MATTERS: f64 = 14.0;
/// Shares of the probability beyond the nearest plane. With less than the first the search goes on
/// further out, and with less than the second the planes are no guide.
const SMALL: (f64, f64) = (0.2, 1e-3);
/// Beyond this index a probability and its error are near to underflow.
const FARTHEST: f64 = 24.0;
/// A failed point is not covered if its line outweighs this many usual ones.
const HEAVY: f64 = 30.0;
const TOLERANCE: f64 = 2e-3;
/// Rounds of new directions, and the failed probes that each descends from or weighs.
const ROUNDS: usize = 6;
const FOLLOWED: usize = 3;
const WEIGHED: usize = 256;
/// How far inside its surfaces a design point is tested. A thin region needs the first.
const INSIDE: [f64; 3] = [1e-6, 1e-3, 0.02];
/// The halvings that draw a failed probe in toward the surface.
const HALVINGS: usize = 6;

impl Case {
    fn reach(&self) -> f64 {
        (self.index().max(0.0).powi(2) + MATTERS).sqrt()
    }

    /// Gives a point of the surface a direction, if it is near enough to matter.
    fn aim_at(&mut self, z: &[f64], normals: &[Vec<f64>]) -> bool {
        length(z) < self.reach() && self.fan.add(z.to_vec(), normals)
    }

    /// A square fails on both sides, though a search through the graph finds only one.
    fn failed_opposites(&self, margin: &mut Function, size: usize) -> Vec<Vec<f64>> {
        let (own, reach) = (&self.fan.directions, self.reach());
        let lone = own.iter().filter(|a| own.iter().all(|b| dot(&a.alpha, &b.alpha) > -0.9));
        let points: Vec<Vec<f64>> =
            lone.map(|a| a.alpha.iter().map(|x| -reach * x).collect()).collect();
        let failed = failed(&margin.first(&from_points(&points, size)));
        failed.into_iter().map(|k| points[k].clone()).collect()
    }

    fn follow(&mut self, found: &Descent) -> bool {
        let size = steepness(&found.gradient);
        let alpha: Vec<f64> = found.gradient.iter().map(|a| -a / size).collect();
        let index = dot(&alpha, &found.z);
        found.converged && index < self.reach() && self.fan.add(found.z.clone(), &[alpha])
    }
}

/// Failed points, drawn toward the origin for as long as they fail.
fn pulled_in(margin: &mut Function, points: &Columns) -> Columns {
    let scaled = |shares: &[f64]| -> Columns {
        points.iter().map(|own| own.iter().zip(shares).map(|(x, by)| x * by).collect()).collect()
    };
    let mut shares = vec![1.0; points[0].len()];
    for halving in 1..=HALVINGS {
        let trials: Vec<f64> = shares.iter().map(|by| by - 0.5f64.powi(halving as i32)).collect();
        failed(&margin.first(&scaled(&trials))).into_iter().for_each(|k| shares[k] = trials[k]);
    }
    scaled(&shares)
}

struct Worker<'a> {
    model: &'a Model,
    sampling: &'a Sampling,
    margin: Function<'a>,
    slopes: Function<'a>,
}

impl Worker<'_> {
    /// Finds the directions. Gives failed points that the lines through them must see.
    fn search(&mut self, case: &mut Case, first: &Descent) -> Option<Columns> {
        let Self { model, margin, slopes, .. } = self;
        case.follow(first);
        let reach = case.reach().min(FARTHEST);
        let mut points = branch_points(model, &margin.parameters, reach, &mut margin.calls)?;
        points.sort_by(|a, b| length(&a.z).total_cmp(&length(&b.z)));
        let mut witnesses = Vec::new();
        for own in points {
            let normals: Vec<Vec<f64>> = own.faces.into_iter().map(|(normal, _)| normal).collect();
            case.aim_at(&own.z, &normals);
            for depth in INSIDE.iter().filter(|_| length(&own.z) < case.reach()) {
                let mut z = own.z.clone();
                normals.iter().for_each(|normal| add_scaled(&mut z, normal, *depth));
                witnesses.push(z);
            }
        }
        (case.index() < FARTHEST).then_some(())?;
        let probed = Probed::new(model, margin, case.reach(), &case.fan.directions[0].alpha, 1.0);
        let mut strays = Vec::new();
        for _ in 0..MOST_DIRECTIONS {
            let planes = case.fan.directions.iter().map(|own| (&own.alpha[..], own.index));
            let lowest;
            (strays, lowest) = probed.unexplained(planes);
            let spread = strays.iter().step_by(strays.len() / FOLLOWED + 1);
            let starts = spread.map(|&k| point(probed.points(), k)).chain(lowest);
            let starts = starts.chain(case.failed_opposites(margin, model.size));
            let mut descents: Vec<_> = starts.map(|z| Descent::new(z, LOOSE.0, LOOSE.1)).collect();
            descend_together(slopes, &mut descents, |_| &[]);
            if descents.iter().filter(|found| case.follow(found)).count() == 0 {
                break;
            }
        }
        let spread: Vec<usize> =
            strays.iter().copied().step_by(strays.len() / WEIGHED + 1).collect();
        let inner = pulled_in(margin, &picked(probed.points(), &spread));
        witnesses.extend(case.failed_opposites(margin, model.size));
        witnesses.extend((0..spread.len()).map(|k| point(&inner, k)));
        let witnesses = from_points(&witnesses, model.size);
        Some(picked(&witnesses, &failed(&margin.first(&witnesses))))
    }

    fn answer(&mut self, first: &Descent, parameters: &[f64]) -> Option<Case> {
        self.margin.set(parameters);
        self.slopes.set(parameters);
        if let Some(mut case) = Case::counted(self.sampling, &mut self.margin, self.model.size) {
            case.calls = self.margin.calls;
            return Some(case);
        }
        let spacing = self.sampling.is_uneven.then_some(SPACING);
        let fan = Fan { directions: Vec::new(), spacing, tolerance: TOLERANCE };
        let mut case = Case::new(fan);
        let mut witnesses = self.search(&mut case, first)?;
        let most: f64 = case.fan.directions.iter().map(|own| phi(-own.distance)).sum();
        (most >= self.sampling.rarest).then_some(())?;
        for _ in 0..ROUNDS {
            let Self { sampling, margin, .. } = self;
            (case.directions() <= MOST_DIRECTIONS).then_some(())?;
            case.begin(sampling, margin)?;
            // A region that is much smaller than its plane lets regions further out matter.
            let share = case.pf() / phi(-case.index());
            if share < SMALL.0 {
                (share > SMALL.1).then_some(())?;
                case.least = -probit(case.pf());
                witnesses = self.search(&mut case, first)?;
                continue;
            }
            let (weights, most) = (case.fan.weigh(margin, &witnesses), HEAVY * case.pf());
            let uncovered = (0..weights.len()).filter(|&k| weights[k].1 > most);
            let nearest = uncovered
                .map(|k| (weights[k].1, point(&witnesses, k)))
                .min_by(|a, b| length(&a.1).total_cmp(&length(&b.1)));
            match nearest {
                None => {
                    case.complete(sampling, margin)?;
                    case.calls = margin.calls + self.slopes.calls;
                    return (!case.has_lost_a_region()).then_some(case);
                }
                Some((weight, _)) if weight.is_infinite() => case.fan = case.closer()?,
                Some((_, z)) => case.aim_at(&z, &[]).then_some(())?,
            }
        }
        None
    }
}

pub fn run(
    model: &Model,
    sampling: &Sampling,
    parameters: &[f64],
    threads: usize,
) -> Vec<Option<Case>> {
    let state = || {
        let (margin, slopes) = (Function::new(&model.margin), Function::new(&model.slopes));
        Worker { model, sampling, margin, slopes }
    };
    let parts = parameters.chunks(TOGETHER / 8 * model.parameters).collect();
    let found = map(threads, parts, state, |worker, part: &[f64]| {
        let own: Vec<&[f64]> = part.chunks(model.parameters).collect();
        let start = |_| Descent::new(vec![0.0; model.size], LOOSE.0, LOOSE.1);
        let mut firsts: Vec<Descent> = own.iter().map(start).collect();
        let calls = descend_together(&mut worker.slopes, &mut firsts, |k| own[k]);
        let answer = |k: usize| {
            let mut case = worker.answer(&firsts[k], own[k])?;
            case.calls += calls[k];
            Some(case)
        };
        (0..own.len()).map(answer).collect::<Vec<_>>()
    });
    found.into_iter().flatten().collect()
}
