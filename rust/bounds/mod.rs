//! What can be proven about a graph: `interval` encloses its values over a box of inputs, and
//! `partition` uses that to bound the failure probability.

pub mod interval;
pub mod partition;

use crate::tape::{Arg, Kind, Node, Sink, Tape};
use interval::{Interval, UNKNOWN};

fn enclose_node(node: &Node, inputs: &[Interval], values: &[Interval]) -> Interval {
    let arg = |k: usize| match node.args.get(k) {
        Some(&Arg::Node(i)) => values[i],
        Some(&Arg::Constant(x)) => Interval::point(x),
        None => UNKNOWN,
    };
    match &node.kind {
        Kind::Input(column) => inputs[*column],
        Kind::Apply(op) => interval::apply(*op, arg(0), arg(1), arg(2)),
        Kind::Table { table, slope: false } => interval::look_up(table, arg(0)),
        Kind::Table { slope: true, .. } => Interval::new(0.0, f64::INFINITY),
        Kind::Call(_) => UNKNOWN,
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
        values[index] = enclose_node(&tape.nodes[index], inputs, values);
    }
}

fn kept_nodes(tape: &Tape) -> impl Iterator<Item = usize> {
    (0..tape.nodes.len()).filter(|&i| matches!(tape.nodes[i].kind, Kind::Sink(Sink::Keep)))
}

/// An enclosure of each kept value.
pub fn enclose(tape: &Tape, inputs: &[Interval]) -> Vec<Interval> {
    let mut values = vec![UNKNOWN; tape.nodes.len()];
    update(tape, 0..tape.nodes.len(), inputs, &mut values);
    kept_nodes(tape).map(|index| values[index]).collect()
}
