//! Cuts each axis of the unit cube into a few levels, finely where a variable eats into the margin.
//!
//! The choice of cuts bears on speed only. A point is left open when the worst corner of its cell fails.
//! Were the losses of margin additive, Chernoff's bound on that chance would be a product with one
//! factor for each axis, the mean of exp(TILT * the worst loss in a level); the cuts make it small.

use crate::bounds::interval::Interval;
use crate::math::normal::phi;
use crate::points::coarse::{BLOCK, BLUR, TICKS};
use crate::simd::vectorized;

/// The cell of a point with a coordinate beyond the last slice.
pub const OUTSIDE: u16 = u16::MAX;
/// A level is a run of slices, which are a quarter wide in the normal score.
const SLICES: usize = 28;
const MOST_LEVELS: usize = 16;
const TILT: f64 = 6.0;
/// A further level must lower the logarithm of the bound by this much.
const WORTHWHILE: f64 = 0.01;

pub struct Axis {
    pub column: usize,
    /// Level k holds the ticks from `edges[k]` up to, but without, `edges[k + 1]`.
    edges: Vec<i16>,
    stride: u16,
}

pub struct Grid {
    pub axes: Vec<Axis>,
}

/// Holds every uniform that has one of these ticks.
fn uniforms(from: i16, to: i16) -> Interval {
    Interval::new((f64::from(from) - BLUR) / TICKS, (f64::from(to - 1) + BLUR) / TICKS)
}

/// The best ways to join the slices of one axis into levels.
struct Joinings(
    /// For k + 1 levels over the first j slices: the least factor, and where the last level starts.
    Vec<[(f64, usize); SLICES + 1]>,
);

impl Joinings {
    fn new(ticks: &[i16; SLICES + 1], weights: &[f64; SLICES]) -> Self {
        let mut rows = Vec::new();
        let mut before = [(f64::INFINITY, 0); SLICES + 1];
        before[0].0 = 0.0;
        for _ in 0..MOST_LEVELS {
            let mut row = [(f64::INFINITY, 0); SLICES + 1];
            for end in 1..=SLICES {
                let mut worst = 0.0;
                for start in (0..end).rev() {
                    worst = weights[start].max(worst);
                    let factor = before[start].0 + f64::from(ticks[end] - ticks[start]) * worst;
                    if factor < row[end].0 {
                        row[end] = (factor, start);
                    }
                }
            }
            rows.push(row);
            before = row;
        }
        Self(rows)
    }

    /// By how much going from `levels` to `more` lowers the logarithm of the factor.
    fn gain(&self, levels: usize, more: usize) -> f64 {
        (self.0[levels - 1][SLICES].0 / self.0[more - 1][SLICES].0).ln()
    }

    /// The slices at which the levels start, and the end.
    fn edges(&self, levels: usize) -> Vec<usize> {
        let mut edges = vec![SLICES; levels + 1];
        for k in (0..levels).rev() {
            edges[k] = self.0[k][edges[k + 1]].1;
        }
        edges
    }
}

/// How many levels each axis gets, so that their product is at most `cells`.
fn share_out(joinings: &[Joinings], cells: usize) -> Vec<usize> {
    let mut levels = vec![1; joinings.len()];
    loop {
        let used: usize = levels.iter().product();
        // Two more at once serve a variable whose tails are both dangerous.
        let steps = levels.iter().enumerate().flat_map(|(i, &k)| [(i, k, k + 1), (i, k, k + 2)]);
        let best = steps
            .filter(|&(_, k, more)| more <= MOST_LEVELS && used / k * more <= cells)
            .map(|(i, k, more)| (i, more, joinings[i].gain(k, more), more as f64 / k as f64))
            .filter(|&(_, _, gain, _)| gain > WORTHWHILE)
            .max_by(|a, b| (a.2 / a.3.ln()).total_cmp(&(b.2 / b.3.ln())));
        let Some((i, more, ..)) = best else { return levels };
        levels[i] = more;
    }
}

/// What each column does to the margin, from which grids of any size can be made.
pub struct Survey {
    ticks: [i16; SLICES + 1],
    columns: Vec<usize>,
    joinings: Vec<Joinings>,
}

impl Survey {
    /// `loss` is the share of the median margin that may be lost while one column stays in a range.
    pub fn new(columns: Vec<usize>, mut loss: impl FnMut(usize, Interval) -> f64) -> Self {
        let ticks: [i16; SLICES + 1] =
            std::array::from_fn(|k| (TICKS * phi(0.25 * k as f64 - 0.125 * SLICES as f64)) as i16);
        let join = |&column: &usize| {
            let weight = |k: usize| (TILT * loss(column, uniforms(ticks[k], ticks[k + 1]))).exp();
            Joinings::new(&ticks, &std::array::from_fn(weight))
        };
        Self { ticks, joinings: columns.iter().map(join).collect(), columns }
    }

    pub fn grid(&self, cells: u16) -> Grid {
        let levels = share_out(&self.joinings, cells.into());
        let (mut axes, mut stride) = (Vec::new(), 1);
        for ((&column, joining), levels) in self.columns.iter().zip(&self.joinings).zip(levels) {
            let edges = joining.edges(levels).into_iter().map(|slice| self.ticks[slice]).collect();
            axes.push(Axis { column, edges, stride });
            stride *= levels as u16;
        }
        Grid { axes }
    }
}

impl Grid {
    /// The range of each column in a cell other than `OUTSIDE`.
    pub fn sides(&self, cell: u16) -> Vec<Interval> {
        let columns = self.axes.last().map_or(0, |axis| axis.column + 1);
        let mut sides = vec![Interval::new(0.0, 1.0); columns];
        for Axis { column, edges, stride } in &self.axes {
            let levels = edges.len() - 1;
            let level = levels - 1 - usize::from(cell / stride) % levels;
            sides[*column] = uniforms(edges[level], edges[level + 1]);
        }
        sides
    }
}

vectorized! {
    /// Adds one axis's part to the numbers of the points' cells, which start at zero.
    /// That part counts the levels above the point, which takes one comparison each.
    pub fn locate(axis: &Axis, ticks: &[i16; BLOCK], cells: &mut [u16; BLOCK]) {
        const GROUP: usize = 64;
        let &[first, ref inner @ .., last] = &axis.edges[..] else { return };
        let groups = ticks.as_chunks::<GROUP>().0.iter().zip(cells.as_chunks_mut::<GROUP>().0);
        for (ticks, cells) in groups {
            let mut above = [0u16; GROUP];
            for &edge in inner {
                for i in 0..GROUP {
                    above[i] += u16::from(edge > ticks[i]);
                }
            }
            for i in 0..GROUP {
                let outside = u16::from((first > ticks[i]) | (ticks[i] > last - 1)).wrapping_neg();
                cells[i] = cells[i].saturating_add(above[i].wrapping_mul(axis.stride)) | outside;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_lies_in_the_cell_that_it_is_given() {
        let loss = |column, u: Interval| if column == 0 { u.hi } else { -u.lo };
        let grid = Survey::new(vec![0, 2], loss).grid(100);
        assert!(grid.axes.iter().all(|axis| axis.edges.len() > 3));
        let holds = |side: Interval, tick: i16| {
            side.lo * TICKS <= f64::from(tick) - BLUR && f64::from(tick) + BLUR <= side.hi * TICKS
        };
        for start in (0..1 << 16).step_by(BLOCK) {
            let first: [i16; BLOCK] = std::array::from_fn(|i| (start + i) as i16);
            let second = first.map(|tick| tick.wrapping_mul(7919) & i16::MAX);
            let mut cells = [0; BLOCK];
            locate(&grid.axes[0], &first, &mut cells);
            locate(&grid.axes[1], &second, &mut cells);
            for ((a, b), cell) in first.into_iter().zip(second).zip(cells) {
                if cell == OUTSIDE {
                    assert!(a.min(b) < 10 || a.max(b) > i16::MAX - 10);
                } else {
                    let sides = grid.sides(cell);
                    assert!(cell < 100 && holds(sides[0], a) && holds(sides[2], b), "{a} {b}");
                }
            }
        }
    }
}
