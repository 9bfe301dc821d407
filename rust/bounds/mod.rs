//! What can be proven about a graph: `interval` encloses its values over a box of inputs,
//! `slopes` narrows that, and `partition` uses that to bound the failure probability.

pub mod interval;
pub mod partition;
mod slopes;

use crate::tape::{Arg, Kind, Node, Sink, Tape, product_of};
use interval::{Interval, UNKNOWN};

/// The sum of a row's terms, in whichever order they are added.
fn enclose_row(terms: impl Iterator<Item = (f64, Interval)>) -> Interval {
    let (mut lo, mut hi, mut size, mut count) = (0.0, 0.0, 0.0, 2.0);
    for (entry, x) in terms {
        let Some(x) = x.finite() else { return UNKNOWN };
        let (a, b) = (entry * x.lo, entry * x.hi);
        (lo, hi) = (lo + a.min(b), hi + a.max(b));
        (size, count) = (size + a.abs().max(b.abs()), count + 1.0);
    }
    let rounding = 2.0 * count * f64::EPSILON * size + 1e-300;
    Interval::new(lo - rounding, hi + rounding).finite().unwrap_or(UNKNOWN)
}

fn enclose_node(nodes: &[Node], node: &Node, inputs: &[Interval], values: &[Interval]) -> Interval {
    let of = |node: &Node, k: usize| match node.args.get(k) {
        Some(&Arg::Node(i)) => values[i],
        Some(&Arg::Constant(x)) => Interval::point(x),
        None => UNKNOWN,
    };
    let arg = |k: usize| of(node, k);
    match &node.kind {
        Kind::Dense(_) => Interval::point(0.0),
        Kind::Row(row) => product_of(nodes, node).map_or(UNKNOWN, |(product, matrix)| {
            enclose_row(matrix.row(*row).map(|(k, entry)| (entry, of(&nodes[product], k))))
        }),
        Kind::Input(column) => inputs[*column],
        Kind::Apply(op) => interval::apply(*op, arg(0), arg(1), arg(2)),
        Kind::Table { table, slope: false } => interval::look_up(table, arg(0)),
        Kind::Table { slope: true, .. } => Interval::new(0.0, f64::INFINITY),
        Kind::Call(_) | Kind::Kriging(_) | Kind::Array(_) => UNKNOWN,
        Kind::Sink(_) => arg(0),
    }
}

/// Works out the listed nodes, in order, from the present `values` of the others.
fn update(
    tape: &Tape,
    nodes: impl Iterator<Item = usize>,
    inputs: &[Interval],
    values: &mut [Interval],
) {
    for index in nodes {
        values[index] = enclose_node(&tape.nodes, &tape.nodes[index], inputs, values);
    }
}

fn kept_nodes(tape: &Tape) -> impl Iterator<Item = usize> {
    (0..tape.nodes.len()).filter(|&i| matches!(tape.nodes[i].kind, Kind::Sink(Sink::Keep)))
}

/// Encloses all the nodes of one tape, with the help of `slopes`.
pub struct Encloser(Vec<Option<usize>>);

impl Encloser {
    pub fn new(tape: &Tape) -> Self {
        Self(slopes::repeats(&tape.nodes))
    }

    pub fn all(&self, tape: &Tape, inputs: &[Interval]) -> Vec<Interval> {
        let mut values = Vec::with_capacity(tape.nodes.len());
        for (index, (node, repeated)) in tape.nodes.iter().zip(&self.0).enumerate() {
            values.push(enclose_node(&tape.nodes, node, inputs, &values));
            if let Some(x) = repeated.and_then(|r| slopes::narrowed(&tape.nodes, &values, index, r))
            {
                values[index] = x;
            }
        }
        values
    }
}

/// An enclosure of each kept value.
pub fn enclose(tape: &Tape, inputs: &[Interval]) -> Vec<Interval> {
    let values = Encloser::new(tape).all(tape, inputs);
    kept_nodes(tape).map(|index| values[index]).collect()
}
