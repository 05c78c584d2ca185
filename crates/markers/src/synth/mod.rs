//! People in markers, and what sensors see of them.

pub mod capsule_body;
mod depth_sensor;
pub mod measurement;
pub mod placement;
pub mod scene;
