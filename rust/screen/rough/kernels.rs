//! The loops of the rough screen, each over one block in single precision.

use crate::math::rough::{LEAST_TAIL, exp, ln, madd, only_if, polynomial, probit, sin};
use crate::points::coarse::BLOCK;
use crate::simd::{scores::rough_scores, vectorized};
use crate::tape::{Op, kernels::apply};

pub const TERMS: usize = 10;

#[repr(align(64))]
pub struct Lanes(pub [f32; BLOCK]);

pub enum Work {
    /// Of a word: `probit(u) * scale + shift`; and u, or 1 - u if it is mirrored.
    Normal(f32, f32),
    Uniform {
        mirrored: bool,
    },
    Undefined,
    /// `a * scale + shift`, and `a * scale + b`.
    Affine(f32, f32),
    ScaleAdd(f32),
    /// `a` where its size is at least `least` and it lies from `lo` to `hi`, and elsewhere NaN.
    Guard {
        lo: f32,
        hi: f32,
        least: f32,
    },
    /// `a < b` where they are farther apart than this, and elsewhere NaN.
    Less(f32),
    /// A polynomial in `a * scale + shift`.
    Polynomial(Box<[f32; TERMS]>, f32, f32),
    /// The first value; each edge with the value beyond it; and how near to an edge gives NaN.
    Steps(f32, Vec<(f32, f32)>, f32),
    Own(Op),
    /// By way of the tape's own kernel.
    Wide(Op),
}

impl Work {
    pub fn reads_words(&self) -> bool {
        matches!(self, Work::Normal(..) | Work::Uniform { .. })
    }
}

pub fn from_words(work: &Work, words: &[u64; BLOCK], out: &mut Lanes) {
    if !matches!(*work, Work::Normal(scale, shift) if rough_scores(words, scale, shift, &mut out.0))
    {
        from_tails(work, words, out);
    }
}

vectorized! {
    fn from_tails(work: &Work, words: &[u64; BLOCK], out: &mut Lanes) {
        // As a signed number, the top half of a word is u below one half, and u - 1 above.
        let tail = |word: &u64| (word >> 32) as i32 as f32 / 4_294_967_296.0;
        let lanes = out.0.iter_mut().zip(words.iter().map(tail));
        match *work {
            Work::Normal(scale, shift) => {
                for (out, tail) in lanes {
                    *out = madd::<FMA>(probit::<FMA>(tail), scale, shift);
                }
            }
            Work::Uniform { mirrored } => {
                let sign = if mirrored { -1.0 } else { 1.0 };
                for (out, tail) in lanes {
                    let tail = tail * sign;
                    *out = only_if(tail.abs() >= LEAST_TAIL, if tail < 0.0 { 1.0 + tail } else { tail });
                }
            }
            _ => {}
        }
    }
}

vectorized! {
    pub fn compute(work: &Work, a: &Lanes, b: &Lanes, c: &Lanes, out: &mut Lanes) {
        macro_rules! each {
            (|$a:pat_param, $b:pat_param, $c:pat_param| $form:expr) => {
                for k in 0..BLOCK {
                    let ($a, $b, $c) = (a.0[k], b.0[k], c.0[k]);
                    out.0[k] = $form;
                }
            };
        }
        let truth = |holds: bool| if holds { 1.0 } else { 0.0 };
        match *work {
            Work::Affine(scale, shift) => each!(|a, _, _| madd::<FMA>(a, scale, shift)),
            Work::ScaleAdd(scale) => each!(|a, b, _| madd::<FMA>(a, scale, b)),
            Work::Guard { lo, hi, least } => {
                each!(|a, _, _| only_if((a >= lo) & (a <= hi) & (a.abs() >= least), a))
            }
            Work::Less(gap) => each!(|a, b, _| only_if((a - b).abs() > gap, truth(a < b))),
            Work::Polynomial(ref terms, scale, shift) => {
                let terms = **terms;
                each!(|a, _, _| polynomial::<FMA, _>(&terms, madd::<FMA>(a, scale, shift)))
            }
            Work::Steps(first, ref steps, gap) => {
                each!(|a, _, _| only_if(!a.is_nan(), first));
                for &(edge, value) in steps {
                    for (out, z) in out.0.iter_mut().zip(&a.0) {
                        let beyond = if *z > edge + gap { value } else { f32::NAN };
                        *out = if *z < edge - gap { *out } else { beyond };
                    }
                }
            }
            Work::Own(Op::Abs) => each!(|a, _, _| a.abs()),
            Work::Own(Op::Sqrt) => each!(|a, _, _| a.sqrt()),
            Work::Own(Op::Exp) => each!(|a, _, _| exp::<FMA>(a)),
            Work::Own(Op::Log) => each!(|a, _, _| ln::<FMA>(a)),
            Work::Own(Op::Sin) => each!(|a, _, _| sin::<FMA>(a)),
            Work::Own(Op::Mul) => each!(|a, b, _| a * b),
            Work::Own(Op::Div) => each!(|a, b, _| a / b),
            Work::Own(Op::Min) => each!(|a, b, _| if (a < b) | a.is_nan() { a } else { b }),
            Work::Own(Op::Max) => each!(|a, b, _| if (a > b) | a.is_nan() { a } else { b }),
            Work::Own(Op::Eq) => each!(|a, b, _| only_if(!(a - b).is_nan(), truth(a == b))),
            Work::Own(Op::And) => {
                each!(|a, b, _| if (a == 0.0) | (b == 0.0) { 0.0 } else { only_if(!(a - b).is_nan(), 1.0) })
            }
            // By bits, since the compiler would otherwise choose between addresses and gather.
            Work::Own(Op::Where) => each!(|a, b, c| {
                let mask = 0u32.wrapping_sub(u32::from(a != 0.0));
                let differing = (b.to_bits() ^ c.to_bits()) & mask;
                f32::from_bits((c.to_bits() ^ differing) | 0u32.wrapping_sub(u32::from(a.is_nan())))
            }),
            Work::Own(Op::ProbitPair) => {
                each!(|p, q, _| only_if(!(p - q).is_nan(), probit::<FMA>(if p <= q { p } else { -q })))
            }
            Work::Wide(op) => {
                let (wide, mut values) = (a.0.map(f64::from), [0.0; BLOCK]);
                apply(op, &mut values, &wide, &wide, &wide);
                out.0.iter_mut().zip(values).for_each(|(out, value)| *out = value as f32);
            }
            _ => out.0.fill(f32::NAN),
        }
    }
}

vectorized! {
    /// How many margins are surely safe, and how many surely fail.
    pub fn decided(margins: &[f32], limit: f32) -> (usize, usize) {
        let (mut safe, mut failed) = (0u32, 0u32);
        for &g in margins {
            safe += u32::from(g > limit);
            failed += u32::from(g < -limit);
        }
        (safe as usize, failed as usize)
    }
}

#[inline(always)]
fn lanes_where(values: &Lanes, holds: impl Fn(f32) -> bool) -> [u64; BLOCK / 64] {
    let mut bits = [0u32; BLOCK / 32];
    for (bits, group) in bits.iter_mut().zip(values.0.as_chunks::<32>().0) {
        for (k, &value) in group.iter().enumerate() {
            *bits |= u32::from(holds(value)) << k;
        }
    }
    std::array::from_fn(|k| u64::from(bits[2 * k]) | u64::from(bits[2 * k + 1]) << 32)
}

vectorized! {
    /// Marks the lanes that are not surely safe, unless they surely fail and that is `counted`.
    pub fn add_doubt(doubt: &mut [u64; BLOCK / 64], margins: &Lanes, limit: f32, counted: bool) {
        let below = if counted { -limit } else { f32::NAN };
        let sure = lanes_where(margins, |g| (g > limit) | (g < below));
        doubt.iter_mut().zip(sure).for_each(|(doubt, sure)| *doubt |= !sure);
    }
}

vectorized! {
    pub fn failed_lanes(margins: &Lanes, limit: f32) -> [u64; BLOCK / 64] {
        lanes_where(margins, |g| g < -limit)
    }
}

pub fn doubtful_lanes(doubt: [u64; BLOCK / 64]) -> impl Iterator<Item = usize> {
    doubt.into_iter().enumerate().flat_map(|(group, bits)| {
        let left = std::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)));
        left.take_while(|&bits| bits != 0)
            .map(move |bits| 64 * group + bits.trailing_zeros() as usize)
    })
}
