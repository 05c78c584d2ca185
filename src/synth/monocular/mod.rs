//! What one camera makes of a person.

mod dancer;
pub mod glimpses;
mod room;
pub mod shoot;
mod skirt;
