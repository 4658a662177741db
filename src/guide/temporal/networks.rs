//! The temporal stage's networks, under the names that training/model/temporal.py gives them.

use std::sync::LazyLock;

use super::evidence::{FEATURES, MUTUAL};
use crate::guide::network::dense::Dense;

/// The widths of the cell network's first and later layers, and of its branch for the gate.
const CELL_WIDE: usize = 24;
const CELL_NARROW: usize = 16;
const MUTUAL_HIDDEN: usize = 8;
/// The inputs of the three pixel networks, and their hidden units.
pub(super) const MATCHER_INPUTS: usize = 6;
pub(super) const GATE_INPUTS: usize = 10;
pub(super) const WINDOW_INPUTS: usize = 9;
const MATCHER_HIDDEN: usize = 8;
pub(super) const GATE_HIDDEN: usize = 12;
const WINDOW_HIDDEN: usize = 16;

pub(super) struct CellNetwork {
    pub first: Dense<FEATURES, CELL_WIDE>,
    pub second: Dense<CELL_WIDE, CELL_NARROW>,
    /// Its weights have a row for each input.
    pub context: ([[f32; CELL_NARROW]; CELL_WIDE], [f32; CELL_NARROW]),
    pub third: Dense<CELL_NARROW, CELL_NARROW>,
    pub last: Dense<CELL_NARROW, 3>,
    pub mutual: Dense<{ MUTUAL.len() }, MUTUAL_HIDDEN>,
    pub mutual_last: Dense<MUTUAL_HIDDEN, 2>,
}

pub(super) struct Perceptron<const INPUTS: usize, const HIDDEN: usize, const OUTPUTS: usize> {
    pub first: Dense<INPUTS, HIDDEN>,
    pub last: Dense<HIDDEN, OUTPUTS>,
}

impl<const INPUTS: usize, const HIDDEN: usize, const OUTPUTS: usize> Perceptron<INPUTS, HIDDEN, OUTPUTS> {
    fn named(name: &str) -> Self {
        Self { first: Dense::named(&format!("{name}.first")), last: Dense::named(&format!("{name}.last")) }
    }
}

pub(super) struct Networks {
    pub cell: CellNetwork,
    pub matcher: Perceptron<MATCHER_INPUTS, MATCHER_HIDDEN, 1>,
    pub gate: Perceptron<GATE_INPUTS, GATE_HIDDEN, 1>,
    /// Its outputs are added to the gate's hidden units.
    pub window: Perceptron<WINDOW_INPUTS, WINDOW_HIDDEN, GATE_HIDDEN>,
}

pub(super) static NETWORKS: LazyLock<Networks> = LazyLock::new(|| Networks {
    cell: CellNetwork {
        first: Dense::named("temporal.cell.first"),
        second: Dense::named("temporal.cell.second"),
        context: Dense::named("temporal.cell.context").transposed(),
        third: Dense::named("temporal.cell.third"),
        last: Dense::named("temporal.cell.last"),
        mutual: Dense::named("temporal.cell.mutual"),
        mutual_last: Dense::named("temporal.cell.mutual_last"),
    },
    matcher: Perceptron::named("temporal.matcher"),
    gate: Perceptron::named("temporal.gate"),
    window: Perceptron::named("temporal.window"),
});
