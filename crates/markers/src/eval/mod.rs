//! Scores the marker networks on labelled trials, and on synthetic clouds from depth sensors.

mod labels;
mod pose;
mod test_data;

pub use self::labels::{ActionAccuracy, LabelScores, evaluate_labels};
pub use self::pose::{MarkerPoseScores, evaluate_pose};
pub use self::test_data::{Options, TestDataSummary};

/// The number of clouds between two reports of progress.
const CHUNK_CLOUDS: usize = 256;
