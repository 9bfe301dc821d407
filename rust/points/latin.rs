//! Latin hypercube cells and their pairing.

use super::stream::{uniform, word_at};
use crate::simd::vectorized;
use rand_chacha::rand_core::RngCore;

/// A keyed bijection of `0..size`, computed from the index, so a design needs no memory.
///
/// It is a Feistel network on a grid of `rows` by `2^bits` cells that just covers the range. The
/// few indices that land outside go through again. A last, uniform turn of the whole range makes
/// every single point exactly uniform, and so the estimates unbiased.
pub struct Permutation {
    size: u32,
    bits: u32,
    rows: u16,
    salts: Vec<[u16; 4]>,
    turn: u32,
}

#[inline(always)]
fn hash(x: u16, inner: u16, outer: u16) -> u16 {
    let x = (x ^ inner).wrapping_mul(0x88B5);
    (x ^ (x >> 7)).wrapping_add(outer).wrapping_mul(0xDB2D)
}

impl Permutation {
    /// `size` is between 1 and 2^31.
    pub fn new(size: u32, mut random: impl RngCore) -> Self {
        let bits = size.ilog2() / 2 + 1;
        // Few bits mix slowly, so short designs take more rounds.
        let rounds = if size < 4096 { 8 } else { 3 };
        let salts = (0..rounds).map(|_| [(); 4].map(|()| random.next_u32() as u16)).collect();
        let turn = (random.next_u64() % u64::from(size)) as u32;
        Self { size, bits, rows: size.div_ceil(1 << bits) as u16, salts, turn }
    }

    /// One pass of `N` indices in a row through the network, on 16-bit halves so that a vector
    /// holds many.
    #[inline(always)]
    fn shuffle<const N: usize>(&self, first: u32) -> [u32; N] {
        let (bits, rows) = (self.bits, self.rows);
        let (mut row, mut place) = ([0u16; N], [0u16; N]);
        let drop = (16 - bits) as u16 % 16;
        let (mask, top) = (u16::MAX >> drop, 15 - drop);
        let (first_row, first_place) = ((first >> bits) as u16, first as u16 & mask);
        for i in 0..N {
            let sum = first_place.wrapping_add(i as u16);
            row[i] = first_row.wrapping_add((sum >> top >> 1) + u16::from(sum < first_place));
            place[i] = sum & mask;
        }
        // Read from memory, the factor stays 16 bits wide, and the product is one instruction.
        let factors = std::hint::black_box([rows; N]);
        for &[a, b, c, d] in &self.salts {
            for i in 0..N {
                place[i] ^= hash(row[i], a, b) >> drop;
                let step = (u32::from(hash(place[i], c, d)) * u32::from(factors[i])) >> 16;
                let moved = row[i].wrapping_add(step as u16);
                row[i] = moved.min(moved.wrapping_sub(rows));
            }
        }
        let mut out = [0; N];
        for i in 0..N {
            out[i] = u32::from(row[i]) << bits | u32::from(place[i]);
        }
        out
    }
}

vectorized! {
    /// The cells of the points from `first` on, which must lie within the design.
    pub fn permute(permutation: &Permutation, first: u32, out: &mut [u32]) {
        const GROUP: usize = 256;
        let Permutation { size, turn, .. } = *permutation;
        for (start, out) in (first..).step_by(GROUP).zip(out.chunks_mut(GROUP)) {
            let cells = &mut permutation.shuffle::<GROUP>(start)[..out.len()];
            let any_outside = |cells: &[u32]| cells.iter().fold(0, |most, &cell| cell.max(most)) >= size;
            if any_outside(cells) {
                for cell in cells.chunks_mut(32).filter(|part| any_outside(part)).flatten() {
                    while *cell >= size {
                        [*cell] = permutation.shuffle(*cell);
                    }
                }
            }
            for (out, cell) in out.iter_mut().zip(cells) {
                let turned = cell.wrapping_add(turn);
                *out = turned.min(turned.wrapping_sub(size));
            }
        }
    }
}

/// A uniform place in a cell for the point with this index, keeping clear of 0 and 1.
#[inline(always)]
pub fn within(cell: u32, width: f64, salt: u64, index: u64) -> f64 {
    const EDGE: f64 = f64::EPSILON / 2.0;
    let placed = (f64::from(cell as i32) + uniform(word_at(salt, index))) * width;
    let placed = if placed > EDGE { placed } else { EDGE };
    if placed < 1.0 - EDGE { placed } else { 1.0 - EDGE }
}

vectorized! {
    /// Places the points from `first` on within their cells, of which there are `count`, up to 2^31.
    pub fn place(out: &mut [f64], cells: &[u32], count: f64, salt: u64, first: u64) {
        for (k, (out, &cell)) in out.iter_mut().zip(cells).enumerate() {
            *out = within(cell, 1.0 / count, salt, first + k as u64);
        }
    }
}

/// Re-pairs columns to cut their chance rank correlation, by Owen's ranked Gram-Schmidt: take out
/// of each column what the others explain, and give it the ranks of what is left.
pub fn decorrelated(permutations: impl Iterator<Item = Permutation>) -> Vec<Vec<u32>> {
    let mut columns: Vec<Vec<u32>> = permutations
        .map(|permutation| {
            let mut cells = vec![0; permutation.size as usize];
            permute(&permutation, 0, &mut cells);
            cells
        })
        .collect();
    let size = columns.first().map_or(0, Vec::len);
    let centred = |rank: &u32| f64::from(*rank) - 0.5 * (size as f64 - 1.0);
    let norm = (size as f64).powi(3) / 12.0 - size as f64 / 12.0;
    let forward = (1..columns.len()).map(|j| (j, 0..j));
    let backward = (0..columns.len().saturating_sub(1)).rev().map(|j| (j, j + 1..columns.len()));
    let sweeps: Vec<_> = forward.chain(backward).collect();
    for (j, others) in sweeps {
        let mut left: Vec<f64> = columns[j].iter().map(centred).collect();
        for other in &columns[others] {
            let dot: f64 = left.iter().zip(other).map(|(x, rank)| x * centred(rank)).sum();
            let slope = dot / norm.max(0.5);
            left.iter_mut().zip(other).for_each(|(x, rank)| *x -= slope * centred(rank));
        }
        let mut order: Vec<(f64, usize)> = left.into_iter().zip(0..).collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for (rank, (_, point)) in (0..).zip(order) {
            columns[j][point] = rank;
        }
    }
    columns
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::points::stream::seeder;

    fn cells(size: u32, column: usize, replicate: u64) -> Vec<u32> {
        let mut out = vec![0; size as usize];
        permute(&Permutation::new(size, seeder([1; 16], column, replicate, 0)), 0, &mut out);
        out
    }

    #[test]
    fn every_size_gives_a_permutation() {
        for size in (1..300).chain([1023, 1024, 1025, 100_000]) {
            let mut sorted = cells(size, 0, 0);
            sorted.sort_unstable();
            assert!(sorted.into_iter().eq(0..size));
        }
    }

    #[test]
    fn a_cell_does_not_depend_on_where_its_block_starts() {
        for size in [70_000, (1 << 30) - 1, 1 << 30, 1 << 31] {
            let permutation = Permutation::new(size, seeder([1; 16], 0, 0, 0));
            let (mut block, mut one) = ([0; 600], [0]);
            permute(&permutation, 65_400, &mut block);
            for (index, cell) in (65_400..).zip(block) {
                permute(&permutation, index, &mut one);
                assert_eq!(one, [cell]);
            }
        }
    }

    #[test]
    fn pairing_scatters_like_a_random_one() {
        // The points in a corner of two columns are hypergeometric under true random pairing.
        for size in [63, 500, 1023, 1024, 1500, 4096, 8191, 20_000] {
            let (corner, trials) = (size / 4, 2000);
            let (n, p) = (f64::from(size), f64::from(corner) / f64::from(size));
            let (mean, variance) = (n * p * p, n * n * (p * (1.0 - p)).powi(2) / (n - 1.0));
            let squares = (0..trials).map(|replicate| {
                let (a, b) = (cells(size, 0, replicate), cells(size, 1, replicate));
                let count = a.iter().zip(&b).filter(|&(&a, &b)| a < corner && b < corner).count();
                (count as f64 - mean).powi(2) / variance
            });
            let ratio = squares.sum::<f64>() / trials as f64;
            assert!((ratio - 1.0).abs() < 4.0 * (2.0 / trials as f64).sqrt(), "{size}: {ratio}");
        }
    }
}
