//! People in markers, and what sensors see of them.

mod depth_sensor;
pub mod dummy;
pub mod faults;
pub mod placement;
pub mod shoot;
