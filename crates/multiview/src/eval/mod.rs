//! Scores the foot network against labelled or rendered feet.

mod foot;

pub use self::foot::{
    FootEvalOptions, FootEvaluation, FootMetrics, FootPointMetrics, evaluate_foot,
};
