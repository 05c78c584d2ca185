//! Scores the network of monocular capture. A whole take is scored by
//! [`embercap_pipeline::Take::score`].

mod lift;

pub use self::lift::{LiftOptions, LiftScores, evaluate_lift};
