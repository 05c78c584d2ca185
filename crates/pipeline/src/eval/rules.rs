//! The rules for scoring a take, for each capture method.

use nalgebra::Vector3;

use embercap_core::scene::cloud::GHOST_DISTANCE;
use embercap_core::scene::{Method, Point};

/// A suit's corner this many metres from its truth has the wrong label: a third of the way to the
/// next corner.
const MAX_CORNER_ERROR: f64 = 0.01;
/// The same for a keypoint, which a detector locates less well.
const MAX_KEYPOINT_ERROR: f64 = 0.1;

/// What is scored in a take, and how.
pub struct ScoringRules {
    /// When a measured point has the wrong label; `None` if its error cannot tell.
    pub wrong_label: Option<WrongLabelRule>,
    /// Whether the take's points are the vertices of its own template, which the truth does not
    /// share.
    pub has_template_points: bool,
    pub scores_pose: bool,
    pub extra_metrics: Option<ExtraMetrics>,
}

/// The group of metrics that a method adds to the common ones.
#[derive(Clone, Copy)]
pub enum ExtraMetrics {
    BodyParts,
    SingleView,
    Scanned,
}

#[derive(Clone, Copy)]
pub enum WrongLabelRule {
    /// The point is further than this many metres from its truth.
    FurtherThan(f64),
    /// The point is a ghost, or lies much nearer to another true marker.
    NearerToAnotherMarker,
}

impl ScoringRules {
    /// Returns the rules for the takes of a `method`.
    pub fn of(method: Method) -> Self {
        let default = Self {
            wrong_label: Some(WrongLabelRule::FurtherThan(MAX_KEYPOINT_ERROR)),
            has_template_points: false,
            scores_pose: true,
            extra_metrics: None,
        };
        match method {
            Method::Suit => Self {
                wrong_label: Some(WrongLabelRule::FurtherThan(MAX_CORNER_ERROR)),
                scores_pose: false,
                ..default
            },
            Method::Markers => Self {
                wrong_label: Some(WrongLabelRule::NearerToAnotherMarker),
                ..default
            },
            Method::Multiview => Self {
                extra_metrics: Some(ExtraMetrics::BodyParts),
                ..default
            },
            // One view misplaces a point in depth whatever its label.
            Method::Monocular => Self {
                wrong_label: None,
                extra_metrics: Some(ExtraMetrics::SingleView),
                ..default
            },
            Method::Fringe => Self {
                wrong_label: None,
                has_template_points: true,
                extra_metrics: Some(ExtraMetrics::Scanned),
                ..default
            },
            _ => default,
        }
    }
}

impl WrongLabelRule {
    /// Counts the wrong labels in a frame, given each point's offset from its true position.
    pub fn count(
        self,
        offsets: &[Option<Vector3<f64>>],
        true_positions: &[Option<Point>],
    ) -> usize {
        let pairs = offsets
            .iter()
            .zip(true_positions)
            .filter_map(|(offset, truth)| offset.zip(*truth));
        pairs
            .filter(|&(offset, truth)| self.is_wrong(offset, truth, true_positions))
            .count()
    }

    fn is_wrong(
        self,
        offset: Vector3<f64>,
        truth: Point,
        true_positions: &[Option<Point>],
    ) -> bool {
        let error = offset.norm();
        match self {
            Self::FurtherThan(max_error) => error > max_error,
            Self::NearerToAnotherMarker => {
                let measured = truth + offset;
                let is_much_nearer = |marker: &Point| (measured - marker).norm() < 0.5 * error;
                error > GHOST_DISTANCE || true_positions.iter().flatten().any(is_much_nearer)
            }
        }
    }
}
