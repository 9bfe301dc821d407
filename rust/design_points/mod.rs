//! The design points of all the failure regions that the switches of a graph give rise to.
//!
//! `min(R1, R2) - max(Q1, Q2, Q3)` fails in six ways, one for each pair of choices. The search finds
//! the `nearest` failure for one set of choices, and then changes one choice at a time. Every choice
//! of every switch is tried at least once. Further combinations are tried from each design point that
//! is new and not negligible, the nearest first.

pub mod descent;
mod nearest;
mod slopes;

use crate::columns::dot;
use crate::tape::Tape;
use nearest::{Faces, Nearest, nearest};
use slopes::{Evaluator, Held};
use std::collections::{BTreeMap, HashSet, VecDeque};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

/// Design points nearer to each other than this, in standard deviations, stand for one region.
const SAME_REGION: f64 = 0.5;
/// A point whose squared distance is this much more than the least has about 1e-6 of its density.
const NEGLIGIBLE: f64 = 28.0;

pub struct Start {
    /// Which of the tape's kept values must fail.
    pub margin: usize,
    pub z: Vec<f64>,
}

impl Start {
    /// Off the origin in no special direction, because a symmetric margin has no slope there.
    pub fn off_origin(size: usize) -> Vec<f64> {
        (0..size).map(|k| 0.02 * (1.0 + 2.4 * k as f64).sin()).collect()
    }
}

/// Work is counted in nodes that are evaluated.
pub struct Limits {
    pub evaluations: usize,
    pub work: usize,
    /// These two end only the trying of combinations.
    pub work_on_combinations: usize,
    pub points: usize,
}

pub struct DesignPoint {
    pub margin: usize,
    pub z: Vec<f64>,
    pub faces: Faces,
}

pub struct Found {
    pub points: Vec<DesignPoint>,
    pub evaluations: usize,
    pub tried_every_branch: bool,
    /// Whether no limit cut the search short.
    pub finished: bool,
}

/// The alternatives that one descent met, and the margin that it was for.
struct Visit {
    margin: usize,
    met: BTreeMap<usize, (usize, Option<usize>)>,
}

impl Visit {
    /// Its choices with one of them changed, less those that depended on that one.
    fn with(&self, switch: usize, choice: usize) -> Held {
        let depends = |start: usize| {
            let above = |k: &usize| self.met.get(k).and_then(|&(_, below)| below);
            std::iter::successors(Some(start), above).take(self.met.len()).any(|k| k == switch)
        };
        let kept = self.met.iter().filter(|(k, _)| !depends(**k));
        kept.map(|(&k, &(choice, _))| (k, choice)).chain([(switch, choice)]).collect()
    }
}

pub struct Search<'a> {
    evaluator: Evaluator<'a>,
    size: usize,
    limits: Limits,
    points: Vec<DesignPoint>,
    /// The least squared distance so far, for each margin.
    least: Vec<f64>,
    visits: Vec<Visit>,
    /// (margin, switch, choice) that are tried or waiting, and (visit, switch, choice) that wait.
    branches: HashSet<(usize, usize, usize)>,
    untried: VecDeque<(usize, usize, usize)>,
    /// Hashes of the sets of choices that have been tried.
    combinations: HashSet<u64>,
    /// (squared distance, visit) of the design points to try further combinations from.
    promising: Vec<(f64, usize)>,
}

impl<'a> Search<'a> {
    /// The tape reads `size` scores, and then the `parameters`.
    pub fn new(tape: &'a Tape, size: usize, parameters: &'a [f64], limits: Limits) -> Self {
        let evaluator = Evaluator::new(tape, parameters);
        Self {
            least: vec![f64::INFINITY; evaluator.margins.len()],
            evaluator,
            size,
            limits,
            points: Vec::new(),
            visits: Vec::new(),
            branches: HashSet::new(),
            untried: VecDeque::new(),
            combinations: HashSet::new(),
            promising: Vec::new(),
        }
    }

    fn spent(&self) -> bool {
        self.evaluator.evaluations >= self.limits.evaluations
            || self.evaluator.work >= self.limits.work
    }

    fn visit(&mut self, margin: usize, held: Held, start: Vec<f64>) {
        let root = self.evaluator.margins[margin];
        let Nearest { z, faces, met } = nearest(&mut self.evaluator, root, held, start);
        let number = self.visits.len();
        for (&switch, &(taken, _)) in &met {
            if self.branches.insert((margin, switch, taken)) {
                let choices = 0..self.evaluator.choices(switch);
                let new = choices.filter(|&choice| self.branches.insert((margin, switch, choice)));
                self.untried.extend(new.map(|choice| (number, switch, choice)));
            }
        }
        self.visits.push(Visit { margin, met });
        let Some(z) = z else { return };
        let square = dot(&z, &z);
        let same = |other: &DesignPoint| {
            let gaps = other.z.iter().zip(&z).map(|(a, b)| (a - b) * (a - b));
            other.margin == margin && gaps.sum::<f64>() < SAME_REGION * SAME_REGION
        };
        if !self.points.iter().any(same) {
            self.least[margin] = self.least[margin].min(square);
            self.promising.push((square, number));
            self.points.push(DesignPoint { margin, z, faces });
        }
    }

    fn change(&mut self, visit: usize, switch: usize, choice: usize) {
        let (margin, held) = (self.visits[visit].margin, self.visits[visit].with(switch, choice));
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one((margin, &held));
        if self.combinations.insert(hash) {
            self.visit(margin, held, Start::off_origin(self.size));
        }
    }

    /// Tries the branches that wait, and tells whether it got through them.
    fn try_branches(&mut self) -> bool {
        while !self.spent()
            && let Some((visit, switch, choice)) = self.untried.pop_front()
        {
            self.change(visit, switch, choice);
        }
        self.untried.is_empty()
    }

    fn try_combinations(&mut self) -> bool {
        let most_work = self.evaluator.work + self.limits.work_on_combinations;
        loop {
            let excess =
                |&(square, visit): &(f64, usize)| square - self.least[self.visits[visit].margin];
            let excesses = self.promising.iter().map(excess).enumerate();
            let Some((index, ..NEGLIGIBLE)) = excesses.min_by(|a, b| a.1.total_cmp(&b.1)) else {
                return true;
            };
            let visit = self.promising.swap_remove(index).1;
            for (switch, (taken, _)) in self.visits[visit].met.clone() {
                for choice in (0..self.evaluator.choices(switch)).filter(|&k| k != taken) {
                    if self.spent()
                        || self.points.len() >= self.limits.points
                        || self.evaluator.work > most_work
                    {
                        return false;
                    }
                    self.change(visit, switch, choice);
                }
            }
            self.try_branches();
        }
    }

    pub fn run(mut self, starts: Vec<Start>) -> Found {
        let mut tried_every_branch = true;
        for Start { margin, z } in starts {
            tried_every_branch &= !self.spent();
            if !self.spent() {
                self.visit(margin, Held::new(), z);
                self.try_branches();
            }
        }
        tried_every_branch &= self.untried.is_empty();
        let finished = tried_every_branch && self.try_combinations();
        let (points, evaluations) = (self.points, self.evaluator.evaluations);
        Found { points, evaluations, tried_every_branch, finished }
    }
}
