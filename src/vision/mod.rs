//! Images, and the classical computer vision that works on them: filters, detectors, rasterising and structured light.

pub mod background;
pub mod blobs;
pub mod board;
mod buffers;
mod colour;
pub mod features;
pub mod filter;
pub mod flow;
pub mod fringe;
mod gray;
pub mod homography;
mod neighbours;
pub mod outline;
pub mod palette;
mod pyramid;
pub mod raster;
pub mod rectify;
mod region;
pub mod saddle;

pub use colour::{ColourImage, Planes};
pub use gray::GrayImage;
pub use neighbours::Neighbours;
pub use pyramid::Pyramid;
