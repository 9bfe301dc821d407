//! The Sobol sequence under a hashed nested (Owen) scramble.
//!
//! With the digits reversed, a map in which each bit depends on lower bits only is such a scramble;
//! sums and products are maps of that kind. A random digital shift makes each point exactly uniform.

use crate::simd::vectorized;
use rand_chacha::rand_core::RngCore;

pub struct Scrambled {
    /// Direction numbers with their digits reversed.
    directions: [u32; 32],
    keys: [u32; 6],
}

impl Scrambled {
    pub fn new(directions: &[u32; 32], mut random: impl RngCore) -> Self {
        Self {
            directions: directions.map(u32::reverse_bits),
            keys: [(); 6].map(|()| random.next_u32()),
        }
    }
}

vectorized! {
    /// The first 31 digits of the points from `first` on, in Gray-code order.
    pub fn cells(sequence: &Scrambled, first: u32, out: &mut [u32]) {
        let Scrambled { directions, keys } = sequence;
        let gray = first ^ (first >> 1);
        let mut digits = (0..32).filter(|k| gray >> k & 1 == 1).fold(0, |x, k| x ^ directions[k]);
        for (index, out) in (first..).zip(out.iter_mut()) {
            *out = digits;
            digits ^= directions[index.trailing_ones() as usize % 32];
        }
        for out in out {
            let mut x = out.wrapping_add(keys[0]);
            x ^= x.wrapping_mul(keys[1] << 1);
            x = x.wrapping_mul(keys[2] | 1);
            x ^= x.wrapping_mul(keys[3] << 1);
            x = x.wrapping_add(x.wrapping_mul(x).wrapping_mul(keys[4] << 1));
            *out = (x ^ keys[5]).reverse_bits() >> 1;
        }
    }
}
