//! From nodes to instructions: scalings and shifts are fused, and registers are reused.

use super::{Arg, ArrayOp, Kind, Node, Op};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy)]
pub enum Step {
    /// The work of the node with this index.
    Node(usize),
    Fill(f64),
    Affine {
        scale: f64,
        shift: f64,
    },
    ScaleAdd {
        scale: f64,
    },
    Power(i32),
    Normal {
        scale: f64,
        shift: f64,
    },
}

pub struct Instruction {
    pub step: Step,
    pub from: Vec<usize>,
    /// Never one of `from`.
    pub to: usize,
}

pub struct Code {
    pub instructions: Vec<Instruction>,
    pub registers: usize,
    /// Of the array steps, as many as their registers hold at most.
    pub elements: usize,
}

/// The node and the constant of a product with a constant.
fn scaling(node: &Node) -> Option<(Arg, f64)> {
    match (&node.kind, &node.args[..]) {
        (Kind::Apply(Op::Mul), &[Arg::Constant(c), x] | &[x, Arg::Constant(c)]) => Some((x, c)),
        _ => None,
    }
}

/// Picks each node's step and operands. A node that its one user absorbs gets `None`.
fn select(nodes: &[Node]) -> Vec<Option<(Step, Vec<Arg>)>> {
    let mut uses = vec![0; nodes.len()];
    for arg in nodes.iter().flat_map(|node| &node.args) {
        if let Arg::Node(i) = *arg {
            uses[i] += 1;
        }
    }
    let mut steps: Vec<Option<(Step, Vec<Arg>)>> = Vec::with_capacity(nodes.len());
    for (index, node) in nodes.iter().enumerate() {
        let product = |arg: Arg| match arg {
            Arg::Node(i) if uses[i] == 1 => scaling(&nodes[i]).map(|found| (i, found)),
            _ => None,
        };
        let mut absorb = |arg: Arg| match product(arg) {
            Some((i, found)) => {
                steps[i] = None;
                found
            }
            None => (arg, 1.0),
        };
        let step = match (&node.kind, &node.args[..]) {
            (&Kind::Apply(op @ (Op::Add | Op::Sub)), &[a, b]) => {
                let sign = if op == Op::Add { 1.0 } else { -1.0 };
                match (a, b) {
                    (Arg::Constant(shift), _) => {
                        let (x, scale) = absorb(b);
                        (Step::Affine { scale: sign * scale, shift }, vec![x])
                    }
                    (_, Arg::Constant(shift)) => {
                        let (x, scale) = absorb(a);
                        (Step::Affine { scale, shift: sign * shift }, vec![x])
                    }
                    _ if op == Op::Add && product(b).is_none() => {
                        let (x, scale) = absorb(a);
                        (Step::ScaleAdd { scale }, vec![x, b])
                    }
                    _ => {
                        let (x, scale) = absorb(b);
                        (Step::ScaleAdd { scale: sign * scale }, vec![x, a])
                    }
                }
            }
            (Kind::Apply(Op::Pow), &[x, Arg::Constant(k)])
                if k.fract() == 0.0 && (1.0..=32.0).contains(&k.abs()) =>
            {
                (Step::Power(k as i32), vec![x])
            }
            // The machine draws such inputs straight into the array.
            (Kind::Array(step), args)
                if matches!(step.op, ArrayOp::Join)
                    && args.iter().all(|&arg| {
                        matches!(arg, Arg::Node(i) if uses[i] == 1 && matches!(nodes[i].kind, Kind::Input(_)))
                    }) =>
            {
                for &arg in args {
                    if let Arg::Node(i) = arg {
                        steps[i] = None;
                    }
                }
                (Step::Node(index), Vec::new())
            }
            _ => match scaling(node) {
                Some((x, scale)) => (Step::Affine { scale, shift: -0.0 }, vec![x]),
                None => (Step::Node(index), node.args.clone()),
            },
        };
        steps.push(Some(step));
    }
    // Only now is it settled which products stand alone, and may take in a normal quantile.
    for index in 0..nodes.len() {
        if let Some((Step::Affine { scale, shift }, args)) = &steps[index]
            && let Arg::Node(i) = args[0]
            && uses[i] == 1
            && matches!(nodes[i].kind, Kind::Apply(Op::Probit))
        {
            steps[index] =
                Some((Step::Normal { scale: *scale, shift: *shift }, nodes[i].args.clone()));
            steps[i] = None;
        }
    }
    steps
}

pub fn compile(nodes: &[Node]) -> Code {
    let steps = select(nodes);
    let mut last_use: Vec<usize> = (0..nodes.len()).collect();
    for (index, step) in steps.iter().enumerate() {
        for arg in step.iter().flat_map(|(_, args)| args) {
            if let Arg::Node(i) = *arg {
                last_use[i] = index;
            }
        }
    }
    let mut registers = 0;
    // The register freed last is the likeliest to be in cache.
    let mut take = |free: &mut Vec<usize>| {
        free.pop().unwrap_or_else(|| {
            registers += 1;
            registers - 1
        })
    };
    let (mut instructions, mut free) = (Vec::new(), Vec::new());
    let mut home = vec![0; nodes.len()];
    // Arrays keep to registers of their own, whose room is then used again.
    let (mut free_arrays, mut arrays) = (Vec::new(), BTreeMap::new());
    for (index, step) in steps.into_iter().enumerate() {
        let Some((step, args)) = step else { continue };
        let (mut from, mut spent, mut seen) = (Vec::new(), Vec::new(), BTreeSet::new());
        for arg in args {
            let (register, last) = match arg {
                Arg::Node(i) => (home[i], last_use[i] == index),
                Arg::Constant(value) => {
                    let to = take(&mut free);
                    instructions.push(Instruction { step: Step::Fill(value), from: vec![], to });
                    (to, true)
                }
            };
            from.push(register);
            if last && seen.insert(register) {
                spent.push(register);
            }
        }
        if let Kind::Array(step) = &nodes[index].kind {
            home[index] = take(&mut free_arrays);
            let room: &mut usize = arrays.entry(home[index]).or_default();
            *room = step.size.max(*room);
        } else {
            home[index] = take(&mut free);
        }
        instructions.push(Instruction { step, from, to: home[index] });
        for register in (last_use[index] == index).then_some(home[index]).into_iter().chain(spent) {
            if arrays.contains_key(&register) { &mut free_arrays } else { &mut free }
                .push(register);
        }
    }
    Code { instructions, registers, elements: arrays.values().sum() }
}
