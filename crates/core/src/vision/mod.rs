//! Images, and the classical computer vision that works on them: filters, detectors, rasterising
//! and structured light.

pub mod background;
pub mod blobs;
pub mod board;
mod buffer_pool;
mod colour;
pub mod colour_histograms;
pub mod distance_transform;
pub mod features;
pub mod filter;
pub mod flow;
pub mod fringe;
mod gray;
pub mod homography;
mod pixel_index;
mod pyramid;
pub mod raster;
pub mod rectify;
mod region;
pub mod saddle;

pub use colour::{ColourImage, RgbPlanes};
pub use gray::GrayImage;
pub use pixel_index::PixelIndex;
pub use pyramid::Pyramid;
