//! The operations of the graph and what each means for single numbers.
//!
//! NaN passes through comparisons, `min`, `max` and the condition of `where`, so that an undefined
//! margin can never look safe.

use crate::math::normal::{phi, probit};

macro_rules! operations {
    ($($arity:literal: $($(#[$doc:meta])* $op:ident $name:literal)*;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Op { $($($(#[$doc])* $op,)*)* }

        impl Op {
            pub const ALL: &[Op] = &[$($(Op::$op,)*)*];

            pub fn named(name: &str) -> Option<Op> {
                match name { $($($name => Some(Op::$op),)*)* _ => None }
            }

            pub fn arity(self) -> usize {
                match self { $($(Op::$op)|* => $arity,)* }
            }
        }
    };
}

operations! {
    1: Abs "abs" Sqrt "sqrt" Cbrt "cbrt" Exp "exp" Expm1 "expm1" Log "log"
       Log10 "log10" Log1p "log1p" Sin "sin" Cos "cos" Tan "tan" Asin "asin" Acos "acos"
       Atan "atan" Sinh "sinh" Cosh "cosh" Tanh "tanh" Erf "erf" Floor "floor" Ceil "ceil"
       Sign "sign" Probit "probit" Phi "phi"
       /// The slope of a step function, given its value: 0 at a point, unknown across a step.
       Jump "jump";
    2: Add "add" Sub "sub" Mul "mul" Div "div" Pow "pow" Min "min" Max "max" Atan2 "atan2"
       Hypot "hypot" Lt "lt" Le "le" Eq "eq"
       /// Logical and, false as soon as one side is, even if the other is NaN.
       And "and"
       /// The first argument, or the second where the first is NaN.
       NanTo "nan_to"
       /// The probit of p, given p and 1 - p, accurate in both tails.
       ProbitPair "probit_pair"
       /// ln p likewise.
       LogPair "log_pair";
    3: Where "where";
}

#[inline(always)]
fn truth(holds: bool, a: f64, b: f64) -> f64 {
    if a.is_nan() | b.is_nan() {
        f64::NAN
    } else if holds {
        1.0
    } else {
        0.0
    }
}

impl Op {
    /// The scalar form. Arguments beyond the arity are ignored.
    #[inline(always)]
    pub fn scalar(self, a: f64, b: f64, c: f64) -> f64 {
        match self {
            Op::Abs => a.abs(),
            Op::Sqrt => a.sqrt(),
            Op::Cbrt => a.cbrt(),
            Op::Exp => a.exp(),
            Op::Expm1 => a.exp_m1(),
            Op::Log => a.ln(),
            Op::Log10 => a.log10(),
            Op::Log1p => a.ln_1p(),
            Op::Sin => a.sin(),
            Op::Cos => a.cos(),
            Op::Tan => a.tan(),
            Op::Asin => a.asin(),
            Op::Acos => a.acos(),
            Op::Atan => a.atan(),
            Op::Sinh => a.sinh(),
            Op::Cosh => a.cosh(),
            Op::Tanh => a.tanh(),
            Op::Erf => libm::erf(a),
            Op::Floor => a.floor(),
            Op::Ceil => a.ceil(),
            Op::Sign => truth(a > 0.0, a, a) - truth(a < 0.0, a, a),
            Op::Probit => probit(a),
            Op::Phi => phi(a),
            Op::Jump => 0.0,
            Op::Add => a + b,
            Op::Sub => a - b,
            Op::Mul => a * b,
            Op::Div => a / b,
            // IEEE makes NaN^0 and 1^NaN equal to 1, which would hide the NaN.
            Op::Pow => {
                if a.is_nan() | b.is_nan() {
                    f64::NAN
                } else {
                    a.powf(b)
                }
            }
            Op::Min => {
                if (a < b) | a.is_nan() {
                    a
                } else {
                    b
                }
            }
            Op::Max => {
                if (a > b) | a.is_nan() {
                    a
                } else {
                    b
                }
            }
            Op::Atan2 => a.atan2(b),
            Op::Hypot => {
                if a.is_nan() | b.is_nan() {
                    f64::NAN
                } else {
                    a.hypot(b)
                }
            }
            Op::Lt => truth(a < b, a, b),
            Op::Le => truth(a <= b, a, b),
            Op::Eq => truth(a == b, a, b),
            Op::And => {
                if (a == 0.0) | (b == 0.0) {
                    0.0
                } else {
                    truth(true, a, b)
                }
            }
            Op::NanTo => {
                if a.is_nan() {
                    b
                } else {
                    a
                }
            }
            Op::ProbitPair => {
                if a <= b {
                    probit(a)
                } else {
                    -probit(b)
                }
            }
            Op::LogPair => {
                if a <= b {
                    a.ln()
                } else {
                    (-b).ln_1p()
                }
            }
            Op::Where => {
                if a.is_nan() {
                    a
                } else if a != 0.0 {
                    b
                } else {
                    c
                }
            }
        }
    }
}

impl Op {
    /// The derivatives of y = op(a, b). Those of the rarer functions are central differences.
    pub fn partials(self, a: f64, b: f64, y: f64) -> [f64; 2] {
        let density = |z: f64| (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt();
        match self {
            Op::Add => [1.0, 1.0],
            Op::Sub => [1.0, -1.0],
            Op::Mul => [b, a],
            Op::Div => [1.0 / b, -y / b],
            Op::Pow => [b * a.powf(b - 1.0), y * a.ln()],
            Op::Exp => [y, 0.0],
            Op::Sqrt => [0.5 / y, 0.0],
            Op::Log | Op::LogPair => [1.0 / a, 0.0],
            Op::Log10 => [std::f64::consts::LOG10_E / a, 0.0],
            Op::Phi => [density(a), 0.0],
            Op::Probit | Op::ProbitPair => [1.0 / density(y), 0.0],
            Op::NanTo => [if a.is_nan() { 0.0 } else { 1.0 }, 0.0],
            Op::Floor | Op::Ceil | Op::Sign | Op::Eq | Op::And | Op::Jump => [0.0, 0.0],
            _ => {
                let step = 1e-6 * (a.abs() + b.abs()).max(1e-3);
                let at = |da: f64, db: f64| self.scalar(a + da, b + db, 0.0) / (2.0 * step);
                [at(step, 0.0) - at(-step, 0.0), at(0.0, step) - at(0.0, -step)]
            }
        }
    }
}
