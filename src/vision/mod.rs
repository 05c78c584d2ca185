//! Image operations.

pub mod blobs;
pub mod board;
pub mod features;
pub mod filter;
pub mod flow;
mod gray;
pub mod homography;
mod neighbours;
mod pyramid;
pub mod raster;
pub mod rectify;
pub mod saddle;

pub use gray::GrayImage;
pub use neighbours::Neighbours;
pub use pyramid::Pyramid;
