//! Random numbers as a pure function of (key, column, replicate, chunk).
//!
//! Eight xoshiro256++ generators run side by side. ChaCha8 turns the coordinates into their states,
//! so neighbouring seeds, columns and chunks have nothing in common.

use crate::simd::{Level, level, vectorized};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

/// A hash of the user's seed and of the purpose of the points.
pub type Key = [u8; 16];

/// The stream of ChaCha8 that keys a design's permutations; no chunk has this number.
pub const DESIGN: u64 = u64::MAX;

pub fn seeder(key: Key, column: usize, replicate: u64, chunk: u64) -> ChaCha8Rng {
    let mut seed = [0; 32];
    seed[..16].copy_from_slice(&key);
    seed[16..24].copy_from_slice(&(column as u64).to_le_bytes());
    seed[24..].copy_from_slice(&replicate.to_le_bytes());
    let mut generator = ChaCha8Rng::from_seed(seed);
    generator.set_stream(chunk);
    generator
}

type State = [[u64; 8]; 4];

pub struct Stream(State);

impl Stream {
    pub fn new(key: Key, column: usize, replicate: u64, chunk: u64) -> Self {
        let mut seeder = seeder(key, column, replicate, chunk);
        Self([(); 4].map(|()| [(); 8].map(|()| seeder.next_u64())))
    }

    /// The stream advances in eights, so only the last call may have a ragged length.
    pub fn words(&mut self, out: &mut [u64]) {
        words(&mut self.0, out);
    }

    /// The `uniform` of each of the next `words`.
    pub fn fill(&mut self, out: &mut [f64]) {
        uniforms(&mut self.0, out);
    }
}

/// An odd multiple of 2^-53: never 0 or 1, and 1 - u is exact.
#[inline(always)]
pub fn uniform(word: u64) -> f64 {
    f64::from_bits((word >> 12) | 1f64.to_bits()) - (1.0 - f64::EPSILON / 2.0)
}

/// SplitMix64's output at any position, for numbers that are needed out of order.
#[inline(always)]
pub fn word_at(salt: u64, index: u64) -> u64 {
    let x = salt.wrapping_add(index.wrapping_mul(0x9E37_79B9_7F4A_7C15));
    let x = (x ^ (x >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    x ^ (x >> 31)
}

#[inline(always)]
fn next([a, b, c, d]: &mut [u64; 4]) -> u64 {
    let (word, t) = (a.wrapping_add(*d).rotate_left(23).wrapping_add(*a), *b << 17);
    *c ^= *a;
    *d ^= *b;
    *b ^= *c;
    *a ^= *d;
    *c ^= t;
    *d = d.rotate_left(45);
    word
}

/// Advances every lane by `STEPS`. The loop over lanes is the outer one, and so the vector one. Each
/// step waits for the last, so vectors of less than eight lanes are advanced in `PAIRS`.
#[inline(always)]
fn advance<T, const STEPS: usize, const PAIRS: bool>(
    state: &mut State,
    out: &mut [[T; 8]; STEPS],
    convert: impl Fn(u64) -> T,
) {
    for i in 0..if PAIRS { 4 } else { 8 } {
        let j = if PAIRS { i + 4 } else { i };
        let mut first = [state[0][i], state[1][i], state[2][i], state[3][i]];
        let mut second = [state[0][j], state[1][j], state[2][j], state[3][j]];
        for group in out.iter_mut() {
            group[i] = convert(next(&mut first));
            if PAIRS {
                group[j] = convert(next(&mut second));
            }
        }
        [state[0][i], state[1][i], state[2][i], state[3][i]] = first;
        if PAIRS {
            [state[0][j], state[1][j], state[2][j], state[3][j]] = second;
        }
    }
}

#[inline(always)]
fn draw<T: Copy + Default>(state: &mut State, out: &mut [T], convert: impl Fn(u64) -> T + Copy) {
    let (groups, ragged) = out.as_chunks_mut::<8>();
    let (long, rest) = groups.as_chunks_mut::<8>();
    if level() == Level::Avx512 {
        for groups in long {
            advance::<_, 8, false>(state, groups, convert);
        }
    } else {
        for groups in long.as_flattened_mut().as_chunks_mut::<4>().0 {
            advance::<_, 4, true>(state, groups, convert);
        }
    }
    for group in rest {
        advance::<_, 1, false>(state, std::array::from_mut(group), convert);
    }
    if !ragged.is_empty() {
        let mut last = [[T::default(); 8]];
        advance::<_, 1, false>(state, &mut last, convert);
        ragged.copy_from_slice(&last[0][..ragged.len()]);
    }
}

vectorized! {
    fn words(state: &mut State, out: &mut [u64]) {
        draw(state, out, std::convert::identity);
    }
}

vectorized! {
    fn uniforms(state: &mut State, out: &mut [f64]) {
        draw(state, out, uniform);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

    fn uniform(word: u64) -> f64 {
        ((word >> 12) as f64 + 0.5) / 2f64.powi(52)
    }

    #[test]
    fn matches_the_published_outputs_of_xoshiro256plusplus() {
        let mut out = [0.0; 40];
        Stream([[1; 8], [2; 8], [3; 8], [4; 8]]).fill(&mut out);
        let words = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205];
        assert_eq!([0, 8, 16, 24, 32].map(|i| out[i]), words.map(uniform));
    }

    #[test]
    fn each_lane_follows_an_independent_implementation() {
        let mut stream = Stream::new([7; 16], 1, 2, 3);
        let state = stream.0;
        let mut out = vec![0.0; 1003];
        stream.fill(&mut out[..504]);
        stream.fill(&mut out[504..]);
        for lane in 0..8 {
            let seed: Vec<u8> = state.iter().flat_map(|word| word[lane].to_le_bytes()).collect();
            let mut other = Xoshiro256PlusPlus::from_seed(seed.try_into().unwrap());
            assert!(out[lane..].iter().step_by(8).all(|&u| u == uniform(other.next_u64())));
        }
    }

    #[test]
    fn words_out_of_order_follow_an_independent_splitmix64() {
        let mut other = SplitMix64::from_seed(77u64.to_le_bytes());
        assert!((1..1000).all(|index| word_at(77, index) == other.next_u64()));
    }

    #[test]
    fn the_seeder_is_chacha8() {
        // The first bytes of the ChaCha8 key stream for a key and nonce of zeros.
        let bytes = seeder([0; 16], 0, 0, 0).next_u64().to_be_bytes();
        assert_eq!(u64::from_le_bytes(bytes), 0x3e00_ef2f_895f_40d6);
    }
}
