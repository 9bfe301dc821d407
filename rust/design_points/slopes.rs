//! A tape at one point, with some of its switches held, and its gradient by reverse accumulation.
//!
//! A switch is a chain of `min` or of `max`, whose choices are the values that it combines, or a
//! comparison, whose choices are false and true.

use crate::tape::{Arg, ArrayStep, Kind, Op, Sink, Tape};
use std::collections::{BTreeMap, HashMap, HashSet};

/// The choice of each held switch, by the index of its node.
pub type Held = BTreeMap<usize, usize>;

/// A switch that a value depends on at this point.
pub struct Met {
    pub switch: usize,
    pub choice: usize,
    /// Whether the value is low as soon as any one choice is, so that each choice has regions of its
    /// own. Otherwise all the choices must be low at once.
    pub alternative: bool,
    /// The nearest alternative above it, without whose choice it would not be met.
    pub below: Option<usize>,
}

pub struct Evaluator<'a> {
    tape: &'a Tape,
    parameters: &'a [f64],
    /// The nodes that keep the margins.
    pub margins: Vec<usize>,
    values: Vec<f64>,
    adjoints: Vec<f64>,
    /// For each node that the backward pass has reached, its `Met::below`.
    reached: Vec<Option<Option<usize>>>,
    branches: HashMap<usize, Vec<Arg>>,
    /// The elements of each array or dense product, and their adjoints.
    products: HashMap<usize, (Vec<f64>, Vec<f64>)>,
    /// The forward passes made, and the nodes that passes of either kind have gone over.
    pub evaluations: usize,
    pub work: usize,
}

impl<'a> Evaluator<'a> {
    pub fn new(tape: &'a Tape, parameters: &'a [f64]) -> Self {
        let size = tape.nodes.len();
        let keeps = |&k: &usize| matches!(tape.nodes[k].kind, Kind::Sink(Sink::Keep));
        Self {
            tape,
            parameters,
            margins: (0..size).filter(keeps).collect(),
            values: vec![0.0; size],
            adjoints: vec![0.0; size],
            reached: vec![None; size],
            branches: HashMap::new(),
            products: HashMap::new(),
            evaluations: 0,
            work: 0,
        }
    }

    fn op(&self, node: usize) -> Option<Op> {
        if let Kind::Apply(op) = self.tape.nodes[node].kind { Some(op) } else { None }
    }

    pub fn is_comparison(&self, node: usize) -> bool {
        matches!(self.op(node), Some(Op::Lt | Op::Le))
    }

    /// How many choices a switch that has been met has.
    pub fn choices(&self, switch: usize) -> usize {
        self.branches.get(&switch).map_or(2, Vec::len)
    }

    /// What a chain of one operation combines.
    fn flatten(&self, top: usize) -> Vec<Arg> {
        let (mut found, mut seen, mut stack) = (Vec::new(), HashSet::new(), vec![Arg::Node(top)]);
        while let Some(arg) = stack.pop() {
            match arg {
                Arg::Node(k) if !seen.insert(k) => {}
                Arg::Node(k) if self.op(k) == self.op(top) => {
                    stack.extend(self.tape.nodes[k].args.iter().rev());
                }
                _ => found.push(arg),
            }
        }
        found
    }

    fn get(&self, arg: Arg) -> f64 {
        match arg {
            Arg::Node(k) => self.values[k],
            Arg::Constant(x) => x,
        }
    }

    fn args(&self, node: usize) -> [f64; 3] {
        let args = &self.tape.nodes[node].args;
        std::array::from_fn(|k| args.get(k).map_or(0.0, |&arg| self.get(arg)))
    }

    /// Works out the nodes up to `last`.
    pub fn forward(&mut self, z: &[f64], held: &Held, last: usize) {
        (self.evaluations, self.work) = (self.evaluations + 1, self.work + last);
        let mut held = held.iter().peekable();
        for index in 0..=last {
            let [a, b, c] = self.args(index);
            self.values[index] = match held.next_if(|(switch, _)| **switch == index) {
                Some((_, &choice)) if self.is_comparison(index) => choice as f64,
                Some((_, &choice)) => self.get(self.branches[&index][choice]),
                None => match &self.tape.nodes[index].kind {
                    Kind::Input(column) if *column < z.len() => z[*column],
                    Kind::Input(column) => self.parameters[column - z.len()],
                    Kind::Apply(op) => op.scalar(a, b, c),
                    Kind::Table { table, .. } => table.value(a),
                    Kind::Kriging(model) => model.value(&self.all_args(index)),
                    // Its value tells its rows where to look.
                    Kind::Dense(matrix) => {
                        let rows = matrix.times(&self.all_args(index));
                        self.products.insert(index, (rows, vec![0.0; matrix.rows]));
                        self.work += matrix.rows * matrix.columns / 32;
                        index as f64
                    }
                    Kind::Array(step) => {
                        let mut own = Vec::new();
                        step.run(&self.operands(index), 1, &mut Vec::new(), &mut own);
                        self.products.insert(index, (own, vec![0.0; step.size]));
                        self.work += step.work();
                        index as f64
                    }
                    Kind::Row(row) => self.products[&(a as usize)].0[*row],
                    Kind::Call(_) | Kind::Sink(_) => a,
                },
            };
        }
    }

    fn all_args(&self, index: usize) -> Vec<f64> {
        self.tape.nodes[index].args.iter().map(|&arg| self.get(arg)).collect()
    }

    /// The arguments of an array step. A single value is an array of one.
    fn operands(&self, index: usize) -> Vec<&[f64]> {
        let operand = |arg: &'a Arg| match arg {
            Arg::Node(k) if self.tape.nodes[*k].size().is_some() => &self.products[k].0[..],
            Arg::Node(k) => std::slice::from_ref(&self.values[*k]),
            Arg::Constant(x) => std::slice::from_ref(x),
        };
        self.tape.nodes[index].args.iter().map(operand).collect()
    }

    fn pass_array(&mut self, index: usize, step: &ArrayStep, below: Option<usize>) {
        let own = &mut self.products.entry(index).or_default().1;
        let (adjoints, tape) = (std::mem::replace(own, vec![0.0; step.size]), self.tape);
        let pulled = step.pull(&self.operands(index), &self.products[&index].0, &adjoints);
        for (&arg, slopes) in tape.nodes[index].args.iter().zip(pulled) {
            if let Arg::Node(k) = arg
                && tape.nodes[k].size().is_some()
            {
                let sums = &mut self.products.entry(k).or_default().1;
                sums.iter_mut().zip(slopes).for_each(|(sum, slope)| *sum += slope);
                self.pass(arg, 0.0, below);
            } else {
                self.pass(arg, slopes[0], below);
            }
        }
    }

    /// Of a margin, its value. Of a held comparison, a value that is at most zero where the
    /// comparison really comes out as it is held.
    pub fn requirement(&self, root: usize) -> f64 {
        let [a, b, _] = self.args(root);
        if self.is_comparison(root) { (a - b) * (2.0 * self.values[root] - 1.0) } else { a }
    }

    fn pass(&mut self, to: Arg, adjoint: f64, below: Option<usize>) {
        if let Arg::Node(k) = to {
            self.adjoints[k] += if adjoint.is_nan() { 0.0 } else { adjoint };
            self.reached[k].get_or_insert(below);
        }
    }

    /// The gradient of a `requirement` after `forward`, and the switches that it meets, top first.
    pub fn backward(&mut self, root: usize, held: &Held, size: usize) -> (Vec<f64>, Vec<Met>) {
        let (tape, mut gradient, mut met) = (self.tape, vec![0.0; size], Vec::new());
        self.work += root / 4 + size;
        let compares = self.is_comparison(root);
        let sign = if compares { 2.0 * self.values[root] - 1.0 } else { 1.0 };
        for (&arg, side) in tape.nodes[root].args.iter().zip([sign, -sign]) {
            self.pass(arg, side, None);
        }
        for index in (0..root).rev() {
            let Some(below) = self.reached[index].take() else { continue };
            let adjoint = std::mem::take(&mut self.adjoints[index]);
            let (node, [a, b, _]) = (&tape.nodes[index], self.args(index));
            match &node.kind {
                Kind::Input(column) if *column < size => gradient[*column] += adjoint,
                Kind::Table { table, .. } => {
                    self.pass(node.args[0], adjoint * table.slope(a), below)
                }
                Kind::Apply(Op::Lt | Op::Le) => {
                    let choice = usize::from(self.values[index] != 0.0);
                    met.push(Met { switch: index, choice, alternative: true, below });
                }
                Kind::Apply(op @ (Op::Min | Op::Max)) => {
                    if !self.branches.contains_key(&index) {
                        self.branches.insert(index, self.flatten(index));
                    }
                    let branches = &self.branches[&index];
                    let taken =
                        branches.iter().position(|&arg| self.get(arg) == self.values[index]);
                    let choice = held.get(&index).copied().or(taken).unwrap_or(0);
                    let alternative = adjoint == 0.0 || (adjoint > 0.0) == (*op == Op::Min);
                    self.pass(branches[choice], adjoint, alternative.then_some(index).or(below));
                    met.push(Met { switch: index, choice, alternative, below });
                }
                Kind::Apply(Op::Where) => {
                    self.pass(node.args[0], 0.0, below);
                    let own = match node.args[0] {
                        Arg::Node(k) if self.is_comparison(k) => Some(k),
                        _ => below,
                    };
                    self.pass(node.args[if a != 0.0 { 1 } else { 2 }], adjoint, own);
                }
                Kind::Apply(op) => {
                    for (&arg, partial) in
                        node.args.iter().zip(op.partials(a, b, self.values[index]))
                    {
                        self.pass(arg, adjoint * partial, below);
                    }
                }
                Kind::Kriging(model) => {
                    for (&arg, slope) in node.args.iter().zip(model.gradient(&self.all_args(index)))
                    {
                        self.pass(arg, adjoint * slope, below);
                    }
                }
                Kind::Row(row) => {
                    self.products.entry(a as usize).and_modify(|(_, own)| own[*row] += adjoint);
                    self.pass(node.args[0], 0.0, below);
                }
                Kind::Dense(matrix) => {
                    let own = &mut self.products.entry(index).or_default().1;
                    let slopes =
                        matrix.transposed_times(&std::mem::replace(own, vec![0.0; matrix.rows]));
                    node.args
                        .iter()
                        .zip(slopes)
                        .for_each(|(&arg, slope)| self.pass(arg, slope, below));
                }
                Kind::Array(step) => self.pass_array(index, step, below),
                Kind::Input(_) | Kind::Call(_) | Kind::Sink(_) => {}
            }
        }
        (gradient, met)
    }
}
