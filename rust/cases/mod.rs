//! The cases of a study, on one tape that reads normal scores and then each case's parameters.
//!
//! What is found for a case depends on its own parameters alone, and never on the cases beside it. A
//! case with anything doubtful about it is left unanswered, and gets a whole run of its own.

pub mod audit;
pub mod case;
pub mod estimate;
pub mod form;
mod regions;
pub mod sampling;

use crate::columns::Columns;
use crate::tape::Tape;
use std::sync::Arc;

/// A form of the margin for the search through its switches. With a `gate` it is searched only if
/// that can be zero within reach, as the divisor of a pole can.
pub struct Branching {
    pub margin: Arc<Tape>,
    pub gate: Option<Arc<Tape>>,
}

pub struct Model {
    /// The numbers of scores and of parameters.
    pub size: usize,
    pub parameters: usize,
    pub margin: Arc<Tape>,
    /// It keeps the margin and its gradient.
    pub slopes: Arc<Tape>,
    pub branchings: Vec<Branching>,
    /// Trial points in the unit ball, which is scaled to reach a little beyond the design point.
    pub probes: Columns,
}

/// The cases that one thread takes at a time, and whose descents share the lanes of a tape.
const TOGETHER: usize = 128;
