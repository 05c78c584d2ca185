pub mod filling;
pub mod inpainting;
pub mod refinement;
pub mod tracking;
