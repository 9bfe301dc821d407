//! A density of any shape for one normal score. It is that of a standard normal value `u` under a
//! rising map, which is linear between the values of `u` that go to evenly spaced scores.

/// Those scores run from minus this to this. Beyond them the map has a slope of one.
const REACH: f64 = 9.0;

pub struct Tilt {
    knots: Vec<f64>,
    per_unit: f64,
    /// For the lower tail, each bin and the upper tail: `u = offset + slope * t`, and ln(slope).
    pieces: Vec<[f64; 3]>,
    /// For evenly spaced values of `u`, the number of knots below. A search starts there.
    guide: Vec<usize>,
}

const GUIDES: usize = 1024;
const GUIDES_PER_UNIT: f64 = GUIDES as f64 / (2.0 * REACH);

impl Tilt {
    /// None unless the knots rise.
    pub fn new(knots: Vec<f64>) -> Option<Self> {
        let rises = knots.windows(2).all(|pair| pair[0] < pair[1]);
        if knots.len() < 2 || !rises || !knots.iter().all(|u| u.is_finite()) {
            return None;
        }
        let bins = knots.len() - 1;
        let per_unit = bins as f64 / (2.0 * REACH);
        let mut pieces = vec![[knots[0] + REACH, 1.0, 0.0]];
        pieces.extend(knots.windows(2).enumerate().map(|(k, pair)| {
            let slope = (pair[1] - pair[0]) * per_unit;
            [pair[0] - slope * (k as f64 / per_unit - REACH), slope, slope.ln()]
        }));
        pieces.push([knots[bins] - REACH, 1.0, 0.0]);
        let below = |k: usize| knots.partition_point(|&u| u < k as f64 / GUIDES_PER_UNIT - REACH);
        let guide = (0..GUIDES).map(|k| if k == 0 { 0 } else { below(k) }).collect();
        Some(Self { knots, per_unit, pieces, guide })
    }

    /// The score that a standard normal value goes to.
    pub fn place(&self, u: f64) -> f64 {
        let mut piece = self.guide[(((u + REACH) * GUIDES_PER_UNIT) as usize).min(GUIDES - 1)];
        while self.knots.get(piece).is_some_and(|&knot| knot < u) {
            piece += 1;
        }
        let [offset, slope, _] = self.pieces[piece];
        (u - offset) / slope
    }

    /// ln(density / phi) at a score.
    #[inline(always)]
    pub fn log_ratio(&self, t: f64) -> f64 {
        let piece = (((t + REACH) * self.per_unit + 1.0) as u32 as usize).min(self.knots.len());
        let [offset, slope, log_slope] = self.pieces[piece];
        let u = offset + slope * t;
        0.5 * (t - u) * (t + u) + log_slope
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_linear_map_gives_a_normal_density() {
        let tilt = Tilt::new((0..=18).map(|k| (f64::from(k - 9) - 1.0) / 2.0).collect()).unwrap();
        for u in [-4.9, -1.0, 0.0, 0.3, 3.9] {
            let t = tilt.place(u);
            assert!((t - (1.0 + 2.0 * u)).abs() < 1e-12);
            assert!((tilt.log_ratio(t) - (0.5 * (t * t - u * u) - 2f64.ln())).abs() < 1e-12);
        }
        assert_eq!((tilt.place(-20.0), tilt.place(20.0)), (-24.0, 25.0));
        assert!(Tilt::new(vec![0.0, 0.0]).is_none());
    }
}
