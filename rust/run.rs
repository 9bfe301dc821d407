//! Spreads units of work over threads. Each unit has its own tallies, which the caller merges in
//! order, so the thread count never changes a result.

use crate::points::{Cube, Unit};
use crate::screen::{Screen, Sieve};
use crate::tally::Tally;
use crate::tape::{Fault, Machine, Source, Tape};
use rayon::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Maps `items` in order, with one `state` for each stretch that a thread takes.
///
/// The pool lives for this call only: a lasting one would be missing its threads in a forked child.
/// With one thread or one item the work stays on the calling thread.
pub fn map<I: Send, S, R: Send>(
    threads: usize,
    items: Vec<I>,
    state: impl Fn() -> S + Sync + Send,
    work: impl Fn(&mut S, I) -> R + Sync + Send,
) -> Vec<R> {
    let threads = threads.min(items.len());
    if threads > 1
        && let Ok(pool) = rayon::ThreadPoolBuilder::new().num_threads(threads).build()
    {
        let stretch = items.len().div_ceil(16 * threads);
        return pool.install(|| {
            items.into_par_iter().with_max_len(stretch).map_init(state, work).collect()
        });
    }
    let mut state = state();
    items.into_iter().map(|item| work(&mut state, item)).collect()
}

/// Runs `counts[k]` points of `source(k)` for each unit k, and returns the tallies unit by unit.
///
/// `kept` is empty, or has one row for each `Keep` sink with the points of all units side by side.
pub fn run<S: Source>(
    tape: &Tape,
    counts: &[usize],
    source: impl Fn(usize) -> S + Sync + Send,
    kept: &mut [f64],
    threads: usize,
) -> Result<Vec<Tally>, Fault> {
    let total: usize = counts.iter().sum();
    let mut rows: Vec<&mut [f64]> = kept.chunks_mut(total.max(1)).collect();
    let share =
        |&count: &usize| rows.iter_mut().filter_map(|row| row.split_off_mut(..count)).collect();
    let shares: Vec<Vec<&mut [f64]>> = counts.iter().map(share).collect();
    let longest = counts.iter().copied().max().unwrap_or(0);
    let machine = || Machine::new(tape, longest);
    tally_units(tape, shares, threads, machine, |machine, unit, mut kept, tallies| {
        machine.run(&mut source(unit), counts[unit], tallies, &mut kept)
    })
}

/// The tallies of these units of a cube, for the tape of a screen.
pub fn run_screened(
    screen: &Screen,
    cube: &Cube,
    units: Vec<Unit>,
    threads: usize,
) -> Result<Vec<Tally>, Fault> {
    let sieve = || Sieve::new(screen, &screen.tape);
    tally_units(&screen.tape, units, threads, sieve, |sieve, _, unit, tallies| {
        sieve.run(&mut cube.source(unit), unit.count, tallies, None)
    })
}

/// Of several faults, the one in the earliest unit is returned.
fn tally_units<I: Send, W>(
    tape: &Tape,
    units: Vec<I>,
    threads: usize,
    worker: impl Fn() -> W + Sync + Send,
    work: impl Fn(&mut W, usize, I, &mut [Tally]) -> Result<(), Fault> + Sync + Send,
) -> Result<Vec<Tally>, Fault> {
    let (sinks, first_fault) = (tape.tallies(), AtomicUsize::new(usize::MAX));
    let units = units.into_iter().enumerate().collect();
    let outcomes = map(threads, units, worker, |worker, (unit, item)| {
        let mut tallies = vec![Tally::default(); sinks];
        if unit < first_fault.load(Relaxed)
            && let Err(fault) = work(worker, unit, item, &mut tallies)
        {
            first_fault.fetch_min(unit, Relaxed);
            return Err(fault.in_unit(unit));
        }
        Ok(tallies)
    });
    Ok(outcomes.into_iter().collect::<Result<Vec<_>, _>>()?.concat())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::points::Design;
    use crate::tape::{Arg, Kind, Node, Op, Sink};

    /// The counts are those of x86-64, and lie within two standard errors of the exact 22,750.
    #[test]
    fn a_seed_gives_the_same_counts_on_every_processor() {
        let node = |kind, args: &[Arg]| Node { kind, args: args.to_vec() };
        let tape = Tape::new(vec![
            node(Kind::Input(0), &[]),
            node(Kind::Apply(Op::Probit), &[Arg::Node(0)]),
            node(Kind::Apply(Op::Exp), &[Arg::Node(1)]),
            node(Kind::Apply(Op::Sub), &[Arg::Constant(7.389_056_098_930_65), Arg::Node(2)]),
            node(Kind::Sink(Sink::Count { strict: true }), &[Arg::Node(3)]),
        ])
        .unwrap();
        let counts = [Design::Random, Design::Latin].map(|design| {
            let cube = Cube { key: [7; 16], columns: 1, design };
            let unit = |k| Unit { replicate: k as u64, size: 10_000, start: 0, count: 10_000 };
            let tallies = run(&tape, &[10_000; 100], |k| cube.source(unit(k)), &mut [], 2).unwrap();
            tallies.iter().map(|tally| tally[0]).sum::<f64>()
        });
        assert_eq!(counts, [22_770.0, 22_752.0]);
    }
}
