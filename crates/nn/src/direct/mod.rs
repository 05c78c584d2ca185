//! Inference on the processor with channels last, and with batch norm, bias and ReLU fused into a direct convolution.
//! Burn's `flex` spends most of its time on such small maps rearranging them for a matrix product.

mod attention;
mod filter;
mod grid;

pub use attention::{Attention, Neighbourhood};
pub use filter::Filter;
pub use grid::Grid;
