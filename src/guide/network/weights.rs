//! The trained weights, which are embedded: halves, under the names and in the shapes that training/model gives them.

use std::sync::LazyLock;

use half::f16;
use safetensors::SafeTensors;

use super::embedded;

/// One layer's tensors.
pub(super) struct Layer {
    /// `[output, input]`, and for a convolution then `[y, x]`.
    pub shape: Vec<usize>,
    pub weights: Vec<f32>,
    pub biases: Vec<f32>,
}

impl Layer {
    /// The file and the names are both part of the program, so any test of the guide finds one that is missing.
    pub fn named(name: &str) -> Self {
        static TENSORS: LazyLock<SafeTensors<'static>> =
            LazyLock::new(|| SafeTensors::deserialize(embedded::file()).expect("the embedded weights are safetensors"));
        let [(shape, weights), (_, biases)] = ["weight", "bias"].map(|part| {
            let tensor = TENSORS.tensor(&format!("{name}.{part}")).expect("the embedded weights have every layer");
            let values = tensor.data().as_chunks().0.iter().map(|&bytes| f16::from_le_bytes(bytes).to_f32());
            (tensor.shape().to_vec(), values.collect())
        });
        Self { shape, weights, biases }
    }
}
