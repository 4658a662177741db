//! The trained weights, which are embedded. There are two sets: one for *bare* frames, which have no albedo, normal or
//! matte, and one for all others. Networks this small do better with one job.
//!
//! A file is [`MAGIC`] and then little-endian floats: each layer's weights and then its biases, in the order of
//! [`Weights`] and in PyTorch's layout. `training/export.py` writes it.

use std::sync::LazyLock;

use super::evidence::{FEATURES, MUTUAL};
use super::winograd::{SIDE, spectrum};

/// The format and its version.
const MAGIC: &[u8] = b"bluepick guide weights 2\n";
pub(super) const FILES: [&[u8]; 2] =
    [include_bytes!("../../data/guide.weights"), include_bytes!("../../data/guide-bare.weights")];

/// The widths of the cell network's first and later layers, and its outputs.
pub(super) const CELL_WIDE: usize = 24;
pub(super) const CELL_NARROW: usize = 16;
pub(super) const CELL_OUTPUTS: usize = 3;
/// The hidden units of the cell network's branch for the gate.
pub(super) const MUTUAL_HIDDEN: usize = 8;
/// The inputs of the three pixel networks, and their hidden units.
pub(super) const MATCHER_INPUTS: usize = 6;
pub(super) const GATE_INPUTS: usize = 10;
pub(super) const WITNESS_INPUTS: usize = 9;
const MATCHER_HIDDEN: usize = 8;
pub(super) const GATE_HIDDEN: usize = 12;
const WITNESS_HIDDEN: usize = 16;
/// The U-Net's inputs.
pub(super) const DESCRIBED: usize = 22;
/// The channels of the U-Net at full, half, quarter and eighth size.
pub(super) const WIDTHS: [usize; 4] = [16, 24, 32, 32];
/// The distance between the pixels of a pair in each à-trous round.
pub(super) const STEPS: [usize; 5] = [1, 2, 4, 8, 1];
/// The U-Net's outputs for one round: an embedding, a closure and a sensitivity.
pub(super) const EMBEDDING: usize = 4;
pub(super) const CONTROLS: usize = EMBEDDING + 2;
/// The ways from a pixel to its neighbours, to the right and down. Each stands for its opposite too.
pub(super) const WAYS: [(isize, isize); 4] = [(1, 0), (-1, 1), (0, 1), (1, 1)];
/// Where the U-Net's outputs have a barrier for each way. In all rounds these keep light moving along grain and edges.
pub(super) const BARRIERS: usize = 2 + STEPS.len() * CONTROLS;
pub(super) const HEAD_OUTPUTS: usize = BARRIERS + WAYS.len();

/// Outputs that a layer computes at a time, to hide the latency of an addition. All convolutions have a multiple.
pub(super) const GROUP: usize = 4;

/// A fully connected layer.
pub(super) struct Dense<const INPUTS: usize, const OUTPUTS: usize> {
    pub weights: [[f32; INPUTS]; OUTPUTS],
    pub biases: [f32; OUTPUTS],
}

impl<const INPUTS: usize, const OUTPUTS: usize> Dense<INPUTS, OUTPUTS> {
    fn transposed(self) -> ([[f32; OUTPUTS]; INPUTS], [f32; OUTPUTS]) {
        (std::array::from_fn(|input| self.weights.map(|row| row[input])), self.biases)
    }
}

/// A convolution with a 1x1 or a 3x3 kernel.
pub(super) struct Convolution {
    pub inputs: usize,
    pub side: usize,
    /// `[output, input, y, x]`
    #[cfg(test)]
    pub weights: Vec<f32>,
    /// The same as `[point, group of outputs, input][output]`, the order in which they are used. A 3x3 kernel is
    /// [evaluated](spectrum) at Winograd's points.
    pub grouped: Vec<[f32; GROUP]>,
    pub biases: Vec<f32>,
}

pub(super) struct CellNetwork {
    pub first: Dense<FEATURES, CELL_WIDE>,
    pub second: Dense<CELL_WIDE, CELL_NARROW>,
    /// Its weights have a row for each input.
    pub context: ([[f32; CELL_NARROW]; CELL_WIDE], [f32; CELL_NARROW]),
    pub third: Dense<CELL_NARROW, CELL_NARROW>,
    pub last: Dense<CELL_NARROW, CELL_OUTPUTS>,
    pub mutual: Dense<{ MUTUAL.len() }, MUTUAL_HIDDEN>,
    pub mutual_last: Dense<MUTUAL_HIDDEN, 2>,
}

pub(super) struct Perceptron<const INPUTS: usize, const HIDDEN: usize, const OUTPUTS: usize> {
    pub first: Dense<INPUTS, HIDDEN>,
    pub last: Dense<HIDDEN, OUTPUTS>,
}

/// The way from one size of the U-Net back to the next larger.
pub(super) struct Ascent {
    pub lift: Convolution,
    pub merge: Convolution,
}

pub(super) struct UNet {
    pub entry: Convolution,
    /// To half, quarter and eighth size.
    pub descents: [Convolution; 3],
    pub bottom: Convolution,
    /// To quarter, half and full size.
    pub ascents: [Ascent; 3],
    /// The shares of demodulation and of remodulation, the controls of each round, and the barriers.
    pub head: Convolution,
}

pub(super) struct Weights {
    pub cell: CellNetwork,
    pub matcher: Perceptron<MATCHER_INPUTS, MATCHER_HIDDEN, 1>,
    pub gate: Perceptron<GATE_INPUTS, GATE_HIDDEN, 1>,
    /// Its outputs are added to the gate's hidden units.
    pub witness: Perceptron<WITNESS_INPUTS, WITNESS_HIDDEN, GATE_HIDDEN>,
    pub unet: UNet,
}

impl Weights {
    pub fn of(is_bare: bool) -> &'static Self {
        static SETS: LazyLock<[Weights; 2]> = LazyLock::new(|| FILES.map(|file| Reader::new(file).weights()));
        &SETS[usize::from(is_bare)]
    }
}

struct Reader(std::slice::Iter<'static, [u8; 4]>);

impl Reader {
    fn new(file: &'static [u8]) -> Self {
        Self(file[MAGIC.len()..].as_chunks().0.iter())
    }

    fn next(&mut self) -> f32 {
        self.0.next().map_or(f32::NAN, |&bytes| f32::from_le_bytes(bytes))
    }

    fn dense<const INPUTS: usize, const OUTPUTS: usize>(&mut self) -> Dense<INPUTS, OUTPUTS> {
        Dense {
            weights: std::array::from_fn(|_| std::array::from_fn(|_| self.next())),
            biases: std::array::from_fn(|_| self.next()),
        }
    }

    fn convolution(&mut self, inputs: usize, outputs: usize, side: usize) -> Convolution {
        let weights: Vec<f32> = (0..outputs * inputs * side * side).map(|_| self.next()).collect();
        let kernels = weights.chunks(side * side);
        let kernels: Vec<_> = kernels.map(if side == SIDE { spectrum } else { <[f32]>::to_vec }).collect();
        let group = |(point, group, input): (usize, usize, usize)| {
            std::array::from_fn(|output| kernels[(group * GROUP + output) * inputs + input][point])
        };
        let points = kernels[0].len();
        Convolution {
            inputs,
            side,
            grouped: ndarray::indices((points, outputs / GROUP, inputs)).into_iter().map(group).collect(),
            #[cfg(test)]
            weights,
            biases: (0..outputs).map(|_| self.next()).collect(),
        }
    }

    fn weights(&mut self) -> Weights {
        Weights {
            cell: CellNetwork {
                first: self.dense(),
                second: self.dense(),
                context: self.dense().transposed(),
                third: self.dense(),
                last: self.dense(),
                mutual: self.dense(),
                mutual_last: self.dense(),
            },
            matcher: Perceptron { first: self.dense(), last: self.dense() },
            gate: Perceptron { first: self.dense(), last: self.dense() },
            witness: Perceptron { first: self.dense(), last: self.dense() },
            unet: UNet {
                entry: self.convolution(DESCRIBED, WIDTHS[0], 1),
                descents: [0, 1, 2].map(|level| self.convolution(WIDTHS[level], WIDTHS[level + 1], 3)),
                bottom: self.convolution(WIDTHS[3], WIDTHS[3], 3),
                ascents: [2, 1, 0].map(|level| Ascent {
                    lift: self.convolution(WIDTHS[level + 1], WIDTHS[level], 1),
                    merge: self.convolution(WIDTHS[level], WIDTHS[level], 3),
                }),
                head: self.convolution(WIDTHS[0], HEAD_OUTPUTS, 1),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_files_have_exactly_these_layers() {
        assert!(FILES.concat().len() < 500_000);
        for file in FILES {
            let mut reader = Reader::new(file);
            let last = reader.weights().unet.head.biases;
            assert!(file.starts_with(MAGIC));
            assert!(last.iter().all(|bias| bias.is_finite()) && reader.0.len() == 0);
        }
    }
}
