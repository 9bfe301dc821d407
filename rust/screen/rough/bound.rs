//! What is proven of a rough value wherever it is a number, and how that passes through operations.

use crate::bounds::interval::{Interval, UNKNOWN, apply};
use crate::math::rough::ERROR;
use crate::tape::Op;

/// One rounding in single precision, with room for those of the tape and of these formulas.
pub const ROUNDING: f64 = 6.1e-8;
/// Single precision holds these sizes in full, and their products do not overflow unnoticed.
const SMALLEST: f64 = 1e-30;
const LARGEST: f64 = 1e30;
/// A relative error must be below this for the first-order formulas, which have a tenth to spare.
pub const SMALL: f64 = 0.04;

#[derive(Clone, Copy, Debug)]
pub struct Bound {
    /// Holds the tape's value x, whose size is at least `least`.
    pub range: Interval,
    pub least: f64,
    /// The rough value is off by at most `abs`, and by at most `rel` times the size of x.
    pub abs: f64,
    pub rel: f64,
    /// Whether both are the same whole number.
    pub whole: bool,
}

impl Bound {
    /// `None` stands for a value of which nothing is proven, and which must be NaN.
    pub fn new(range: Interval, least: f64, abs: f64, rel: f64) -> Option<Self> {
        let range = range.finite().filter(|range| !range.is_empty())?;
        let (most, least) = (range.hi.max(-range.lo), least.max(range.lo).max(-range.hi).max(0.0));
        let rel = if least < SMALLEST || rel.is_nan() { f64::INFINITY } else { rel };
        let abs = abs.min(rel * most) + 1e-36;
        let rel = rel.min(abs / least);
        (most + abs < LARGEST).then_some(Self { range, least, abs, rel, whole: false })
    }

    pub fn constant(x: f64) -> Option<Self> {
        let error = (f64::from(x as f32) - x).abs();
        Some(Self::new(Interval::point(x), 0.0, error, f64::INFINITY)?.whole_if(x.fract() == 0.0))
    }

    pub fn whole_if(self, whole: bool) -> Self {
        if whole && self.most() < 1e6 { Self { abs: 0.0, rel: 0.0, whole, ..self } } else { self }
    }

    pub fn truth() -> Option<Self> {
        Some(Self::new(Interval::new(0.0, 1.0), 0.0, 0.0, 0.0)?.whole_if(true))
    }

    pub fn most(self) -> f64 {
        self.range.hi.max(-self.range.lo)
    }

    /// With one more rounding of the rough value.
    fn rounded(range: Interval, least: f64, abs: f64, rel: f64) -> Option<Self> {
        let most = range.hi.max(-range.lo);
        Self::new(range, least, abs + ROUNDING * (most + abs), rel + ROUNDING * (1.0 + rel))
    }

    /// Where the rough value lies from `lo` to `hi`, and has a size of at least `least`.
    pub fn guarded(self, lo: f64, hi: f64, least: f64) -> Option<Self> {
        let outward = |end: f64, side: f64| {
            let by_share =
                if self.rel < SMALL { 1.1 * self.rel * end.abs() } else { f64::INFINITY };
            end + side * (self.abs.min(by_share) + 2.0 * ROUNDING * end.abs())
        };
        let range = Interval::new(
            self.range.lo.max(outward(lo, -1.0)),
            self.range.hi.min(outward(hi, 1.0)),
        );
        Some(
            Self::new(range, self.least.max(outward(least, -1.0)), self.abs, self.rel)?
                .whole_if(self.whole),
        )
    }

    fn same_sign(self, other: Self) -> bool {
        let (a, b) = (self.range, other.range);
        (a.lo >= 0.0 && b.lo >= 0.0) || (a.hi <= 0.0 && b.hi <= 0.0)
    }

    pub fn plus(self, other: Self) -> Option<Self> {
        let rel = if self.same_sign(other) { self.rel.max(other.rel) } else { f64::INFINITY };
        let sum = Self::rounded(self.range.plus(other.range), 0.0, self.abs + other.abs, rel)?;
        Some(sum.whole_if(self.whole && other.whole))
    }

    pub fn times(self, other: Self) -> Option<Self> {
        self.product(other, self.range.times(other.range))
    }

    /// `range` holds the product, and may know more than the factors' ranges show.
    pub fn product(self, other: Self, range: Interval) -> Option<Self> {
        let abs = self.abs * other.most() + other.abs * (self.most() + self.abs);
        let rel = (1.0 + self.rel) * (1.0 + other.rel) - 1.0;
        let product = Self::rounded(range, 0.999 * self.least * other.least, abs, rel)?;
        Some(product.whole_if(self.whole && other.whole))
    }

    pub fn over(self, other: Self) -> Option<Self> {
        (other.rel < SMALL && other.least > SMALLEST).then_some(())?;
        let (largest, smallest) = (1.001 / other.least, 0.999 / other.most());
        let lo = if other.range.lo > 0.0 { smallest } else { -largest };
        let hi = if other.range.hi < 0.0 { -smallest } else { largest };
        self.times(Self::new(Interval::new(lo, hi), smallest, f64::INFINITY, 1.1 * other.rel)?)
    }

    /// One of two values, or the smaller or the larger of them, as `range` has it.
    pub fn either(self, other: Self, range: Interval) -> Option<Self> {
        let rel = if self.same_sign(other) { self.rel.max(other.rel) } else { f64::INFINITY };
        let bound = Self::new(range, self.least.min(other.least), self.abs.max(other.abs), rel)?;
        Some(bound.whole_if(self.whole && other.whole))
    }

    /// A function of one value.
    pub fn through(self, op: Op) -> Option<Self> {
        let (range, none) = (apply(op, self.range, UNKNOWN, UNKNOWN), f64::INFINITY);
        let (reach, size) = (self.most() + self.abs, range.hi.max(-range.lo));
        let positive = self.range.lo > SMALLEST && self.rel < SMALL;
        match op {
            Op::Abs => Some(Self { range, ..self }),
            Op::Sqrt if positive => {
                Self::rounded(range, 0.0, 0.55 * self.abs / self.least.sqrt(), 0.55 * self.rel)
            }
            Op::Log if positive => {
                Self::new(range, 0.0, 1.1 * self.rel + ERROR * (1.0 + size), none)
            }
            Op::Exp if reach < 80.0 && self.abs < SMALL => {
                Self::new(range, 0.0, none, 1.1 * (self.abs + ERROR * (1.0 + reach)))
            }
            Op::Sin if reach < 1000.0 => {
                Self::new(range, 0.0, self.abs + ERROR * (1.0 + reach), none)
            }
            _ => {
                let slope = match op {
                    Op::Atan | Op::Tanh | Op::Erf | Op::Phi => 1.13,
                    Op::Sinh | Op::Cosh | Op::Expm1 => reach.exp(),
                    Op::Tan if reach < 1.55 => reach.cos().powi(-2),
                    Op::Asin | Op::Acos if reach < 0.999 => (1.0 - reach * reach).powf(-0.5),
                    Op::Log1p if self.range.lo - self.abs > -0.999 => {
                        1.0 / (1.0 + self.range.lo - self.abs)
                    }
                    Op::Cbrt if self.rel < SMALL => 0.4 * self.least.powf(-2.0 / 3.0),
                    _ => return None,
                };
                Self::rounded(range, 0.0, slope * self.abs, none)
            }
        }
    }
}
