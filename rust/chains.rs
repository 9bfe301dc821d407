//! Markov chains on the standard normal distribution restricted to margin <= threshold.
//!
//! A step proposes rho z + sigma e with rho^2 + sigma^2 = 1, which leaves the normal distribution as
//! it is, and accepts if the margin allows. Groups of chains run side by side as the lanes of a
//! block, and each group steers sigma toward an acceptance rate of 0.44 (adaptive conditional
//! sampling; Papaioannou, Betz, Zwirglmaier and Straub, 2015).

use crate::points::stream::{Key, Stream};
use crate::run::map;
use crate::simd::vectorized;
use crate::tape::kernels::apply;
use crate::tape::{Fault, Machine, Op, Tape};

const GROUP: usize = 256;
const ACCEPTANCE: f64 = 0.44;

/// The tape keeps two values: the margin, and one that is NaN wherever the model is.
pub struct Level<'a> {
    pub tape: &'a Tape,
    pub key: Key,
    pub threshold: f64,
    /// States in each chain, with its start.
    pub length: usize,
    /// Whether only the last state of each chain is wanted.
    pub last_only: bool,
    /// sigma is `factor` times the spread of each score, and at most one.
    pub spreads: &'a [f64],
    /// Orthonormal directions with spreads of their own, for a thin region that lies askew. With
    /// any of them, all of `spreads` must be equal.
    pub axes: &'a [(Vec<f64>, f64)],
    pub factor: f64,
}

#[derive(Default)]
pub struct Walk {
    /// One row for each score and one for the margin. State s of chain c is at c * length + s.
    pub states: Vec<Vec<f64>>,
    pub factor: f64,
    pub nans: usize,
    /// The scores of the first NaN, if there was one.
    pub undefined: Vec<f64>,
}

impl Level<'_> {
    /// `starts` has one row for each score and one for the margin.
    pub fn walk(&self, starts: &[&[f64]], threads: usize) -> Result<Walk, Fault> {
        let chains = starts[0].len();
        let groups = chains.div_ceil(GROUP);
        let parts = map(
            threads,
            (0..groups).collect(),
            || Machine::new(self.tape, GROUP),
            |machine, group| {
                let own = group * chains / groups..(group + 1) * chains / groups;
                self.group(
                    machine,
                    group,
                    starts.iter().map(|row| row[own.clone()].to_vec()).collect(),
                )
            },
        );
        let mut whole = Walk { states: vec![Vec::new(); starts.len()], ..Walk::default() };
        for part in parts {
            let part = part?;
            whole.states.iter_mut().zip(part.states).for_each(|(row, more)| row.extend(more));
            whole.factor += part.factor / groups as f64;
            if whole.nans == 0 {
                whole.undefined = part.undefined;
            }
            whole.nans += part.nans;
        }
        Ok(whole)
    }

    /// Turns `noise`, one row for each score, into the next proposals of the chains at `now`.
    #[inline(always)]
    fn propose(&self, noise: &mut [Vec<f64>], now: &[Vec<f64>], factor: f64) {
        let shares = |spread: f64| {
            let sigma = (factor * spread).min(1.0);
            ((1.0 - sigma * sigma).sqrt(), sigma)
        };
        let correction = |(axis, spread): &(Vec<f64>, f64)| {
            let (own, usual) = (shares(*spread), shares(self.spreads[0]));
            let (rho, sigma) = (own.0 - usual.0, own.1 - usual.1);
            let mut along = vec![0.0; now[0].len()];
            for ((noise, current), cosine) in noise.iter().zip(now).zip(axis) {
                for ((t, e), z) in along.iter_mut().zip(noise).zip(current) {
                    *t += cosine * (rho * z + sigma * e);
                }
            }
            along
        };
        let corrections: Vec<Vec<f64>> = self.axes.iter().map(correction).collect();
        for (k, (proposal, current)) in noise.iter_mut().zip(now).enumerate() {
            let (rho, sigma) = shares(self.spreads[k]);
            proposal.iter_mut().zip(current).for_each(|(e, z)| *e = rho * z + sigma * *e);
            for ((axis, _), along) in self.axes.iter().zip(&corrections) {
                proposal.iter_mut().zip(along).for_each(|(z, t)| *z += axis[k] * t);
            }
        }
    }

    fn group(
        &self,
        machine: &mut Machine,
        group: usize,
        mut now: Vec<Vec<f64>>,
    ) -> Result<Walk, Fault> {
        let (dimensions, count) = (self.spreads.len(), now[0].len());
        let mut stream = Stream::new(self.key, 0, group as u64, 0);
        let kept = if self.last_only { 1 } else { self.length };
        let states = (0..now.len()).map(|_| Vec::with_capacity(count * kept)).collect();
        let mut walk = Walk { states, factor: self.factor, ..Walk::default() };
        let mut next = now.clone();
        let (mut uniforms, mut raw) = (vec![0.0; count.next_multiple_of(8)], vec![0.0; count]);
        for step in 0..self.length {
            if step > 0 {
                let (scores, margins) = next.split_at_mut(dimensions);
                for noise in scores.iter_mut() {
                    stream.fill(&mut uniforms);
                    let u = &uniforms[..count];
                    apply(Op::Probit, noise, u, u, u);
                }
                propose(self, scores, &now, walk.factor);
                machine.run(&mut &scores[..], count, &mut [], &mut [&mut margins[0], &mut raw])?;
                if let (0, Some(chain)) = (walk.nans, raw.iter().position(|g| g.is_nan())) {
                    walk.undefined = scores.iter().map(|row| row[chain]).collect();
                }
                walk.nans += raw.iter().filter(|g| g.is_nan()).count();
                let accepted: Vec<bool> = margins[0].iter().map(|&g| g <= self.threshold).collect();
                accept(&mut now, &next, &accepted);
                let rate = accepted.iter().filter(|&&taken| taken).count() as f64 / count as f64;
                let change = (2.0 * (rate - ACCEPTANCE) / (step as f64).sqrt()).exp();
                walk.factor = (walk.factor * change).min(4.0);
            }
            if step + kept >= self.length {
                walk.states.iter_mut().zip(&now).for_each(|(row, current)| row.extend(current));
            }
        }
        // They were stored step by step, which is quicker, and are wanted chain by chain.
        let mut steps = Vec::new();
        for row in &mut walk.states {
            steps.clone_from(row);
            for (chain, states) in row.chunks_mut(kept).enumerate() {
                states
                    .iter_mut()
                    .zip(steps[chain..].iter().step_by(count))
                    .for_each(|(out, z)| *out = *z);
            }
        }
        Ok(walk)
    }
}

vectorized! {
    fn propose(level: &Level, noise: &mut [Vec<f64>], now: &[Vec<f64>], factor: f64) {
        level.propose(noise, now, factor);
    }
}

vectorized! {
    fn accept(now: &mut [Vec<f64>], proposals: &[Vec<f64>], accepted: &[bool]) {
        for (current, proposal) in now.iter_mut().zip(proposals) {
            for ((z, &new), &taken) in current.iter_mut().zip(proposal).zip(accepted) {
                *z = if taken { new } else { *z };
            }
        }
    }
}
