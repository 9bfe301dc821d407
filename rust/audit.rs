//! Draws many points and hands back only those that fail.

use crate::points::{Cube, Uniforms, Unit};
use crate::run::map;
use crate::screen::{Screen, Sieve};
use crate::tally::Tally;
use crate::tape::kernels::apply;
use crate::tape::{Fault, Machine, Op, Source, Tape};

/// Normal scores are multiplied by `scale`, and then clipped to plus or minus `reach`.
#[derive(Clone, Copy)]
pub struct Widening {
    pub scale: f64,
    pub reach: f64,
}

impl Widening {
    const NONE: Self = Self { scale: 1.0, reach: f64::INFINITY };

    fn scores(self, out: &mut [f64], uniforms: &[f64]) {
        apply(Op::Probit, out, uniforms, uniforms, uniforms);
        out.iter_mut().for_each(|z| *z = (*z * self.scale).max(-self.reach).min(self.reach));
    }
}

struct Widened<'a>(Uniforms<'a>, Widening, Vec<f64>);

impl Source for Widened<'_> {
    fn fill(&mut self, column: usize, offset: usize, out: &mut [f64]) {
        let Self(cube, widening, uniforms) = self;
        uniforms.resize(out.len(), 0.0);
        cube.fill(column, offset, uniforms);
        widening.scores(out, uniforms);
    }
}

/// The tape keeps one margin. It reads scores if there is a `widening`, and otherwise uniforms.
pub struct Audit<'a> {
    pub tape: &'a Tape,
    pub screen: Option<&'a Screen>,
    pub cube: &'a Cube,
    pub widening: Option<Widening>,
}

impl Audit<'_> {
    /// The scores of the failed points, one point after another.
    pub fn failed_points(&self, units: Vec<Unit>, threads: usize) -> Result<Vec<f64>, Fault> {
        let longest = units.iter().map(|unit| unit.count).max().unwrap_or(0);
        let state = || {
            let sieve = self.screen.map(|screen| Sieve::new(screen, self.tape));
            (Machine::new(self.tape, longest), sieve, Vec::new())
        };
        let found = map(threads, units, state, |(machine, sieve, margins), unit| {
            let mut tallies = vec![Tally::default(); self.tape.tallies()];
            let mut source = self.cube.source(unit);
            margins.clear();
            margins.resize(if sieve.is_some() { 0 } else { unit.count }, 0.0);
            match (&mut *sieve, self.widening) {
                (Some(sieve), _) => sieve.run(&mut source, unit.count, &mut tallies, Some(margins)),
                (None, None) => machine.run(&mut source, unit.count, &mut tallies, &mut [margins]),
                (None, Some(widening)) => {
                    let mut source = Widened(source, widening, Vec::new());
                    machine.run(&mut source, unit.count, &mut tallies, &mut [margins])
                }
            }?;
            let failed = margins.iter().enumerate().filter(|(_, g)| **g <= 0.0);
            let index = |(k, _)| sieve.as_ref().map_or(k, |sieve| sieve.kept_indices[k]);
            Ok(self.redraw(unit, &failed.map(index).collect::<Vec<_>>()))
        });
        Ok(found.into_iter().collect::<Result<Vec<_>, _>>()?.concat())
    }

    /// Drawing the few failed points again is cheaper than keeping all the points.
    fn redraw(&self, unit: Unit, indices: &[usize]) -> Vec<f64> {
        let Some(last) = indices.last() else { return Vec::new() };
        let (mut source, columns) = (self.cube.source(unit), self.cube.columns);
        let (mut drawn, mut scores) = (vec![0.0; last + 1], vec![0.0; indices.len()]);
        let mut points = vec![0.0; indices.len() * columns];
        for column in 0..columns {
            source.fill(column, 0, &mut drawn);
            let picked: Vec<f64> = indices.iter().map(|&k| drawn[k]).collect();
            self.widening.unwrap_or(Widening::NONE).scores(&mut scores, &picked);
            points[column..].iter_mut().step_by(columns).zip(&scores).for_each(|(to, z)| *to = *z);
        }
        points
    }
}
