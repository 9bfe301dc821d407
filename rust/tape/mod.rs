//! The tape: a problem's graph as a straight list of instructions, each applied to a whole block.
//!
//! Quantile functions, limit states, system logic and estimator weights are all nodes of the graph,
//! so every method runs on the same machine. `compile` fuses nodes and assigns registers, `machine`
//! runs the result, and `kernels` holds the loops.

mod array;
pub mod compile;
mod dense;
pub mod kernels;
mod kriging;
mod machine;
mod op;
mod table;

pub use array::{ArrayOp, ArrayStep, Axis};
pub use dense::Dense;
pub use kriging::Kriging;
pub use machine::{Machine, Source};
pub use op::Op;
pub use table::Table;

use std::collections::BTreeSet;
use std::sync::Arc;

/// Blocks get narrower than the kernels like, rather than hold more values of arrays than this.
const MOST_HELD: usize = 1 << 21;

/// A function outside the graph: it reads columns of arguments and fills a column of values.
pub type Callback = Box<dyn Fn(&[&[f64]], &mut [f64]) -> Result<(), Fault> + Send + Sync>;

/// Why a run stopped early.
#[derive(Debug)]
pub enum Fault {
    /// The strict count with this tally met NaN at this point of this unit.
    NotANumber {
        unit: usize,
        point: usize,
        tally: usize,
    },
    Callback(Box<dyn std::error::Error + Send + Sync>),
}

impl Fault {
    /// A machine does not know which unit it is running; its caller does.
    pub fn in_unit(self, unit: usize) -> Self {
        match self {
            Fault::NotANumber { point, tally, .. } => Fault::NotANumber { unit, point, tally },
            other => other,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Arg {
    Node(usize),
    Constant(f64),
}

/// Where values leave the tape.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sink {
    /// Counts values <= 0, and NaNs. A strict count stops the run at a NaN.
    Count { strict: bool },
    /// Sums the first four powers.
    Sum,
    /// Hands the values to the caller.
    Keep,
    /// Declares that what follows adds nothing where this value is not <= 0, so it may be skipped.
    Gate,
}

pub enum Kind {
    Input(usize),
    Apply(Op),
    Table {
        table: Arc<Table>,
        slope: bool,
    },
    Kriging(Arc<Kriging>),
    /// These two have arrays as values, which only a `Row` or an `Array` may read.
    Dense(Arc<Dense>),
    Array(Arc<ArrayStep>),
    Row(usize),
    Call(Callback),
    Sink(Sink),
}

/// One node of the graph. Its arguments refer to earlier nodes.
pub struct Node {
    pub kind: Kind,
    pub args: Vec<Arg>,
}

impl Node {
    /// That of its value, if that is an array.
    pub fn size(&self) -> Option<usize> {
        match &self.kind {
            Kind::Dense(matrix) => Some(matrix.rows),
            Kind::Array(step) => Some(step.size),
            _ => None,
        }
    }
}

/// The index and the matrix of the product that a `Row` reads.
pub fn product_of<'a>(nodes: &'a [Node], row: &Node) -> Option<(usize, &'a Dense)> {
    let &Arg::Node(index) = row.args.first()? else { return None };
    if let Kind::Dense(matrix) = &nodes.get(index)?.kind { Some((index, matrix)) } else { None }
}

pub struct Tape {
    pub nodes: Vec<Node>,
    pub code: compile::Code,
    /// Whether it keeps to the first release's arithmetic, as one that calls a function outside does.
    pub as_released: bool,
    /// Points in a block, a multiple of eight.
    pub width: usize,
    /// Whether all that follows a gate can work on part of a block.
    gate_narrows: bool,
}

impl Tape {
    pub fn new(nodes: Vec<Node>) -> Result<Self, String> {
        for (index, node) in nodes.iter().enumerate() {
            let size_of = |arg: &Arg| match *arg {
                Arg::Node(i) => nodes.get(i).and_then(Node::size),
                Arg::Constant(_) => None,
            };
            let arity = match &node.kind {
                Kind::Input(_) => 0,
                Kind::Apply(op) => op.arity(),
                Kind::Kriging(model) => model.inputs(),
                Kind::Dense(matrix) => matrix.columns,
                Kind::Array(step) => {
                    let sizes: Vec<_> = node.args.iter().map(|a| size_of(a).unwrap_or(1)).collect();
                    if !step.takes(&sizes) {
                        return Err(format!("node {index} has arrays of the wrong sizes"));
                    }
                    sizes.len()
                }
                Kind::Row(row) if node.args.first().and_then(size_of).is_none_or(|n| *row >= n) => {
                    return Err(format!("node {index} is not an element of an array"));
                }
                Kind::Row(_) => 1,
                Kind::Call(_) => node.args.len(),
                Kind::Table { .. } | Kind::Sink(_) => 1,
            };
            let earlier = |arg: &Arg| match *arg {
                Arg::Node(i) => i < index && !matches!(nodes[i].kind, Kind::Sink(_)),
                Arg::Constant(_) => true,
            };
            if node.args.len() != arity || !node.args.iter().all(earlier) {
                return Err(format!("node {index} has wrong arguments"));
            }
        }
        let code = compile::compile(&nodes);
        // A callback wants long blocks to hide its overhead; the kernels want blocks that stay in cache.
        let calls = nodes.iter().any(|node| matches!(node.kind, Kind::Call(_)));
        let (longest, values) = if calls { (16384, 1 << 22) } else { (1024, 1 << 16) };
        let narrowest = (MOST_HELD / code.elements.max(1)).clamp(8, 64);
        let fitting = (values / (code.registers + code.elements).max(1)).clamp(narrowest, longest);
        let mut gated =
            nodes.iter().skip_while(|node| !matches!(node.kind, Kind::Sink(Sink::Gate)));
        let gate_narrows = gated.all(|node| {
            !matches!(
                node.kind,
                Kind::Input(_)
                    | Kind::Row(_)
                    | Kind::Array(_)
                    | Kind::Sink(Sink::Keep | Sink::Count { .. })
            )
        });
        Ok(Self { nodes, code, as_released: calls, width: 1 << fitting.ilog2(), gate_narrows })
    }

    fn sinks(&self, wanted: impl Fn(Sink) -> bool) -> usize {
        self.nodes
            .iter()
            .filter(|node| matches!(node.kind, Kind::Sink(sink) if wanted(sink)))
            .count()
    }

    pub fn tallies(&self) -> usize {
        self.sinks(|sink| matches!(sink, Sink::Count { .. } | Sink::Sum))
    }

    pub fn kept(&self) -> usize {
        self.sinks(|sink| sink == Sink::Keep)
    }

    /// The columns that are read, in order.
    pub fn columns(&self) -> Vec<usize> {
        let read = |node: &Node| if let Kind::Input(i) = node.kind { Some(i) } else { None };
        self.nodes.iter().filter_map(read).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// How many columns a source must offer.
    pub fn inputs(&self) -> usize {
        self.columns().last().map_or(0, |last| last + 1)
    }
}
