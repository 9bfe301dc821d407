//! Interval arithmetic for every operation of the graph.
//!
//! An enclosure holds the exact result and the one that the kernels compute, for all arguments in
//! the given intervals: ends are moved outward by more than the known error of each function.
//! As in the kernels, a result that underflows to zero counts as zero.

use crate::tape::{Op, Table};
use std::f64::consts::{FRAC_PI_2, PI, TAU};

const INF: f64 = f64::INFINITY;
/// One rounding; the elementary functions; and `pow`, `phi` and `probit`.
const ROUNDING: f64 = 2.0 * f64::EPSILON;
const ELEMENTARY: f64 = 1e-14;
const COMPOSITE: f64 = 1e-12;

/// The numbers from `lo` to `hi` (none if `lo > hi`), and NaN if `nan` is set.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub lo: f64,
    pub hi: f64,
    pub nan: bool,
}

pub const UNKNOWN: Interval = Interval { lo: -INF, hi: INF, nan: true };
const NOTHING: Interval = Interval { lo: INF, hi: -INF, nan: false };
const ANY_NUMBER: Interval = Interval { lo: -INF, hi: INF, nan: false };

/// Below x by its relative error, without changing sign.
#[inline]
fn below(x: f64, error: f64) -> f64 {
    if x > 0.0 {
        (x.min(f64::MAX) * (1.0 - error) - 1e-300).max(0.0)
    } else if x < 0.0 {
        x * (1.0 + error) - 1e-300
    } else {
        x
    }
}

/// A number at or below the exact sum. Exact sums stay, so ties between whole numbers are decided.
#[inline]
fn sum_below(a: f64, b: f64) -> f64 {
    let sum = a + b;
    if sum.is_nan() {
        -INF
    } else if (sum - a == b && sum - b == a) || a.is_infinite() || b.is_infinite() {
        sum
    } else {
        sum.next_down()
    }
}

impl Interval {
    pub fn new(lo: f64, hi: f64) -> Self {
        Self { lo, hi, nan: false }
    }

    pub fn point(x: f64) -> Self {
        if x.is_nan() { NOTHING.or_nan(true) } else { Self::new(x, x) }
    }

    pub fn is_empty(self) -> bool {
        self.lo > self.hi
    }

    fn holds(self, x: f64) -> bool {
        self.lo <= x && x <= self.hi
    }

    fn unbounded(self) -> bool {
        self.lo == -INF || self.hi == INF
    }

    /// Itself, if it holds finite numbers and nothing else.
    pub fn finite(self) -> Option<Self> {
        (self.lo.is_finite() && self.hi.is_finite() && !self.nan).then_some(self)
    }

    fn or_nan(self, nan: bool) -> Self {
        Self { nan: self.nan || nan, ..self }
    }

    fn hull(self, other: Self) -> Self {
        Self { lo: self.lo.min(other.lo), hi: self.hi.max(other.hi), nan: self.nan || other.nan }
    }

    fn widened(self, error: f64) -> Self {
        Self { lo: below(self.lo, error), hi: -below(-self.hi, error), ..self }
    }

    fn clamped(self, lo: f64, hi: f64) -> Self {
        Self { lo: self.lo.clamp(lo, hi), hi: self.hi.clamp(lo, hi), ..self }
    }

    fn negated(self) -> Self {
        Self { lo: -self.hi, hi: -self.lo, ..self }
    }

    fn magnitude(self) -> Self {
        Self::new(self.lo.max(-self.hi).max(0.0), self.hi.max(-self.lo))
    }

    /// The image under a function that is monotone on its domain, and NaN outside it.
    fn monotone(self, domain: (f64, f64), error: f64, f: impl Fn(f64) -> f64) -> Self {
        let (lo, hi) = (self.lo.max(domain.0), self.hi.min(domain.1));
        let image = if lo > hi { NOTHING } else { Self::spanning([f(lo), f(hi)]).widened(error) };
        image.or_nan(self.lo < domain.0 || self.hi > domain.1)
    }

    /// NaNs among the values are passed over.
    fn spanning<const N: usize>(values: [f64; N]) -> Self {
        Self::new(values.into_iter().fold(INF, f64::min), values.into_iter().fold(-INF, f64::max))
    }

    /// The image under a function that is monotone in each argument.
    fn corners(self, other: Self, f: impl Fn(f64, f64) -> f64) -> Self {
        Self::spanning([
            f(self.lo, other.lo),
            f(self.lo, other.hi),
            f(self.hi, other.lo),
            f(self.hi, other.hi),
        ])
    }

    /// Whether the interval may hold `phase` plus a multiple of `period`.
    fn meets(self, phase: f64, period: f64) -> bool {
        let slack = 1e-14 * (1.0 + self.magnitude().hi);
        self.unbounded()
            || ((self.lo - phase) / period - slack).ceil() <= (self.hi - phase) / period + slack
    }

    /// Of sine or cosine, which is 1 at `crest`.
    fn wave(self, crest: f64, f: impl Fn(f64) -> f64) -> Self {
        let ends = Self::spanning([f(self.lo), f(self.hi)]).widened(ELEMENTARY);
        let lo = if self.meets(crest + PI, TAU) { -1.0 } else { ends.lo - 1e-25 };
        let hi = if self.meets(crest, TAU) { 1.0 } else { ends.hi + 1e-25 };
        Self::new(lo, hi).clamped(-1.0, 1.0).or_nan(self.unbounded())
    }

    fn truth(surely: bool, possibly: bool) -> Self {
        Self::new(f64::from(surely), f64::from(possibly))
    }

    pub fn plus(self, other: Self) -> Self {
        let clash = (self.hi == INF && other.lo == -INF) || (self.lo == -INF && other.hi == INF);
        Self::new(sum_below(self.lo, other.lo), -sum_below(-self.hi, -other.hi)).or_nan(clash)
    }

    pub fn minus(self, other: Self) -> Self {
        self.plus(other.negated())
    }

    pub fn times(self, other: Self) -> Self {
        let clash =
            (self.holds(0.0) && other.unbounded()) || (other.holds(0.0) && self.unbounded());
        let product = self.corners(other, |a, b| if a == 0.0 || b == 0.0 { 0.0 } else { a * b });
        let exact = product.lo == product.hi && self.lo.mul_add(other.lo, -product.lo) == 0.0;
        if exact { product } else { product.widened(ROUNDING) }.or_nan(clash)
    }

    pub fn over(self, other: Self) -> Self {
        // Zero has either sign, so even a divisor that only ends at zero allows any quotient.
        if other.holds(0.0) || (self.unbounded() && other.unbounded()) {
            return ANY_NUMBER.or_nan(
                (self.holds(0.0) && other.holds(0.0)) || (self.unbounded() && other.unbounded()),
            );
        }
        self.corners(other, |a, b| a / b).widened(ROUNDING)
    }

    fn power(self, exponent: Self) -> Self {
        let k = exponent.lo;
        if k == exponent.hi && k.fract() == 0.0 {
            let base = if k % 2.0 == 0.0 { self.magnitude() } else { self };
            if k < 0.0 && k % 2.0 != 0.0 && self.holds(0.0) {
                return ANY_NUMBER;
            }
            let raise =
                |x: f64| if k.abs() <= 32.0 && k > 0.0 { x.powi(k as i32) } else { x.powf(k) };
            let image = base.monotone((-INF, INF), COMPOSITE, raise);
            // The kernel inverts a product, which overflows a little before the true power does.
            let edge = |x: f64| if k < 0.0 && x.abs() > 1e300 { INF.copysign(x) } else { x };
            return image
                .hull(Self::new(edge(image.lo).min(image.lo), edge(image.hi).max(image.hi)));
        }
        if k == exponent.hi && k.is_finite() && self.lo > -INF {
            return self.monotone((0.0, INF), COMPOSITE, |x| x.abs().powf(k));
        }
        if self.lo > 0.0 || (self.lo == 0.0 && exponent.lo > 0.0) {
            return self.corners(exponent, |x, y| x.abs().powf(y)).widened(COMPOSITE);
        }
        UNKNOWN
    }

    /// Of a function that rises with p and falls with q = 1 - p, which it is given both of.
    fn paired(self, q: Self, op: Op, slack: f64) -> Self {
        let (p, q) = (self.clamped(0.0, 1.0), q.clamped(0.0, 1.0));
        let image =
            Self::new(op.scalar(p.lo, q.hi, 0.0) - slack, op.scalar(p.hi, q.lo, 0.0) + slack);
        image.widened(COMPOSITE)
    }
}

/// Encloses `op` over its arguments. Those beyond its arity are ignored.
pub fn apply(op: Op, a: Interval, b: Interval, c: Interval) -> Interval {
    let b = if op.arity() == 1 { a } else { b };
    let possibly_true = |x: Interval| !x.is_empty() && (x.lo != 0.0 || x.hi != 0.0);
    let only_if = |possible: bool, x: Interval| if possible { x } else { NOTHING };
    match op {
        Op::Where => {
            return only_if(possibly_true(a), b).hull(only_if(a.holds(0.0), c)).or_nan(a.nan);
        }
        Op::NanTo => return Interval { nan: false, ..a }.hull(only_if(a.nan, b)),
        Op::Jump => return if a.lo == a.hi && !a.nan { Interval::point(0.0) } else { ANY_NUMBER },
        Op::And => {
            let false_part = only_if(a.holds(0.0) || b.holds(0.0), Interval::point(0.0));
            let true_part = only_if(possibly_true(a) && possibly_true(b), Interval::point(1.0));
            let nan = (a.nan && (b.nan || possibly_true(b))) || (b.nan && possibly_true(a));
            return false_part.hull(true_part).or_nan(nan);
        }
        _ if a.is_empty() || b.is_empty() => return NOTHING.or_nan(true),
        _ => {}
    }
    let f = |x: f64| op.scalar(x, 0.0, 0.0);
    let everywhere = (-INF, INF);
    let image = match op {
        Op::Abs => a.magnitude(),
        Op::Floor | Op::Ceil | Op::Sign => Interval::new(f(a.lo), f(a.hi)),
        Op::Sqrt | Op::Log | Op::Log10 => a.monotone((0.0, INF), ELEMENTARY, f),
        Op::Log1p => a.monotone((-1.0, INF), ELEMENTARY, f),
        Op::Asin | Op::Acos => a.monotone((-1.0, 1.0), ELEMENTARY, f),
        Op::Cbrt | Op::Exp | Op::Expm1 | Op::Atan | Op::Sinh => {
            a.monotone(everywhere, ELEMENTARY, f)
        }
        Op::Tanh | Op::Erf => a.monotone(everywhere, ELEMENTARY, f).clamped(-1.0, 1.0),
        Op::Cosh => a.magnitude().monotone(everywhere, ELEMENTARY, f),
        Op::Phi => a.monotone(everywhere, COMPOSITE, f).clamped(0.0, 1.0),
        Op::Probit => a.monotone((0.0, 1.0), COMPOSITE, f),
        Op::Sin => a.wave(FRAC_PI_2, f),
        Op::Cos => a.wave(0.0, f),
        Op::Tan if a.meets(FRAC_PI_2, PI) => ANY_NUMBER.or_nan(a.unbounded()),
        Op::Tan => a.monotone(everywhere, ELEMENTARY, f),
        Op::Add => a.plus(b),
        Op::Sub => a.minus(b),
        Op::Mul => a.times(b),
        Op::Div => a.over(b),
        Op::Pow => a.power(b),
        Op::Min => Interval::new(a.lo.min(b.lo), a.hi.min(b.hi)),
        Op::Max => Interval::new(a.lo.max(b.lo), a.hi.max(b.hi)),
        Op::Hypot => a.magnitude().corners(b.magnitude(), f64::hypot).widened(ELEMENTARY),
        Op::Atan2 if a.holds(0.0) && b.lo <= 0.0 => Interval::new(-PI, PI).widened(ELEMENTARY),
        Op::Atan2 => a.corners(b, f64::atan2).widened(ELEMENTARY),
        Op::Lt => Interval::truth(a.hi < b.lo, a.lo < b.hi),
        Op::Le => Interval::truth(a.hi <= b.lo, a.lo <= b.hi),
        Op::Eq => Interval::truth(a.lo == b.hi && a.hi == b.lo, a.lo <= b.hi && b.lo <= a.hi),
        Op::ProbitPair => a.paired(b, op, COMPOSITE),
        Op::LogPair => a.paired(b, op, 0.0),
        Op::Where | Op::NanTo | Op::Jump | Op::And => unreachable!("handled above"),
    };
    image.or_nan(a.nan || b.nan)
}

/// Encloses a quantile function. Where its table is not trusted, only the support is known.
pub fn look_up(table: &Table, z: Interval) -> Interval {
    if z.is_empty() {
        return z;
    }
    let (first, last) = table.trusted;
    let (lo, hi) = (table.value(z.lo.min(last)), table.value(z.hi.max(first)));
    let lo = if z.lo < first { -INF } else { lo - table.error(lo) };
    let hi = if z.hi > last { INF } else { hi + table.error(hi) };
    Interval { lo, hi, nan: z.nan }.clamped(table.support.0, table.support.1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tape::kernels;

    #[test]
    fn every_operation_encloses_its_kernel_on_special_values() {
        let positive = [0.0, 1e-200, 0.3, 1.0, FRAC_PI_2, 2.0, 3.0, PI, 7.5, 800.0, 1e200, INF];
        let mut values: Vec<f64> = positive.iter().flat_map(|&x| [-x, x]).collect();
        values.sort_by(f64::total_cmp);
        let spans: Vec<&[f64]> =
            [1, 2, 5, 14].iter().flat_map(|&len| values.windows(len)).collect();
        let around = |span: &[f64]| Interval::new(span[0], span[span.len() - 1]);
        for &op in Op::ALL.iter().filter(|op| !matches!(op, Op::ProbitPair | Op::LogPair)) {
            for (xs, ys) in spans.iter().flat_map(|xs| spans.iter().map(move |ys| (xs, ys))) {
                let image = apply(op, around(xs), around(ys), Interval::point(9.0));
                for &y in *ys {
                    let mut out = vec![0.0; xs.len()];
                    kernels::apply(op, &mut out, xs, &vec![y; xs.len()], &vec![9.0; xs.len()]);
                    let inside = |&x: &f64| if x.is_nan() { image.nan } else { image.holds(x) };
                    assert!(
                        out.iter().all(inside),
                        "{op:?}({xs:?}, {y}) = {out:?}, not in {image:?}"
                    );
                }
            }
        }
    }
}
