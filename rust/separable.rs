//! Compares every point of one sample with every point of another, and counts failures by point.
//! One sample is held; the other is streamed past it in batches and forgotten.

use crate::points::{Cube, Unit};
use crate::run::map;
use crate::screen::{Screen, Sieve};
use crate::tally::{self, Tally};
use crate::tape::{Fault, Machine, Source, Tape};

const STRETCH: usize = 16384;

/// For a margin with two sides: a pair fails when its held value is at least its streamed one.
pub struct Ranking {
    sorted: Vec<f64>,
    /// Streamed values are multiplied by this first.
    sign: f64,
    /// For each cell of an even grid over the held values, how many lie in the cells before it.
    guide: Vec<u32>,
    origin: f64,
    scale: f64,
    /// How many streamed values had each number of held values below them.
    ranks: Vec<u64>,
}

impl Ranking {
    /// `sorted` is ascending, not empty, shorter than 2^32 and free of NaN.
    pub fn new(sorted: Vec<f64>, sign: f64) -> Self {
        let mut finite = sorted.iter().copied().filter(|x| x.is_finite());
        let origin = finite.next().unwrap_or(0.0);
        let cells = sorted.len().div_ceil(4);
        let scale = cells as f64 / (finite.next_back().unwrap_or(origin) - origin);
        let scale = if scale.is_normal() { scale } else { 1.0 };
        let ranks = vec![0; sorted.len()];
        let mut ranking = Self { sorted, sign, guide: vec![0; cells + 1], origin, scale, ranks };
        let mut guide = vec![0; cells + 1];
        for (count, &x) in (1..).zip(&ranking.sorted) {
            guide[ranking.cell(x) + 1] = count;
        }
        let mut before = 0;
        for count in &mut guide {
            before = before.max(*count);
            *count = before;
        }
        ranking.guide = guide;
        ranking
    }

    fn cell(&self, x: f64) -> usize {
        (((x - self.origin) * self.scale) as u32 as usize).min(self.guide.len() - 2)
    }

    /// The ranks of the values that fail with some held value; `values` is used as scratch space.
    /// Each step is a loop of its own, so that the cache misses of different values overlap.
    fn rank(&self, values: &mut [f64]) -> Vec<u32> {
        let (largest, sign, mut count) = (self.sorted[self.sorted.len() - 1], self.sign, 0);
        for index in 0..values.len() {
            let x = values[index] * sign;
            values[count] = x;
            count += usize::from(x <= largest);
        }
        let cells = values[..count].iter().map(|&x| self.cell(x));
        let spans: Vec<(u32, u32)> = cells.map(|c| (self.guide[c], self.guide[c + 1])).collect();
        let search = |(&x, (first, last)): (&f64, (u32, u32))| {
            first
                + self.sorted[first as usize..last as usize].partition_point(|&held| held < x)
                    as u32
        };
        values.iter().zip(spans).map(search).collect()
    }

    fn record(&mut self, ranks: &[u32]) {
        for &rank in ranks {
            self.ranks[rank as usize] += 1;
        }
    }

    pub fn add(&mut self, streamed: &[f64], threads: usize) {
        let stretches = streamed.chunks(STRETCH).collect();
        for ranks in
            map(threads, stretches, || (), |(), values: &[f64]| self.rank(&mut values.to_vec()))
        {
            self.record(&ranks);
        }
    }

    /// Adds the one kept value of a tape while it is still in cache. Returns the NaNs of each unit.
    /// A `screen` must pass over only values that fail with no held one.
    pub fn add_drawn(
        &mut self,
        tape: &Tape,
        screen: Option<&Screen>,
        cube: &Cube,
        units: &[Unit],
        threads: usize,
    ) -> Result<Vec<f64>, Fault> {
        let longest = units.iter().map(|unit| unit.count).max().unwrap_or(0);
        let state =
            || (Machine::new(tape, longest), screen.map(|s| Sieve::new(s, tape)), Vec::new());
        let found =
            map(threads, (0..units.len()).collect(), state, |(machine, sieve, values), unit| {
                let (mut source, count) = (cube.source(units[unit]), units[unit].count);
                let mut tallies = vec![Tally::default(); tape.tallies()];
                values.resize(if sieve.is_some() { 0 } else { count }, 0.0);
                let outcome = match sieve {
                    Some(sieve) => sieve.run(&mut source, count, &mut tallies, Some(values)),
                    None => machine.run(&mut source, count, &mut tallies, &mut [values]),
                };
                outcome.map_err(|fault| fault.in_unit(unit))?;
                Ok((self.rank(values), tallies.iter().map(|tally| tally[1]).sum()))
            });
        let record = |part: Result<(Vec<u32>, f64), Fault>| {
            let (ranks, nans) = part?;
            self.record(&ranks);
            Ok(nans)
        };
        found.into_iter().map(record).collect()
    }

    /// The sums of the first four powers of the failures per point: of held, then streamed points.
    pub fn powers(&self) -> [Tally; 2] {
        let add = |[a, b, c, d]: Tally, x: f64, times: f64| {
            let (first, square) = (times * x, x * x);
            [a + first, b + first * x, c + first * square, d + first * x * square]
        };
        let (mut held, mut streamed, mut failures) = (Tally::default(), Tally::default(), 0.0);
        let mut above = self.ranks.len() as f64;
        for &count in &self.ranks {
            let count = count as i64 as f64;
            failures += count;
            (held, streamed) = (add(held, failures, 1.0), add(streamed, above, count));
            above -= 1.0;
        }
        [held, streamed]
    }
}

/// One held point beside a batch of streamed ones. The tape reads the held columns first.
struct Pairs<'a> {
    held: &'a [&'a [f64]],
    point: usize,
    streamed: &'a [&'a [f64]],
}

impl Source for Pairs<'_> {
    fn fill(&mut self, column: usize, offset: usize, out: &mut [f64]) {
        match self.held.get(column) {
            Some(values) => crate::tape::kernels::fill(out, values[self.point]),
            None => self.streamed.fill(column - self.held.len(), offset, out),
        }
    }
}

/// Failures of each kept margin: by held point (point-major), by streamed point (margin-major).
pub struct PairCounts {
    pub by_held: Vec<f64>,
    pub by_streamed: Vec<f64>,
    pub nans: f64,
}

/// For any other margin: runs the tape on all pairs. A fault's unit is the held point.
pub fn count_pairs(
    tape: &Tape,
    (held, held_count): (&[&[f64]], usize),
    (streamed, count): (&[&[f64]], usize),
    threads: usize,
) -> Result<PairCounts, Fault> {
    let empty =
        || PairCounts { by_held: vec![], by_streamed: vec![0.0; tape.kept() * count], nans: 0.0 };
    let step = held_count.div_ceil(4 * threads).max(1);
    let stretches = (0..held_count).step_by(step).map(|first| first..held_count.min(first + step));
    let parts = map(
        threads,
        stretches.collect(),
        || Machine::new(tape, count),
        |machine, points| {
            let (mut counts, mut margins) = (empty(), vec![0.0; tape.kept() * count]);
            let mut tallies = vec![Tally::default(); tape.tallies()];
            for point in points {
                let mut rows: Vec<&mut [f64]> = margins.chunks_mut(count).collect();
                let outcome = machine.run(
                    &mut Pairs { held, point, streamed },
                    count,
                    &mut tallies,
                    &mut rows,
                );
                outcome.map_err(|fault| fault.in_unit(point))?;
                let totals = rows.iter().zip(counts.by_streamed.chunks_mut(count));
                counts.by_held.extend(totals.map(|(row, totals)| tally::count_each(totals, row)));
            }
            counts.nans = tallies.iter().map(|tally| tally[1]).sum();
            Ok(counts)
        },
    );
    parts.into_iter().try_fold(empty(), |mut total, part: Result<PairCounts, Fault>| {
        let part = part?;
        total.by_held.extend(part.by_held);
        total.by_streamed.iter_mut().zip(part.by_streamed).for_each(|(sum, count)| *sum += count);
        total.nans += part.nans;
        Ok(total)
    })
}
