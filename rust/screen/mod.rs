//! Spares the tape the points whose outcome is proven more cheaply: by the `cells` that they lie in,
//! or by a `rough` pass in single precision. The other points are packed into dense blocks and run as
//! usual, so every count is just what it would be without the screen.

mod cells;
mod grid;
mod rough;
mod sieve;

pub use sieve::Sieve;

use crate::tape::Tape;
use cells::Cells;
use rough::Rough;
use std::sync::Arc;

enum Test {
    Cells(Cells),
    Rough(Rough),
}

pub struct Screen {
    /// What the points are judged by.
    pub tape: Arc<Tape>,
    columns: Vec<usize>,
    test: Test,
    /// Roughly what share of all points is passed over.
    pub share: f64,
}

impl Screen {
    /// A screen of up to `cells` cells, or `None` if not even the median point is safe.
    pub fn of_cells(tape: Arc<Tape>, cells: u16) -> Option<Self> {
        let cells = Cells::new(tape.clone(), cells)?;
        Some(Self { columns: tape.columns(), tape, share: cells.share, test: Test::Cells(cells) })
    }

    /// `None` if the tape adds up values, or a margin has no single-precision form.
    pub fn rough(tape: Arc<Tape>) -> Option<Self> {
        let (columns, rough) = (tape.columns(), Rough::new(&tape)?);
        Some(Self { share: rough.trial(&tape), columns, tape, test: Test::Rough(rough) })
    }
}
