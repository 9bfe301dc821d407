//! Run-time choice of vector instructions, and the crate's only `unsafe`.
//!
//! Kernels are plain loops over slices. `vectorized!` compiles each once per instruction set and
//! calls the widest that the processor has, so one wheel serves every machine.

pub mod pieces;
pub mod scores;

use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Level {
    Baseline,
    Avx2,
    Avx512,
}

/// Whether `mul_add` is one instruction without asking for it. Elsewhere it is a slow library call.
pub const BASELINE_FMA: bool = cfg!(any(target_arch = "aarch64", target_feature = "fma"));

fn detected() -> Level {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        if has!("avx2") && has!("fma") {
            let wide = has!("avx512f") && has!("avx512dq") && has!("avx512vl") && has!("avx512bw");
            return if wide { Level::Avx512 } else { Level::Avx2 };
        }
    }
    Level::Baseline
}

/// The instruction set in use. `PFAIL_SIMD=avx2` or `baseline` lowers it; nothing can raise it.
pub fn level() -> Level {
    static LEVEL: LazyLock<Level> =
        LazyLock::new(|| match std::env::var("PFAIL_SIMD").as_deref() {
            Ok("baseline") => Level::Baseline,
            Ok("avx2") if detected() > Level::Avx2 => Level::Avx2,
            _ => detected(),
        });
    *LEVEL
}

/// `a * b + c`, fused where that is fast.
#[inline(always)]
pub fn madd<const FMA: bool>(a: f64, b: f64, c: f64) -> f64 {
    if FMA { a.mul_add(b, c) } else { a * b + c }
}

/// Defines a function that dispatches on `level()`. Its body may use the constant `FMA`, and all
/// that the body calls in its loops must be `#[inline(always)]`.
macro_rules! vectorized {
    ($(#[$doc:meta])* $vis:vis fn $name:ident($($arg:ident: $ty:ty),* $(,)?) $(-> $ret:ty)? $body:block) => {
        $(#[$doc])*
        #[allow(unsafe_code)]
        $vis fn $name($($arg: $ty),*) $(-> $ret)? {
            #[inline(always)]
            fn body<const FMA: bool>($($arg: $ty),*) $(-> $ret)? $body

            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx2,fma,avx512f,avx512dq,avx512vl,avx512bw")]
                fn avx512($($arg: $ty),*) $(-> $ret)? { body::<true>($($arg),*) }

                #[target_feature(enable = "avx2,fma")]
                fn avx2($($arg: $ty),*) $(-> $ret)? { body::<true>($($arg),*) }

                // SAFETY: `level` returns a set only when the processor reports all its features.
                match $crate::simd::level() {
                    $crate::simd::Level::Avx512 => return unsafe { avx512($($arg),*) },
                    $crate::simd::Level::Avx2 => return unsafe { avx2($($arg),*) },
                    $crate::simd::Level::Baseline => {}
                }
            }
            body::<{ $crate::simd::BASELINE_FMA }>($($arg),*)
        }
    };
}
pub(crate) use vectorized;
