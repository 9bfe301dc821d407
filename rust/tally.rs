//! Sums over points that can be merged by adding them. Counts are exact up to 2^53.

use crate::simd::vectorized;

/// Of a count: failures, NaNs, 0, 0. Of a sum: the totals of y, y^2, y^3 and y^4.
pub type Tally = [f64; 4];

vectorized! {
    /// Counts failures and NaNs, and tells whether there was a NaN.
    pub fn count(tally: &mut Tally, margins: &[f64]) -> bool {
        let safe: u64 = margins.iter().map(|&g| u64::from(g > 0.0)).sum();
        if safe == margins.len() as u64 {
            return false;
        }
        let nans: u64 = margins.iter().map(|g| u64::from(g.is_nan())).sum();
        tally[0] += (margins.len() as u64 - safe - nans) as f64;
        tally[1] += nans as f64;
        nans > 0
    }
}

vectorized! {
    /// Adds each point's failure to its own total, and returns how many failed.
    pub fn count_each(totals: &mut [f64], margins: &[f64]) -> f64 {
        let mut failures = 0u64;
        for (total, &g) in totals.iter_mut().zip(margins) {
            *total += if g <= 0.0 { 1.0 } else { 0.0 };
            failures += u64::from(g <= 0.0);
        }
        failures as f64
    }
}

vectorized! {
    /// The lanes from the first failure to the last, starting at a multiple of eight.
    pub fn failed_span(margins: &[f64]) -> Option<std::ops::Range<usize>> {
        if margins.iter().map(|&g| u64::from(g <= 0.0)).sum::<u64>() == 0 {
            return None;
        }
        let first = margins.iter().position(|&g| g <= 0.0)?;
        Some(first / 8 * 8..margins.iter().rposition(|&g| g <= 0.0)? + 1)
    }
}

vectorized! {
    /// Eight running sums, whatever the vector width, so that every processor adds in one order.
    pub fn sum_powers(tally: &mut Tally, values: &[f64]) {
        let (groups, rest) = values.as_chunks::<8>();
        let mut last = [0.0; 8];
        last[..rest.len()].copy_from_slice(rest);
        macro_rules! total {
            ($k:literal, |$y:ident| $term:expr) => {
                let mut lanes = [0.0; 8];
                for group in groups {
                    for (lane, &$y) in lanes.iter_mut().zip(group) {
                        *lane += $term;
                    }
                }
                for (lane, &$y) in lanes.iter_mut().zip(&last) {
                    *lane += $term;
                }
                // Keeps the final reduction from deciding the layout of the loop above.
                tally[$k] += std::hint::black_box(lanes).iter().sum::<f64>();
            };
        }
        total!(0, |y| y);
        total!(1, |y| y * y);
        total!(2, |y| y * y * y);
        total!(3, |y| (y * y) * (y * y));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ties_fail_and_nans_are_counted_apart() {
        let mut tally = [4294967295.0, 0.0, 0.0, 0.0];
        assert!(count(&mut tally, &[1.0, 0.0, -0.0, f64::NEG_INFINITY, f64::NAN, f64::INFINITY]));
        assert_eq!(tally, [4294967298.0, 1.0, 0.0, 0.0]);
    }

    #[test]
    fn powers_include_the_ragged_end() {
        let mut tally = [0.0; 4];
        sum_powers(&mut tally, &(1..=10).map(f64::from).collect::<Vec<_>>());
        assert_eq!(tally, [55.0, 385.0, 3025.0, 25333.0]);
    }
}
