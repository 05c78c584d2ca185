//! Scores against known truth.

mod confusion;
mod images;
pub mod limbs;
mod metrics;
pub mod pose;
mod rules;
mod scans;
mod surface;
mod take;
mod tracks;
mod vertices;

pub use self::confusion::Confusion;
pub use self::images::{Evaluation, Gallery, ImageScores};
pub use self::metrics::{
    BodyPartErrors, FilledPointMetrics, JointErrorOverTime, NeverSeenMetrics, ScanMetrics,
    ScannedTakeMetrics, SilhouetteMetrics, SingleViewMetrics, TakeMetrics, VertexErrors,
};
pub use self::pose::{PckCurves, PoseErrors, PoseMetrics, PoseTotals};
pub use self::take::{TakeScores, Truth, TruthMasks};
pub(crate) use self::tracks::TrackErrors;
