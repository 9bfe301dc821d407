//! From a tape's instructions to rough steps, with a bound for every value.
//!
//! Intervals alone would soon be too wide to be of use. So a trial sample shows where each value
//! really lies, and a guard holds it there. The sample bears on speed only: the guard is the proof.

use super::bound::{Bound, ROUNDING, SMALL};
use super::kernels::{TERMS, Work};
use super::{Rough, Step};
use crate::bounds::interval::{self, Interval, UNKNOWN};
use crate::math::normal::{phi, probit};
use crate::math::rough::{LEAST_TAIL, PROBIT_ERROR};
use crate::math::{chebyshev, interpolating};
use crate::points::stream::Stream;
use crate::tape::compile::Step as Exact;
use crate::tape::{Kind, Op, Sink, Table, Tape, kernels};
use std::f64::consts::{FRAC_PI_2, LOG10_E};

const SAMPLE: usize = 128;
/// The sample's scores are this much wider than the variables' own.
const WIDER: f64 = 1.4;
/// The largest score of a tail that is not NaN, and one over its density.
const REACH: f64 = 4.02;
const STEEPEST: f64 = 8200.0;
/// A table is guarded to this score, and has no rough form with more pieces than this within it.
const TABLE_REACH: f64 = 4.5;
const MOST_PIECES: usize = 200;
const MOST_STEPS: usize = 32;
/// More registers than any one instruction needs.
const SPARE: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// A column that is drawn into this block, and is in no register yet.
    Words {
        block: usize,
        mirrored: bool,
    },
    /// A number that is in no register yet.
    Constant(f64),
    Uniform,
    Computed,
}

#[derive(Clone)]
struct Value {
    register: usize,
    origin: Origin,
    bound: Option<Bound>,
    sample: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Need {
    Size,
    NotZero,
    Positive,
}

/// Its registers are those of the tape, then spare ones that last for one instruction, then constants.
struct Planner {
    steps: Vec<Step>,
    spare: usize,
    first_constant: usize,
    constants: Vec<f32>,
}

impl Planner {
    fn emit(
        &mut self,
        work: Work,
        from: &[&Value],
        bound: Option<Bound>,
        sample: Vec<f64>,
    ) -> Value {
        let source = |k: usize| match from.get(k).or(from.first()) {
            Some(Value { origin: Origin::Words { block, .. }, .. }) => *block,
            Some(value) => value.register,
            None => self.spare + 1,
        };
        let (from, to) = (std::array::from_fn(source), self.spare);
        self.spare += 1;
        let (work, from) =
            if bound.is_some() { (work, from) } else { (Work::Undefined, [to + 1; 3]) };
        self.steps.push(Step::Compute { work, from, to });
        Value { register: to, origin: Origin::Computed, bound, sample }
    }

    fn constant(&mut self, x: f64) -> Value {
        let known = self.constants.iter().position(|c| c.to_bits() == (x as f32).to_bits());
        let number = known.unwrap_or_else(|| {
            self.constants.push(x as f32);
            self.constants.len() - 1
        });
        let (register, bound) = (self.first_constant + number, Bound::constant(x));
        Value { register, origin: Origin::Computed, bound, sample: vec![x; SAMPLE] }
    }

    /// The value in a register.
    fn load(&mut self, value: &Value) -> Value {
        match value.origin {
            Origin::Words { mirrored, .. } => {
                let tail = f64::from(LEAST_TAIL) * 0.999;
                let bound = Bound::new(Interval::new(tail, 1.0 - tail), 0.0, 2.0 * ROUNDING, 1e-5);
                let loaded =
                    self.emit(Work::Uniform { mirrored }, &[value], bound, value.sample.clone());
                Value { origin: Origin::Uniform, ..loaded }
            }
            Origin::Constant(x) if Bound::constant(x).is_some() => self.constant(x),
            Origin::Constant(_) => self.unknown(),
            _ => value.clone(),
        }
    }

    /// The value, behind a guard if its range is `slack` times as wide as its sample, or it must
    /// stay clear of zero and may not.
    fn tamed(&mut self, value: &Value, need: Need, slack: f64) -> Value {
        let value = self.load(value);
        let Some(bound) = value.bound else { return value };
        let usable = |x: &&f64| x.is_finite() && (need != Need::Positive || **x > 0.0);
        let sizes = || value.sample.iter().filter(usable).map(|x| x.abs());
        let (top, bottom) = (sizes().fold(0.0, f64::max), sizes().fold(f64::MAX, f64::min));
        let noise = if bound.rel < SMALL / 4.0 { 0.0 } else { 8.0 * bound.abs / SMALL };
        let least = if need == Need::Size { 0.0 } else { (bottom / 8.0).max(noise) };
        let clear = bound.least >= least / 4.0 && (need != Need::Positive || bound.range.lo > 0.0);
        if clear && (bound.most() <= slack * top || bound.whole) {
            return value;
        }
        let positive =
            need == Need::Positive || (least > 0.0 && value.sample.iter().all(|&x| x > 0.0));
        self.guard(&value, if positive { least } else { -2.0 * top }, 2.0 * top, least)
    }

    fn guard(&mut self, value: &Value, lo: f64, hi: f64, least: f64) -> Value {
        let work = Work::Guard { lo: lo as f32, hi: hi as f32, least: least as f32 };
        let bound = value.bound.and_then(|bound| bound.guarded(lo, hi, least));
        self.emit(work, &[value], bound, value.sample.clone())
    }

    fn affine(&mut self, a: &Value, scale: f64, shift: f64) -> Value {
        let a = self.tamed(a, Need::Size, 1e3);
        let sample = a.sample.iter().map(|x| x * scale + shift).collect();
        self.emit(
            Work::Affine(scale as f32, shift as f32),
            &[&a],
            affine(a.bound, scale, shift),
            sample,
        )
    }

    fn scale_add(&mut self, a: &Value, scale: f64, b: &Value) -> Value {
        let (a, b) = (self.tamed(a, Need::Size, 1e3), self.tamed(b, Need::Size, 1e3));
        let bound = (|| a.bound?.times(Bound::constant(scale)?)?.plus(b.bound?))();
        let sample = a.sample.iter().zip(&b.sample).map(|(a, b)| a * scale + b).collect();
        self.emit(Work::ScaleAdd(scale as f32), &[&a, &b], bound, sample)
    }

    fn normal(&mut self, u: &Value, scale: f64, shift: f64) -> Value {
        let Origin::Words { mirrored, .. } = u.origin else {
            let q = self.affine(u, -1.0, 1.0);
            let z = self.apply(Op::ProbitPair, &[u, &q]);
            return self.affine(&z, scale, shift);
        };
        // Cutting a word to its top half moves the score by less than a tenth of the limit.
        let z = Bound::new(Interval::new(-REACH, REACH), 0.0, 1.1 * PROBIT_ERROR, f64::INFINITY);
        let sample = u.sample.iter().map(|&u| probit(u) * scale + shift).collect();
        let work = Work::Normal(if mirrored { -scale } else { scale } as f32, shift as f32);
        self.emit(work, &[u], affine(z, scale, shift), sample)
    }

    fn unknown(&mut self) -> Value {
        self.emit(Work::Undefined, &[], None, vec![f64::NAN; SAMPLE])
    }

    fn power(&mut self, x: &Value, exponent: i32) -> Value {
        let x = self.tamed(x, if exponent < 0 { Need::NotZero } else { Need::Size }, 4.0);
        let (mut value, size) = (x.clone(), exponent.unsigned_abs());
        for bit in (0..size.ilog2()).rev() {
            value = self.product(&value, &value);
            if size >> bit & 1 == 1 {
                value = self.product(&value, &x);
            }
        }
        if exponent > 0 {
            return if exponent == 1 { self.affine(&x, 1.0, 0.0) } else { value };
        }
        let one = self.constant(1.0);
        self.apply(Op::Div, &[&one, &value])
    }

    fn product(&mut self, a: &Value, b: &Value) -> Value {
        let square = |a: Bound| {
            a.product(a, interval::apply(Op::Pow, a.range, Interval::point(2.0), UNKNOWN))
        };
        let bound = a.bound.and_then(|x| {
            if a.register == b.register && a.sample == b.sample {
                square(x)
            } else {
                x.times(b.bound?)
            }
        });
        self.emit(Work::Own(Op::Mul), &[a, b], bound, sampled(Op::Mul, &[a, b]))
    }

    fn apply(&mut self, op: Op, args: &[&Value]) -> Value {
        use Op::*;
        let (first, last) = (args[0], args[args.len() - 1]);
        match (op, last.origin) {
            (Mul, Origin::Constant(c)) => return self.affine(first, c, 0.0),
            // A reciprocal that only rounds to a whole number would make the product pass for exact.
            (Div, Origin::Constant(c)) if (1.0 / c).fract() != 0.0 => {
                return self.affine(first, 1.0 / c, 0.0);
            }
            _ => {}
        }
        match op {
            Probit => return self.normal(first, 1.0, 0.0),
            NanTo => return self.affine(first, 1.0, 0.0),
            LogPair => return self.apply(Log, &[first]),
            Cos => {
                let moved = self.affine(first, 1.0, FRAC_PI_2);
                return self.apply(Sin, &[&moved]);
            }
            Log10 => {
                let logarithm = self.apply(Log, &[first]);
                return self.affine(&logarithm, LOG10_E, 0.0);
            }
            Pow => {
                let logarithm = self.apply(Log, &[first]);
                let exponent = self.apply(Mul, &[&logarithm, last]);
                return self.apply(Exp, &[&exponent]);
            }
            Hypot => {
                let squares = [first, last].map(|x| self.power(x, 2));
                let sum = self.scale_add(&squares[0], 1.0, &squares[1]);
                return self.apply(Sqrt, &[&sum]);
            }
            _ => {}
        }
        let tame = |(k, value): (usize, &&Value)| match (op, k) {
            (Log, _) if value.bound.is_none_or(|b| b.range.lo > 0.0 && b.rel < SMALL / 4.0) => {
                self.load(value)
            }
            (Sqrt | Log, _) => self.tamed(value, Need::Positive, 10.0),
            (Div, 1) | (Cbrt, _) => self.tamed(value, Need::NotZero, 10.0),
            (Exp | Sinh | Cosh | Expm1, _) => self.tamed(value, Need::Size, 2.5),
            (Mul | Div | Sin | Tan, _) => self.tamed(value, Need::Size, 10.0),
            _ => self.tamed(value, Need::Size, 1e3),
        };
        let args: Vec<Value> = args.iter().enumerate().map(tame).collect();
        let args: Vec<&Value> = args.iter().collect();
        let (work, bound) = operation(op, &args);
        self.emit(work, &args, bound, sampled(op, &args))
    }

    fn table(&mut self, table: &Table, z: &Value) -> Value {
        let z = self.load(z);
        let wide = z.bound.is_some_and(|bound| bound.most() > TABLE_REACH);
        let z = if wide { self.guard(&z, -TABLE_REACH, TABLE_REACH, 0.0) } else { z };
        let Some((work, bound)) = z.bound.and_then(|bound| approximate(table, bound)) else {
            return self.unknown();
        };
        self.emit(work, &[&z], Some(bound), z.sample.iter().map(|&z| table.value(z)).collect())
    }
}

fn affine(a: Option<Bound>, scale: f64, shift: f64) -> Option<Bound> {
    let scaled = a?.times(Bound::constant(scale)?)?;
    if shift == 0.0 { Some(scaled) } else { scaled.plus(Bound::constant(shift)?) }
}

fn sampled(op: Op, args: &[&Value]) -> Vec<f64> {
    let (mut out, arg) = (vec![0.0; SAMPLE], |k: usize| &args[k.min(args.len() - 1)].sample);
    kernels::apply(op, &mut out, arg(0), arg(1), arg(2));
    out
}

fn operation(op: Op, args: &[&Value]) -> (Work, Option<Bound>) {
    use Op::*;
    let mut work = Work::Own(op);
    let bound = (|| {
        let (a, b) = (args[0].bound?, args[args.len().min(2) - 1].bound);
        let range = |b: Bound| interval::apply(op, a.range, b.range, UNKNOWN);
        match op {
            Mul => a.times(b?),
            Div => a.over(b?),
            Min | Max => a.either(b?, range(b?)),
            Lt | Le => {
                work = Work::Less((1.01 * (a.abs + b?.abs)) as f32);
                Bound::truth()
            }
            Eq | And if a.whole && b?.whole => Bound::truth(),
            Where if a.whole => match (b, args[2].bound) {
                (Some(b), Some(c)) => b.either(
                    c,
                    Interval::new(b.range.lo.min(c.range.lo), b.range.hi.max(c.range.hi)),
                ),
                (b, c) => b.or(c),
            },
            ProbitPair => {
                let error = a.abs.max(b?.abs);
                let far = Interval::new(-REACH, REACH);
                Bound::new(far, 0.0, PROBIT_ERROR + 3.0 * STEEPEST * error, f64::INFINITY)
                    .filter(|_| error < 1e-6)
            }
            // A uniform is precise near 0 and has a small logarithm only near 1.
            Log if args[0].origin == Origin::Uniform => {
                let bound = a.through(Log)?;
                Bound::new(bound.range, 0.0, bound.abs, 1.1 * a.abs / f64::from(LEAST_TAIL))
            }
            Abs | Sqrt | Log | Exp | Sin => a.through(op),
            _ if op.arity() == 1 => {
                work = Work::Wide(op);
                a.through(op)
            }
            _ => None,
        }
    })();
    (work, bound)
}

/// Steps for a discrete table, and one polynomial for a smooth one.
fn approximate(table: &Table, z: Bound) -> Option<(Work, Bound)> {
    let (lo, hi, (edges, order)) = (z.range.lo - z.abs, z.range.hi + z.abs, table.shape());
    let inner: Vec<f64> = edges.iter().copied().filter(|&edge| lo < edge && edge < hi).collect();
    let range = interval::look_up(table, z.range);
    if order == 1 {
        let value = |z: f64| table.value(z.next_up());
        let whole = inner.iter().chain([&lo]).all(|&edge| value(edge).fract() == 0.0);
        let steps = inner.iter().map(|&edge| (edge as f32, value(edge) as f32)).collect();
        let bound = Bound::new(range, 0.0, ROUNDING * range.hi.max(-range.lo), ROUNDING)?;
        let work = Work::Steps(value(lo) as f32, steps, (z.abs + 1e-5) as f32);
        return (inner.len() <= MOST_STEPS).then_some((work, bound.whole_if(whole)));
    }
    (order <= 12 && inner.len() < MOST_PIECES && hi - lo > 0.1).then_some(())?;
    let (middle, half) = (0.5 * (lo + hi), 0.5 * (hi - lo));
    let terms: [f32; TERMS] = interpolating(0.0, 1.0, |t| table.value(middle + half * t));
    let at =
        |z: f64| terms.iter().rev().fold(0.0, |sum, c| sum * (z - middle) / half + f64::from(*c));
    // On each piece the misfit is a polynomial of degree 11, so 64 Chebyshev points show its largest
    // size to within a factor of 1 / cos(11 pi / 128) (Ehlich and Zeller).
    let ends: Vec<f64> = [lo].into_iter().chain(inner).chain([hi]).collect();
    let points = ends.windows(2).flat_map(|piece| {
        (0..64)
            .map(|k| 0.5 * (piece[0] + piece[1]) + 0.5 * (piece[1] - piece[0]) * chebyshev(k, 64))
    });
    let misfit = points.map(|z| (at(z) - table.value(z)).abs()).fold(0.0, f64::max);
    let size: f64 = terms.iter().map(|c| f64::from(c.abs())).sum();
    let slope: f64 = terms.iter().enumerate().map(|(k, c)| k as f64 * f64::from(c.abs())).sum();
    let moved = (z.abs + 4.0 * ROUNDING * TABLE_REACH) / half;
    let abs = 1.05 * misfit
        + table.error(size)
        + 1.01 * slope * moved
        + 2.0 * TERMS as f64 * ROUNDING * size;
    let work = Work::Polynomial(Box::new(terms), (1.0 / half) as f32, (-middle / half) as f32);
    Some((work, Bound::new(range, 0.0, abs, f64::INFINITY)?))
}

fn trial_uniforms(column: usize) -> Vec<f64> {
    let mut uniforms = vec![0.0; SAMPLE];
    Stream::new([0; 16], column, 0, 0).fill(&mut uniforms);
    uniforms.into_iter().map(|u| phi((WIDER * probit(u)).clamp(-4.0, 4.0))).collect()
}

pub fn plan(tape: &Tape) -> Option<Rough> {
    let (own, columns) = (tape.code.registers, tape.columns());
    let mut planner = Planner {
        steps: Vec::new(),
        spare: own,
        first_constant: own + SPARE,
        constants: Vec::new(),
    };
    let mut values: Vec<Option<Value>> = vec![None; own];
    let (mut drawn, mut margins, mut tallies) = (vec![false; columns.len()], 0, 0);
    for instruction in &tape.code.instructions {
        planner.spare = own;
        let args: Vec<&Value> =
            instruction.from.iter().map(|&k| values[k].as_ref()).collect::<Option<_>>()?;
        let mut value = match instruction.step {
            Exact::Fill(x) => {
                Value { register: 0, origin: Origin::Constant(x), bound: None, sample: Vec::new() }
            }
            Exact::Affine { scale: -1.0, shift: 1.0 }
                if matches!(args[0].origin, Origin::Words { .. }) =>
            {
                let Origin::Words { block, mirrored } = args[0].origin else { return None };
                let sample = args[0].sample.iter().map(|u| 1.0 - u).collect();
                Value {
                    origin: Origin::Words { block, mirrored: !mirrored },
                    sample,
                    ..args[0].clone()
                }
            }
            Exact::Affine { scale, shift } => planner.affine(args[0], scale, shift),
            Exact::ScaleAdd { scale } => planner.scale_add(args[0], scale, args[1]),
            Exact::Normal { scale, shift } => planner.normal(args[0], scale, shift),
            Exact::Power(exponent) => planner.power(args[0], exponent),
            Exact::Node(index) => match &tape.nodes[index].kind {
                &Kind::Input(column) => {
                    let block = columns.binary_search(&column).ok()?;
                    if !std::mem::replace(&mut drawn[block], true) {
                        planner.steps.push(Step::Draw { column, block });
                    }
                    let origin = Origin::Words { block, mirrored: false };
                    Value { register: 0, origin, bound: None, sample: trial_uniforms(column) }
                }
                Kind::Apply(op) => planner.apply(*op, &args),
                Kind::Table { table, slope: false } => planner.table(table, args[0]),
                Kind::Sink(Sink::Keep) => continue,
                Kind::Sink(sink @ (Sink::Count { .. } | Sink::Gate)) => {
                    let margin = planner.tamed(args[0], Need::Size, 1e3);
                    let (limit, tally) = (
                        (1.01 * margin.bound?.abs) as f32,
                        (*sink != Sink::Gate).then_some(tallies),
                    );
                    planner.steps.push(Step::Judge { margin: margin.register, limit, tally });
                    (margins, tallies) = (margins + 1, tallies + 1);
                    if *sink == Sink::Gate {
                        break;
                    }
                    continue;
                }
                _ => return None,
            },
        };
        // The last step of an instruction writes to the tape's own register for it.
        if let (false, Some(Step::Compute { to, .. })) = (
            matches!(value.origin, Origin::Words { .. } | Origin::Constant(_)),
            planner.steps.last_mut(),
        ) {
            (*to, value.register) = (instruction.to, instruction.to);
        }
        values[instruction.to] = Some(value);
    }
    // What follows a gate may read further columns, and an open point needs them all.
    let late = (0..columns.len()).filter(|&block| !drawn[block]);
    planner.steps.extend(late.map(|block| Step::Draw { column: columns[block], block }));
    (margins > 0).then_some(Rough {
        steps: planner.steps,
        registers: own + SPARE,
        constants: planner.constants,
        margins,
    })
}
