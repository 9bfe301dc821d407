//! A quantile function x(z) without a closed form, as piecewise polynomials in the normal score z.
//! Pieces of one coefficient make the steps of a discrete distribution.

const GUIDE_CELLS: usize = 2048;
const GUIDE_REACH: f64 = 8.0;

pub struct Table {
    /// Piece i covers (edges[i], edges[i + 1]]. Beyond the ends the value is held.
    edges: Vec<f64>,
    /// `order` coefficients a piece, constant term first, in a coordinate that runs from -1 to 1.
    coefficients: Vec<f64>,
    order: usize,
    /// For each cell of an even grid, how many inner edges lie in the cells before it.
    guide: Vec<usize>,
    pub support: (f64, f64),
    /// The range of z in which the pieces are good to 1e-9.
    pub trusted: (f64, f64),
}

fn cell(z: f64) -> usize {
    (((z + GUIDE_REACH) * (0.5 * GUIDE_CELLS as f64 / GUIDE_REACH)) as usize).min(GUIDE_CELLS - 1)
}

impl Table {
    pub fn new(
        edges: Vec<f64>,
        coefficients: Vec<f64>,
        support: (f64, f64),
        trusted: (f64, f64),
    ) -> Result<Self, String> {
        let pieces = edges.len().saturating_sub(1);
        let filled =
            pieces > 0 && !coefficients.is_empty() && coefficients.len().is_multiple_of(pieces);
        if !filled || !(support.0..=f64::INFINITY).contains(&support.1) || !edges.is_sorted() {
            return Err("a table needs ordered edges and ends, and pieces of one length".into());
        }
        let inner = &edges[1..pieces];
        let guide = (0..=GUIDE_CELLS).map(|k| inner.partition_point(|&e| cell(e) < k)).collect();
        Ok(Self {
            order: coefficients.len() / pieces,
            edges,
            coefficients,
            guide,
            support,
            trusted,
        })
    }

    /// The coefficients of the piece that holds z, its coordinate there, and the piece's half-width.
    #[inline(always)]
    fn locate(&self, z: f64) -> (&[f64], f64, f64) {
        let (first, last) = (self.guide[cell(z)], self.guide[cell(z) + 1]);
        let piece = first + self.edges[1 + first..1 + last].partition_point(|&e| e < z);
        let (low, high) = (self.edges[piece], self.edges[piece + 1]);
        let half = 0.5 * (high - low);
        let t = ((z - low) / half - 1.0).clamp(-1.0, 1.0);
        (&self.coefficients[piece * self.order..][..self.order], t, half)
    }

    #[inline(always)]
    pub fn value(&self, z: f64) -> f64 {
        if z.is_nan() {
            return z;
        }
        let (coefficients, t, _) = self.locate(z);
        let x = coefficients.iter().rev().copied().reduce(|sum, c| sum * t + c).unwrap_or(f64::NAN);
        x.max(self.support.0).min(self.support.1)
    }

    /// A bound on the error of a trusted value: relative, except where the values pass through zero.
    pub fn error(&self, x: f64) -> f64 {
        let through_zero = self.support.0 < 0.0 && self.support.1 > 0.0;
        let floor =
            if through_zero { 1e-11 * (self.value(1.0) - self.value(-1.0)) } else { 1e-298 };
        if self.order == 1 { 0.0 } else { 2e-9 * x.abs() + floor }
    }

    /// dx/dz.
    pub fn slope(&self, z: f64) -> f64 {
        if self.order == 1 {
            return 0.0;
        }
        let (coefficients, t, half) = self.locate(z);
        let terms = coefficients.iter().enumerate().skip(1).rev();
        terms.fold(0.0, |sum, (k, c)| sum * t + k as f64 * c) / half
    }
}
