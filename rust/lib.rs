//! The hot loops of pfail. A block of about a thousand points passes through every stage while it is
//! in cache: `points` draws it, the `tape` turns it into variables, margins and system states, and
//! the tape's sinks add it to a `tally`. `run` spreads units of blocks over threads, and a `screen`
//! spares the tape the points that are clearly safe.
//! `separable`, `chains`, `audit`, `design_points`, `lines` and `bounds` drive the same tape in their
//! own ways, and `cases` does so for each case of a study.
//! Only `bindings` knows of Python.

pub mod audit;
#[cfg(feature = "python")]
mod bindings;
pub mod bounds;
pub mod cases;
pub mod chains;
pub mod columns;
pub mod design_points;
pub mod lines;
pub mod math;
pub mod points;
pub mod run;
pub mod screen;
pub mod separable;
pub mod simd;
pub mod tally;
pub mod tape;
