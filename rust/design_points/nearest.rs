//! The point nearest the origin at which a margin fails, with its alternatives held.
//!
//! Each comparison that is met adds the requirement that it really comes out as it is held. Each
//! requirement is the largest of some smooth pieces, which are collected as they show up. A step
//! goes to the nearest point that satisfies the tangent planes of all pieces (Hasofer and Lind's
//! step, for several surfaces at once), and is shortened until a merit function falls.

use super::slopes::{Evaluator, Held, Met};
use crate::columns::dot;
use std::collections::BTreeMap;

const MOST_STEPS: usize = 100;
const MOST_PIECES: usize = 64;
const MOST_SWEEPS: usize = 300;
/// Distances in standard deviations: a step; what counts as arrived, and as on the surface; and a
/// point so far out that its probability underflows.
const LONGEST_STEP: f64 = 3.0;
const ARRIVED: f64 = 0.01;
const ON_SURFACE: f64 = 0.02;
const FARTHEST: f64 = 37.0;
/// The thinnest region that can be landed in.
const EXACT: f64 = 1e-10;

/// A requirement, with the choices that make it smooth.
#[derive(PartialEq)]
struct Piece {
    root: usize,
    choices: Vec<(usize, usize)>,
}

/// The tangent plane of a piece. The requirement holds `gap` further along the unit vector `inward`.
struct Plane {
    piece: usize,
    inward: Vec<f64>,
    gap: f64,
    steepness: f64,
}

/// The inward normals of the surfaces that a point lies on, and their multipliers.
pub type Faces = Vec<(Vec<f64>, f64)>;

pub struct Nearest {
    /// `None` if these choices cannot fail, as far as the search could tell.
    pub z: Option<Vec<f64>>,
    pub faces: Faces,
    /// The alternatives that were met: their choices, and the alternative above each.
    pub met: BTreeMap<usize, (usize, Option<usize>)>,
}

struct Descent<'a, 'b> {
    evaluator: &'a mut Evaluator<'b>,
    margin: usize,
    held: Held,
    requirements: Vec<usize>,
    pieces: Vec<Piece>,
    met: BTreeMap<usize, (usize, Option<usize>)>,
}

impl Descent<'_, '_> {
    /// Holds the alternatives that a requirement has met, and returns its other choices.
    fn hold(&mut self, root: usize, met: Vec<Met>) -> Vec<(usize, usize)> {
        let mut choices = Vec::new();
        for Met { switch, choice, alternative, below } in met {
            if !alternative && !self.held.contains_key(&switch) {
                choices.push((switch, choice));
            } else if !self.met.contains_key(&switch) {
                self.held.insert(switch, choice);
                self.met.insert(switch, (choice, below.or((root != self.margin).then_some(root))));
                if self.evaluator.is_comparison(switch) {
                    self.requirements.push(switch);
                }
            }
        }
        choices
    }

    /// The planes at z, or `None` if a requirement is broken and gives no sign of how to meet it.
    fn planes(&mut self, z: &[f64], first: bool) -> Option<Vec<Plane>> {
        let mut tangents = BTreeMap::new();
        self.evaluator.forward(z, &self.held, self.margin);
        let mut next = 0;
        while let Some(&root) = self.requirements.get(next) {
            next += 1;
            let value = self.evaluator.requirement(root);
            // One that holds is looked into once, to learn of the alternatives within it.
            if value < 0.0 && !first && root != self.margin {
                continue;
            }
            let (gradient, met) = self.evaluator.backward(root, &self.held, z.len());
            let piece = Piece { root, choices: self.hold(root, met) };
            // What lies within the later requirements cannot help then, and is better met elsewhere.
            if value > 0.0 && gradient.iter().all(|&slope| slope == 0.0) {
                return None;
            }
            let mut known = self.pieces.iter().position(|other| *other == piece);
            if known.is_none() && (value > 0.0 || value.is_nan()) && self.pieces.len() < MOST_PIECES
            {
                known = Some(self.pieces.len());
                self.pieces.push(piece);
            }
            tangents.extend(known.map(|index| (index, (value, gradient))));
        }
        // Pieces without choices of their own need no new forward pass, and so go first.
        let mut rest: Vec<usize> =
            (0..self.pieces.len()).filter(|k| !tangents.contains_key(k)).collect();
        rest.sort_by_key(|&k| !self.pieces[k].choices.is_empty());
        for index in rest {
            let Piece { root, choices } = &self.pieces[index];
            let mut held = self.held.clone();
            if !choices.is_empty() {
                held.extend(choices.iter().copied());
                self.evaluator.forward(z, &held, *root);
            }
            let gradient = self.evaluator.backward(*root, &held, z.len()).0;
            tangents.insert(index, (self.evaluator.requirement(*root), gradient));
        }
        let mut planes = Vec::new();
        for (piece, (value, mut inward)) in tangents {
            // Scaled first, so that the units of the margin cannot overflow the square.
            let largest = inward.iter().fold(0.0, |most, x| x.abs().max(most));
            inward.iter_mut().for_each(|x| *x /= -largest);
            let length = dot(&inward, &inward).sqrt();
            inward.iter_mut().for_each(|x| *x /= length);
            let (steepness, gap) = (largest * length, value / largest / length);
            if gap.is_finite() {
                planes.push(Plane { piece, inward, gap, steepness });
            } else if value > 0.0 || value.is_nan() {
                return None;
            }
        }
        Some(planes)
    }

    /// The worst distance by which z breaks a requirement, in the scales of these planes.
    fn violation(&mut self, z: &[f64], planes: &[Plane]) -> f64 {
        let (mut worst, mut plain) = (0.0, false);
        for plane in planes {
            let Piece { root, choices } = &self.pieces[plane.piece];
            if !(plain && choices.is_empty()) {
                let mut held = self.held.clone();
                held.extend(choices.iter().copied());
                self.evaluator.forward(z, &held, self.margin);
                plain = choices.is_empty();
            }
            let gap = self.evaluator.requirement(*root) / plane.steepness;
            worst = if gap.is_nan() { f64::INFINITY } else { gap.max(worst) };
        }
        worst
    }

    /// The next point, if any lowers the merit. `sliding` is the share of the move along the
    /// surfaces that is tried first. Around a small region only a little of it helps.
    fn step(
        &mut self,
        z: &[f64],
        planes: &[Plane],
        target: &[f64],
        penalty: f64,
        sliding: &mut f64,
    ) -> Option<Vec<f64>> {
        let broken = planes.iter().fold(0.0, |worst, plane| plane.gap.max(worst));
        let merit = 0.5 * dot(z, z) + penalty * broken;
        let onto = project(planes, &vec![0.0; z.len()]).0;
        let along: Vec<f64> = (0..z.len()).map(|k| target[k] - z[k] - onto[k]).collect();
        let (slide, mut share) = (dot(&along, &along).sqrt(), 1.0);
        while share > 1e-3 {
            let slid = if *sliding * slide > 0.1 * ARRIVED { *sliding } else { 0.0 };
            let step: Vec<f64> = onto.iter().zip(&along).map(|(a, b)| a + slid * b).collect();
            let length = dot(&step, &step).sqrt();
            if length < EXACT {
                return None;
            }
            let factor = share * (LONGEST_STEP / length).min(1.0);
            let trial: Vec<f64> = z.iter().zip(&step).map(|(z, s)| z + factor * s).collect();
            if 0.5 * dot(&trial, &trial) + penalty * self.violation(&trial, planes) < merit {
                *sliding = (2.0 * *sliding).min(1.0);
                return Some(trial);
            }
            *(if slid > 0.0 { &mut *sliding } else { &mut share }) *= 0.3;
        }
        None
    }

    fn descend(&mut self, mut z: Vec<f64>) -> Option<(Vec<f64>, Faces)> {
        let mut sliding = 1.0;
        for iteration in 1..=MOST_STEPS {
            let planes = self.planes(&z, iteration == 1)?;
            let (target, multipliers) = project(&planes, &z);
            self.evaluator.work += planes.len().pow(2) * z.len();
            let length = target.iter().zip(&z).map(|(t, z)| (t - z) * (t - z)).sum::<f64>().sqrt();
            let broken = planes.iter().fold(0.0, |worst, plane| plane.gap.max(worst));
            let penalty = 2.0 * multipliers.iter().sum::<f64>().max(dot(&z, &z).sqrt()) + 0.1;
            let goes_on = (length > ARRIVED || broken > EXACT) && iteration < MOST_STEPS;
            match goes_on.then(|| self.step(&z, &planes, &target, penalty, &mut sliding)).flatten()
            {
                Some(next) if dot(&next, &next) < FARTHEST * FARTHEST => z = next,
                None if broken <= ON_SURFACE => {
                    let faces = planes.into_iter().map(|plane| plane.inward).zip(multipliers);
                    return Some((z, faces.filter(|(_, pull)| *pull > 1e-6).collect()));
                }
                _ => return None,
            }
        }
        None
    }
}

/// The shortest vector that satisfies all planes, and their multipliers, by Hildreth's method.
/// Where the planes contradict each other it is a compromise between them.
fn project(planes: &[Plane], z: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let wanted: Vec<f64> = planes.iter().map(|plane| dot(&plane.inward, z) + plane.gap).collect();
    let (mut point, mut multipliers) = (vec![0.0; z.len()], vec![0.0; planes.len()]);
    for _ in 0..MOST_SWEEPS {
        let mut largest: f64 = 0.0;
        for ((plane, wanted), multiplier) in planes.iter().zip(&wanted).zip(&mut multipliers) {
            let change = (wanted - dot(&plane.inward, &point)).max(-*multiplier);
            *multiplier += change;
            point.iter_mut().zip(&plane.inward).for_each(|(x, a)| *x += change * a);
            largest = largest.max(change.abs());
        }
        if largest <= 1e-7 * multipliers.iter().sum::<f64>() {
            break;
        }
    }
    (point, multipliers)
}

pub fn nearest(evaluator: &mut Evaluator, margin: usize, held: Held, start: Vec<f64>) -> Nearest {
    let (requirements, pieces, met) = (vec![margin], Vec::new(), BTreeMap::new());
    let mut descent = Descent { evaluator, margin, held, requirements, pieces, met };
    let (z, faces) = descent.descend(start).unzip();
    Nearest { z, faces: faces.unwrap_or_default(), met: descent.met }
}
