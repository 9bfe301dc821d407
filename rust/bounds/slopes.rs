//! Tighter enclosures for arithmetic that uses one value twice.
//!
//! Plain intervals let the two uses of x in x (1 - x) or a / (x + a) vary apart. Here each value is
//! written as `centre + slope * (x - middle)`, with intervals for the centre and for the secant's
//! slope, and so x enters once. The centres take in the rounding of each step.

use super::interval::Interval;
use crate::tape::{Arg, Kind, Node, Op};

/// How many operations back the two uses may lie.
const DEPTH: usize = 4;

fn arithmetic(node: &Node) -> Option<(Op, Arg, Arg)> {
    match (&node.kind, &node.args[..]) {
        (&Kind::Apply(op @ (Op::Add | Op::Sub | Op::Mul | Op::Div)), &[a, b]) => Some((op, a, b)),
        _ => None,
    }
}

fn gather(nodes: &[Node], arg: Arg, depth: usize, found: &mut Vec<usize>) {
    let Arg::Node(index) = arg else { return };
    found.push(index);
    if let (1.., Some((_, a, b))) = (depth, arithmetic(&nodes[index])) {
        gather(nodes, a, depth - 1, found);
        gather(nodes, b, depth - 1, found);
    }
}

/// For each node, the latest value from which both its operands follow by arithmetic, if any.
pub fn repeats(nodes: &[Node]) -> Vec<Option<usize>> {
    let (mut left, mut right) = (Vec::new(), Vec::new());
    let repeat = |node: &Node| {
        let (_, a, b) = arithmetic(node)?;
        for (arg, found) in [(a, &mut left), (b, &mut right)] {
            found.clear();
            gather(nodes, arg, DEPTH - 1, found);
        }
        left.iter().copied().filter(|index| right.contains(index)).max()
    };
    nodes.iter().map(repeat).collect()
}

const FLAT: Interval = Interval { lo: 0.0, hi: 0.0, nan: false };

#[derive(Clone, Copy)]
struct Form {
    whole: Interval,
    centre: Interval,
    slope: Interval,
}

struct Expansion<'a> {
    nodes: &'a [Node],
    values: &'a [Interval],
    repeated: usize,
    middle: f64,
}

impl Expansion<'_> {
    /// `None` if anything on the way may be infinite or NaN.
    fn of(&self, arg: Arg, depth: usize) -> Option<Form> {
        let flat =
            |whole: Interval| Some(Form { whole: whole.finite()?, centre: whole, slope: FLAT });
        let index = match arg {
            Arg::Node(index) => index,
            Arg::Constant(x) => return flat(Interval::point(x)),
        };
        let whole = self.values[index].finite()?;
        if index == self.repeated {
            let (centre, slope) = (Interval::point(self.middle), Interval::point(1.0));
            return Some(Form { whole, centre, slope });
        }
        let step = arithmetic(&self.nodes[index]).filter(|_| depth > 0 && index > self.repeated);
        let Some((op, a, b)) = step else { return flat(whole) };
        let (a, b) = (self.of(a, depth - 1)?, self.of(b, depth - 1)?);
        let (centre, slope) = match op {
            _ if a.slope == FLAT && b.slope == FLAT => return flat(whole),
            Op::Add => (a.centre.plus(b.centre), a.slope.plus(b.slope)),
            Op::Sub => (a.centre.minus(b.centre), a.slope.minus(b.slope)),
            Op::Mul => {
                let slope =
                    a.slope.times(b.whole).finite()?.plus(a.centre.times(b.slope).finite()?);
                (a.centre.times(b.centre), slope)
            }
            _ => {
                let centre = a.centre.over(b.centre).finite()?;
                (centre, a.slope.minus(centre.times(b.slope).finite()?).finite()?.over(b.whole))
            }
        };
        let rounding = f64::EPSILON * whole.hi.max(-whole.lo) + 1e-300;
        let centre = centre.finite()?.plus(Interval::new(-rounding, rounding));
        Some(Form { whole, centre: centre.finite()?, slope: slope.finite()? })
    }
}

/// Narrows `values[index]`, given the enclosures up to it and its entry in `repeats`.
pub fn narrowed(
    nodes: &[Node],
    values: &[Interval],
    index: usize,
    repeated: usize,
) -> Option<Interval> {
    let range = values[repeated].finite()?;
    let middle = 0.5 * range.lo + 0.5 * range.hi;
    let form = Expansion { nodes, values, repeated, middle }.of(Arg::Node(index), DEPTH)?;
    let swing = form.slope.times(range.minus(Interval::point(middle)).finite()?).finite()?;
    let other = form.centre.plus(swing).finite()?;
    Some(Interval::new(other.lo.max(form.whole.lo), other.hi.min(form.whole.hi)))
}
