//! The vector form of every operation: one loop over a block each.

use super::Op;
use crate::math::derived::*;
use crate::math::elementary::*;
use crate::math::normal::{
    phi_fast, probit_beyond, probit_central, probit_fast, probit_misses, probit_tail,
};
use crate::simd::vectorized;

/// For each of 512 lanes, the bit of its group of eight.
static EIGHTS: [u64; 512] = {
    let (mut bits, mut i) = ([0; 512], 0);
    while i < 512 {
        bits[i] = 1 << (i / 8);
        i += 1;
    }
    bits
};

/// Calls `redo` with the index of each NaN in `out`, and stores what it returns.
#[inline(always)]
fn redo_nans(out: &mut [f64], redo: impl Fn(usize) -> f64) {
    let (groups, rest) = out.as_chunks_mut::<64>();
    for (g, group) in groups.iter_mut().enumerate() {
        let mut lanes = 0u64;
        for (i, value) in group.iter().enumerate() {
            lanes |= u64::from(value.is_nan()) << i;
        }
        while lanes != 0 {
            let i = lanes.trailing_zeros() as usize;
            group[i] = redo(64 * g + i);
            lanes &= lanes - 1;
        }
    }
    let start = 64 * groups.len();
    for (i, value) in rest.iter_mut().enumerate() {
        if value.is_nan() {
            *value = redo(start + i);
        }
    }
}

vectorized! {
    /// Replaces each NaN by `value` of its index.
    fn redo_each(out: &mut [f64], value: &dyn Fn(usize) -> f64) {
        redo_nans(out, value);
    }
}

pub fn redo(out: &mut [f64], value: impl Fn(usize) -> f64) {
    redo_each(out, &value);
}

#[inline(never)]
fn scalar(op: Op, a: f64, b: f64) -> f64 {
    op.scalar(a, b, 0.0)
}

vectorized! {
    /// Applies `op` lane by lane. The slices have equal lengths; those beyond the arity are ignored.
    pub fn apply(op: Op, out: &mut [f64], a: &[f64], b: &[f64], c: &[f64]) {
        macro_rules! fast {
            (|$x:pat_param, $y:pat_param| $form:expr) => {{
                // As wide as a lane, or the flags would have to be packed at every step.
                let mut missed = 0u64;
                for ((out, &$x), &$y) in out.iter_mut().zip(a).zip(b) {
                    *out = $form;
                    missed |= u64::from(out.is_nan()).wrapping_neg();
                }
                if missed != 0 {
                    redo_nans(out, |i| scalar(op, a[i], b[i]));
                }
            }};
        }
        macro_rules! plain {
            ($($name:ident)*) => {
                match op {
                    $(Op::$name => {
                        for (((out, &a), &b), &c) in out.iter_mut().zip(a).zip(b).zip(c) {
                            *out = Op::$name.scalar(a, b, c);
                        }
                    })*
                    _ => {
                        for ((out, &a), &b) in out.iter_mut().zip(a).zip(b) {
                            *out = scalar(op, a, b);
                        }
                    }
                }
            };
        }
        match op {
            Op::Probit => normal(out, a, 1.0, -0.0),
            Op::Exp => fast!(|x, _| exp_fast::<FMA>(x)),
            Op::Log => fast!(|x, _| ln_fast::<FMA>(x)),
            Op::Log10 => fast!(|x, _| log10_fast::<FMA>(x)),
            Op::Log1p => fast!(|x, _| ln_1p_fast::<FMA>(x)),
            Op::Pow => fast!(|x, y| pow_fast::<FMA>(x, y)),
            Op::Sin => fast!(|x, _| sin_fast::<FMA>(x, 0)),
            Op::Cos => fast!(|x, _| sin_fast::<FMA>(x, 1)),
            Op::Tan => fast!(|x, _| tan_fast::<FMA>(x)),
            Op::Asin => fast!(|x, _| asin_fast::<FMA>(x)),
            Op::Acos => fast!(|x, _| acos_fast::<FMA>(x)),
            Op::Atan => fast!(|x, _| atan_fast::<FMA>(x)),
            Op::Atan2 => fast!(|y, x| atan2_fast::<FMA>(y, x)),
            Op::Sinh => fast!(|x, _| sinh_fast::<FMA>(x)),
            Op::Cosh => fast!(|x, _| cosh_fast::<FMA>(x)),
            Op::Tanh => fast!(|x, _| tanh_fast::<FMA>(x)),
            Op::Expm1 => fast!(|x, _| exp_m1_fast::<FMA>(x)),
            Op::Erf => fast!(|x, _| erf_fast::<FMA>(x)),
            Op::Cbrt => fast!(|x, _| cbrt_fast::<FMA>(x)),
            Op::Hypot => fast!(|x, y| hypot_fast::<FMA>(x, y)),
            Op::Phi => fast!(|x, _| phi_fast::<FMA>(x)),
            Op::ProbitPair => fast!(|p, q| {
                probit_fast::<FMA>(if p <= q { p } else { q }) * if p <= q { 1.0 } else { -1.0 }
            }),
            Op::LogPair => fast!(|p, q| {
                let x = if p <= q { p } else { 1.0 - q };
                let lost = if p <= q { 0.0 } else { (1.0 - x) - q };
                ln_fast::<FMA>(x) + lost / x
            }),
            _ => plain!(
                Abs Sqrt Floor Ceil Sign Jump Add Sub Mul Div Min Max Lt Le Eq And NanTo Where
            ),
        }
    }
}

/// The same, with the bits that the first release gave. A stored call is found by those of its point.
pub fn apply_as_released(op: Op, out: &mut [f64], a: &[f64], b: &[f64], c: &[f64]) {
    use Op::*;
    if matches!(
        op,
        Tan | Asin | Acos | Atan | Atan2 | Sinh | Cosh | Tanh | Expm1 | Erf | Cbrt | Hypot
    ) {
        out.iter_mut().zip(a).zip(b).for_each(|((out, &a), &b)| *out = scalar(op, a, b));
    } else {
        apply(op, out, a, b, c);
    }
}

// The fused forms round after each step, so they give the very bits that the separate ones would.

vectorized! {
    /// `a * scale + shift`.
    pub fn affine(out: &mut [f64], a: &[f64], scale: f64, shift: f64) {
        for (out, a) in out.iter_mut().zip(a) {
            *out = a * scale + shift;
        }
    }
}

vectorized! {
    /// `probit(p) * scale + shift`.
    pub fn normal(out: &mut [f64], p: &[f64], scale: f64, shift: f64) {
        // Nearly every block has a tail lane, so the eights that hold one are noted on the way.
        for (out, p) in out.chunks_mut(512).zip(p.chunks(512)) {
            let mut eights = 0u64;
            for ((out, &p), bit) in out.iter_mut().zip(p).zip(&EIGHTS) {
                *out = probit_central::<FMA>(p) * scale + shift;
                eights |= bit & u64::from(probit_misses::<FMA>(p)).wrapping_neg();
            }
            while eights != 0 {
                let first = 8 * eights.trailing_zeros() as usize;
                let lanes = p[first..].iter().take(8).enumerate();
                let mut lanes = lanes.fold(0u32, |set, (i, &p)| set | u32::from(probit_misses::<FMA>(p)) << i);
                while lanes != 0 {
                    let i = first + lanes.trailing_zeros() as usize;
                    out[i] = probit_tail::<FMA>(p[i]) * scale + shift;
                    lanes &= lanes - 1;
                }
                eights &= eights - 1;
            }
        }
    }
}

vectorized! {
    /// The probit of probabilities of which most are small, where `normal` would be slow.
    pub fn tail_probit(out: &mut [f64], p: &[f64]) {
        for (out, &p) in out.iter_mut().zip(p) {
            let tail = probit_beyond::<FMA>(ln_fast::<FMA>(p.min(1.0 - p))).copysign(p - 0.5);
            *out = if probit_misses::<FMA>(p) { tail } else { probit_central::<FMA>(p) };
        }
        redo_nans(out, |i| scalar(Op::Probit, p[i], 0.0));
    }
}

vectorized! {
    /// `a * scale + b`.
    pub fn scale_add(out: &mut [f64], a: &[f64], scale: f64, b: &[f64]) {
        for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
            *out = a * scale + b;
        }
    }
}

vectorized! {
    /// `a` to a whole power other than zero, by repeated squaring.
    pub fn power(out: &mut [f64], a: &[f64], exponent: i32) {
        let magnitude = exponent.unsigned_abs();
        out.copy_from_slice(a);
        for bit in (0..magnitude.ilog2()).rev() {
            if magnitude >> bit & 1 == 1 {
                out.iter_mut().zip(a).for_each(|(x, a)| *x = *x * *x * a);
            } else {
                out.iter_mut().for_each(|x| *x *= *x);
            }
        }
        if exponent < 0 {
            out.iter_mut().for_each(|x| *x = 1.0 / *x);
        }
    }
}

vectorized! {
    pub fn fill(out: &mut [f64], value: f64) {
        out.fill(value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values() -> Vec<f64> {
        let special = [0.0, 0.5, 1.0, 2.0, 3.0, 1e3, 5e-324, 1e-308, 1e-17, 707.5, 709.7, 745.0];
        let edges = [0.002, 0.002004, 0.998, 1.0 - 1e-16, 38.0, 1e5, 1e22, f64::MAX, f64::INFINITY];
        let spread = (0..160).map(|k| 1e-5 * 1.1093f64.powi(k));
        let turns = (1..20).map(|k| f64::from(k * k * k) * std::f64::consts::FRAC_PI_2);
        let positive = special.into_iter().chain(edges).chain(spread).chain(turns);
        positive.flat_map(|x| [x, -x]).chain([f64::NAN]).collect()
    }

    #[test]
    fn every_vector_form_agrees_with_its_scalar_form() {
        let a = values();
        let c: Vec<f64> = a.iter().rev().copied().collect();
        let mut out = vec![0.0; a.len()];
        for &op in Op::ALL {
            for &other in &a {
                let pair = matches!(op, Op::ProbitPair | Op::LogPair);
                let b: Vec<f64> = a.iter().map(|p| if pair { 1.0 - p } else { other }).collect();
                apply(op, &mut out, &a, &b, &c);
                let tolerance = if matches!(op, Op::Pow | Op::Phi) { 4e-13 } else { 2e-15 };
                for (i, &got) in out.iter().enumerate() {
                    let want = op.scalar(a[i], b[i], c[i]);
                    let close =
                        want.is_finite() && (got - want).abs() <= tolerance * want.abs() + 1e-320;
                    let same = got == want || (got.is_nan() && want.is_nan());
                    assert!(same || close, "{op:?}({}, {}): {got} is not {want}", a[i], b[i]);
                }
            }
        }
    }

    #[test]
    fn whole_powers_and_logarithms_are_exact() {
        let mut out = [0.0; 3];
        apply(Op::Pow, &mut out, &[2.0, 10.0, 81.0], &[3.0, 5.0, 0.25], &[0.0; 3]);
        assert_eq!(out, [8.0, 1e5, 3.0]);
        apply(Op::Log10, &mut out, &[1e3, 1e6, 1.0], &[0.0; 3], &[0.0; 3]);
        assert_eq!(out, [3.0, 6.0, 0.0]);
    }
}
