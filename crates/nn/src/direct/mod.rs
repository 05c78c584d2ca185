//! Inference on the processor with channels last, and with batch norm, bias and ReLU fused into a
//! direct convolution. Burn's `flex` spends most of its time on such small maps rearranging them
//! for a matrix product.
//!
//! This module serves the built-in networks, and is no part of the promised API.

mod attention;
mod nhwc;
mod packed_conv;

pub use self::attention::{Attention, CloudGeometry};
pub use self::nhwc::NhwcTensor;
pub(crate) use self::packed_conv::{ConvShape, PackedConv};
