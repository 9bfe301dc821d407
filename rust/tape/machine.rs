//! Runs a tape over points, block by block.

use super::compile::Step;
use super::{Arg, Fault, Kind, Node, Sink, Tape, kernels, kriging};
use crate::tally::{self, Tally};

/// Supplies the tape's inputs.
pub trait Source {
    /// Announces the next block.
    fn advance(&mut self, _len: usize) {}
    /// Writes a column of the block that starts at `offset`. Called at most once a block and column.
    fn fill(&mut self, column: usize, offset: usize, out: &mut [f64]);
}

impl<T: AsRef<[f64]>> Source for &[T] {
    fn fill(&mut self, column: usize, offset: usize, out: &mut [f64]) {
        out.copy_from_slice(&self[column].as_ref()[offset..][..out.len()]);
    }
}

/// A block of values that starts on a cache line; split loads would halve the speed.
#[derive(Default)]
struct Register {
    buffer: Vec<f64>,
    start: usize,
    /// The value instead, if that is an array.
    elements: Vec<f64>,
}

impl Register {
    fn new(width: usize) -> Self {
        let buffer = vec![0.0; width + 7];
        let start = buffer.as_ptr().align_offset(64).min(7);
        Self { buffer, start, elements: Vec::new() }
    }
}

pub struct Machine<'a> {
    tape: &'a Tape,
    registers: Vec<Register>,
    scratch: Vec<f64>,
}

impl<'a> Machine<'a> {
    /// A machine for runs of up to `longest` points.
    pub fn new(tape: &'a Tape, longest: usize) -> Self {
        let width = tape.width.min(longest);
        let registers = (0..tape.code.registers).map(|_| Register::new(width)).collect();
        Self { tape, registers, scratch: Vec::new() }
    }

    /// Runs `count` points, adding to `tallies` and writing to `kept` (if not empty) in sink order.
    pub fn run(
        &mut self,
        source: &mut impl Source,
        count: usize,
        tallies: &mut [Tally],
        kept: &mut [&mut [f64]],
    ) -> Result<(), Fault> {
        for offset in (0..count).step_by(self.tape.width) {
            let len = self.tape.width.min(count - offset);
            source.advance(len);
            self.block(source, offset, len, tallies, kept)?;
        }
        Ok(())
    }

    fn block(
        &mut self,
        source: &mut impl Source,
        offset: usize,
        len: usize,
        tallies: &mut [Tally],
        kept: &mut [&mut [f64]],
    ) -> Result<(), Fault> {
        let (mut next_tally, mut next_kept) = (0, 0);
        // A gate narrows the rest of the work to the lanes from its first failure to its last.
        let (mut first, mut len) = (0, len);
        for instruction in &self.tape.code.instructions {
            let mut target = std::mem::take(&mut self.registers[instruction.to]);
            let out = &mut target.buffer[target.start + first..][..len];
            let arg = |k: usize| {
                let register = &self.registers[instruction.from[k.min(instruction.from.len() - 1)]];
                &register.buffer[register.start + first..][..len]
            };
            let mut stop = None;
            match instruction.step {
                Step::Fill(value) => kernels::fill(out, value),
                Step::Affine { scale, shift } => kernels::affine(out, arg(0), scale, shift),
                Step::ScaleAdd { scale } => kernels::scale_add(out, arg(0), scale, arg(1)),
                Step::Normal { scale, shift } => kernels::normal(out, arg(0), scale, shift),
                Step::Power(exponent) => kernels::power(out, arg(0), exponent),
                Step::Node(index) => match &self.tape.nodes[index].kind {
                    Kind::Input(column) => source.fill(*column, offset, out),
                    Kind::Apply(op) if self.tape.as_released => {
                        kernels::apply_as_released(*op, out, arg(0), arg(1), arg(2))
                    }
                    Kind::Apply(op) => kernels::apply(*op, out, arg(0), arg(1), arg(2)),
                    Kind::Table { table, slope: false } => table.values(out, arg(0)),
                    Kind::Table { table, slope: true } => {
                        out.iter_mut().zip(arg(0)).for_each(|(out, &z)| *out = table.slope(z));
                    }
                    Kind::Dense(matrix) => {
                        let args: Vec<&[f64]> = (0..instruction.from.len()).map(arg).collect();
                        matrix.multiply(&args, len, &mut self.scratch, &mut target.elements);
                    }
                    Kind::Array(step) => {
                        let (nodes, elements) = (&self.tape.nodes, &mut target.elements);
                        let own = nodes[index].args.iter().map(|arg| match *arg {
                            Arg::Node(i) => Some(&nodes[i]),
                            Arg::Constant(_) => None,
                        });
                        if instruction.from.len() < own.len() {
                            elements.resize(step.size * len, 0.0);
                            for (lanes, input) in elements.chunks_mut(len).zip(own.flatten()) {
                                if let Kind::Input(column) = input.kind {
                                    source.fill(column, offset, lanes);
                                }
                            }
                        } else {
                            let operand = |(k, node): (usize, Option<&Node>)| {
                                let whole = &self.registers[instruction.from[k]].elements[..];
                                if node.and_then(Node::size).is_some() { whole } else { arg(k) }
                            };
                            let args: Vec<&[f64]> = own.enumerate().map(operand).collect();
                            step.run(&args, len, &mut self.scratch, elements);
                        }
                    }
                    Kind::Row(row) => {
                        let elements = &self.registers[instruction.from[0]].elements;
                        out.copy_from_slice(&elements[row * len..][..len]);
                    }
                    Kind::Kriging(model) => {
                        let args: Vec<&[f64]> = (0..instruction.from.len()).map(arg).collect();
                        kriging::predict(model, &args, out);
                    }
                    Kind::Call(function) => {
                        let args: Vec<&[f64]> = (0..instruction.from.len()).map(arg).collect();
                        stop = function(&args, out).err().map(Err);
                    }
                    Kind::Sink(Sink::Count { strict }) => {
                        let nans = tally::count(&mut tallies[next_tally], arg(0));
                        next_tally += 1;
                        if *strict && nans {
                            let point = offset + arg(0).iter().take_while(|g| !g.is_nan()).count();
                            stop = Some(Err(Fault::NotANumber {
                                unit: 0,
                                point,
                                tally: next_tally - 1,
                            }));
                        }
                    }
                    Kind::Sink(Sink::Sum) => {
                        tally::sum_powers(&mut tallies[next_tally], arg(0));
                        next_tally += 1;
                    }
                    Kind::Sink(Sink::Keep) => {
                        if let Some(column) = kept.get_mut(next_kept) {
                            column[offset..][..len].copy_from_slice(arg(0));
                        }
                        next_kept += 1;
                    }
                    Kind::Sink(Sink::Gate) => match tally::failed_span(arg(0)) {
                        None => stop = Some(Ok(())),
                        Some(span) if self.tape.gate_narrows => {
                            (first, len) = (first + span.start, span.len())
                        }
                        Some(_) => {}
                    },
                },
            }
            self.registers[instruction.to] = target;
            if let Some(outcome) = stop {
                return outcome;
            }
        }
        Ok(())
    }
}
