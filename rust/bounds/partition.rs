//! Cuts standard normal space into boxes that are proven failed, proven safe, or undecided, always
//! splitting the undecided boxes that hold most probability.

use super::interval::{Interval, UNKNOWN};
use super::{enclose, kept_nodes, update};
use crate::math::normal::phi;
use crate::run::map;
use crate::tape::{Arg, Kind, Tape};
use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// The first box spans this far in each score. Beyond lies less than 1e-300 of probability.
const REACH: f64 = 37.4;
const LARGEST_BATCH: usize = 8192;
const STRETCH: usize = 128;

/// P[a < Z <= b], to 1e-11 relative however far out or narrow the range is.
pub fn mass(a: f64, b: f64) -> f64 {
    let (middle, half) = (0.5 * (a + b), 0.5 * (b - a));
    if half * (1.0 + middle.abs()) < 0.025 {
        // A difference would cancel; three Gauss points are good to 1e-13 here.
        let density = |z: f64| (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt();
        let offset = half * 0.6f64.sqrt();
        return half
            * (8.0 * density(middle)
                + 5.0 * (density(middle - offset) + density(middle + offset)))
            / 9.0;
    }
    if middle > 0.0 { phi(-a) - phi(-b) } else { phi(b) - phi(a) }
}

/// Where to cut a range: in the middle of the part that holds all but 1e-8 of its probability.
fn cut(side: Interval) -> f64 {
    let nearest = 0f64.clamp(side.lo, side.hi);
    let far = (nearest * nearest + 36.0).sqrt();
    0.5 * (side.lo.max(-far) + side.hi.min(far))
}

pub struct Cell {
    pub sides: Box<[(f64, f64)]>,
    pub mass: f64,
}

impl PartialEq for Cell {
    fn eq(&self, other: &Self) -> bool {
        self.mass == other.mass
    }
}

impl Eq for Cell {}

impl PartialOrd for Cell {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Cell {
    fn cmp(&self, other: &Self) -> Ordering {
        self.mass.total_cmp(&other.mass)
    }
}

/// Some(true) if every point fails, Some(false) if none does.
fn verdict(margin: Interval, raw: Interval) -> Option<bool> {
    let decided = !margin.nan && !raw.nan && (margin.hi <= 0.0 || margin.lo > 0.0);
    decided.then_some(margin.hi <= 0.0)
}

/// The tape keeps the margin, and a value that must not be NaN in a decided box.
pub struct Prover<'a> {
    tape: &'a Tape,
    /// Keeps the margin's derivative by each score.
    slopes: Option<&'a Tape>,
    kept: Vec<usize>,
    /// For each score, the nodes that depend on it.
    touched: Vec<Vec<usize>>,
    /// The width of the enclosure within one standard deviation of the centre.
    usual_width: f64,
}

#[derive(Default)]
struct Scratch {
    inputs: Vec<Interval>,
    base: Vec<Interval>,
    values: Vec<Interval>,
    spare: Vec<Interval>,
}

impl<'a> Prover<'a> {
    pub fn new(tape: &'a Tape, slopes: Option<&'a Tape>, dimensions: usize) -> Self {
        let touched = (0..dimensions).map(|score| {
            let mut moves = vec![false; tape.nodes.len()];
            for (index, node) in tape.nodes.iter().enumerate() {
                moves[index] = matches!(node.kind, Kind::Input(column) if column == score)
                    || node.args.iter().any(|arg| matches!(arg, &Arg::Node(i) if moves[i]));
            }
            (0..moves.len()).filter(|&index| moves[index]).collect()
        });
        let central = enclose(tape, &vec![Interval::new(-1.0, 1.0); dimensions])[0];
        let usual_width =
            if central.hi > central.lo { central.hi - central.lo } else { f64::INFINITY };
        Self {
            tape,
            slopes,
            kept: kept_nodes(tape).collect(),
            touched: touched.collect(),
            usual_width,
        }
    }

    fn load(&self, cell: &Cell, scratch: &mut Scratch) {
        scratch.inputs.clear();
        scratch.inputs.extend(cell.sides.iter().map(|&(lo, hi)| Interval::new(lo, hi)));
        scratch.base.resize(self.tape.nodes.len(), UNKNOWN);
        update(self.tape, 0..self.tape.nodes.len(), &scratch.inputs, &mut scratch.base);
        scratch.values.clone_from(&scratch.base);
    }

    /// Calls `look` with one side of the loaded box exchanged, working out only what that changes.
    fn with_side<R>(
        &self,
        scratch: &mut Scratch,
        score: usize,
        side: Interval,
        look: impl Fn(&mut Scratch) -> R,
    ) -> R {
        let whole = std::mem::replace(&mut scratch.inputs[score], side);
        update(
            self.tape,
            self.touched[score].iter().copied(),
            &scratch.inputs,
            &mut scratch.values,
        );
        let seen = look(scratch);
        scratch.inputs[score] = whole;
        self.touched[score].iter().for_each(|&i| scratch.values[i] = scratch.base[i]);
        seen
    }

    /// The score whose fixing would narrow the enclosure most; among equals, the widest.
    fn choose(&self, scratch: &mut Scratch) -> usize {
        let state = |scratch: &mut Scratch| {
            let (margin, raw) = (scratch.values[self.kept[0]], scratch.values[self.kept[1]]);
            (margin.hi - margin.lo, margin.nan || raw.nan)
        };
        let (width, nan) = state(scratch);
        let span = |side: &Interval| (side.hi - side.lo).min(12.0);
        let widest = scratch.inputs.iter().map(span).fold(0.0, f64::max);
        // An enclosure that has blown up may not shrink until several wide sides have been cut.
        let fairness = if width > 1e4 * self.usual_width { 1.0 } else { 0.02 };
        let mut best = (0, f64::NEG_INFINITY);
        for score in 0..scratch.inputs.len() {
            let side = scratch.inputs[score];
            let (rest, still_nan) =
                self.with_side(scratch, score, Interval::point(cut(side)), state);
            // `max` turns the NaN of infinity over infinity into no gain.
            let gain = (1.0 - rest / width).max(0.0)
                + f64::from(nan && !still_nan)
                + fairness * span(&side) / widest;
            best = if gain > best.1 { (score, gain) } else { best };
        }
        best.0
    }

    /// A second opinion from the gradient, for formulas that use a variable twice. A score with a
    /// slope of one sign goes to the worst corner; the others add slope times distance (mean value).
    fn by_slopes(&self, scratch: &mut Scratch) -> Option<bool> {
        // A pole or a NaN anywhere inside would make the slopes no guide.
        let tame = |x: &Interval| !x.nan && x.lo.is_finite() && x.hi.is_finite();
        let tape = self.slopes.filter(|_| scratch.values.iter().all(tame))?;
        let Scratch { inputs, spare, .. } = scratch;
        spare.resize(tape.nodes.len().max(self.tape.nodes.len()), UNKNOWN);
        update(tape, 0..tape.nodes.len(), inputs, spare);
        let slopes: Vec<Interval> = kept_nodes(tape).map(|index| spare[index]).collect();
        if slopes.iter().any(|slope| slope.nan) {
            return None;
        }
        [false, true].into_iter().find(|&highest| {
            let mut rest = Interval::point(0.0);
            let place = |(side, slope): (&Interval, &Interval)| {
                if slope.lo >= 0.0 || slope.hi <= 0.0 {
                    return Interval::point(if (slope.lo >= 0.0) == highest {
                        side.hi
                    } else {
                        side.lo
                    });
                }
                let middle = 0.5 * (side.lo + side.hi);
                rest = rest.plus(slope.times(side.plus(Interval::point(-middle))));
                Interval::point(middle)
            };
            let corner: Vec<Interval> = inputs.iter().zip(&slopes).map(place).collect();
            update(self.tape, 0..self.tape.nodes.len(), &corner, spare);
            let margin = spare[self.kept[0]].plus(rest);
            verdict(margin, margin) == Some(highest)
        })
    }

    fn judge(&self, scratch: &mut Scratch) -> Option<bool> {
        verdict(scratch.values[self.kept[0]], scratch.values[self.kept[1]])
            .or_else(|| self.by_slopes(scratch))
    }

    fn split(&self, cell: &Cell, scratch: &mut Scratch) -> [(Cell, Option<bool>); 2] {
        self.load(cell, scratch);
        let score = self.choose(scratch);
        let (lo, hi) = cell.sides[score];
        let (middle, others) = (cut(Interval::new(lo, hi)), cell.mass / mass(lo, hi));
        [(lo, middle), (middle, hi)].map(|(lo, hi)| {
            let mut sides = cell.sides.clone();
            sides[score] = (lo, hi);
            let found = self
                .with_side(scratch, score, Interval::new(lo, hi), |scratch| self.judge(scratch));
            (Cell { sides, mass: others * mass(lo, hi) }, found)
        })
    }
}

#[derive(Default)]
pub struct Partition {
    pub undecided: BinaryHeap<Cell>,
    pub failed: f64,
    /// Undecided boxes too light to be worth keeping hold this much in all.
    pub dust: f64,
    pub evaluated: usize,
}

impl Partition {
    fn file(&mut self, cell: Cell, failed: Option<bool>) {
        self.evaluated += 1;
        match failed {
            Some(true) => self.failed += cell.mass,
            Some(false) => {}
            None if cell.mass < 1e-290 => self.dust += 1e-290,
            None => self.undecided.push(cell),
        }
    }

    /// Splits until `boxes` have been evaluated in all, or none is undecided.
    pub fn refine(&mut self, prover: &Prover, boxes: usize, threads: usize) {
        if self.evaluated == 0 {
            let sides = vec![(-REACH, REACH); prover.touched.len()].into();
            let (whole, mut scratch) = (Cell { sides, mass: 1.0 }, Scratch::default());
            prover.load(&whole, &mut scratch);
            self.dust = 1e-300;
            self.file(whole, prover.judge(&mut scratch));
        }
        while let Some(heaviest) = self.undecided.peek().map(|cell| cell.mass) {
            let room = (boxes.saturating_sub(self.evaluated) / 2).min(LARGEST_BATCH);
            let mut batch = Vec::new();
            while batch.len() < room
                && self.undecided.peek().is_some_and(|cell| cell.mass >= 0.6 * heaviest)
            {
                batch.extend(self.undecided.pop());
            }
            if batch.is_empty() {
                return;
            }
            let halves = map(
                threads,
                batch.chunks(STRETCH).collect(),
                Scratch::default,
                |scratch, cells: &[Cell]| {
                    cells.iter().flat_map(|cell| prover.split(cell, scratch)).collect::<Vec<_>>()
                },
            );
            halves.into_iter().flatten().for_each(|(cell, failed)| self.file(cell, failed));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn masses_keep_their_relative_accuracy() {
        // By mpmath.
        for (a, b, exact) in [
            (-1.0, 2.0, 0.8185946141203637),
            (0.3, 0.338, 0.014406983922397443),
            (0.3, 0.34, 0.01516031384707543),
            (8.0, 8.0000001, 5.0522690319239835e-22),
            (30.0, 30.002, 2.8606137880170835e-199),
            (30.0, 37.0, 4.906713927148187e-198),
        ] {
            assert!((mass(a, b) / exact - 1.0).abs() < 1e-11, "{a} {b}");
            assert!((mass(-b, -a) / exact - 1.0).abs() < 1e-11, "{a} {b}");
        }
    }
}
