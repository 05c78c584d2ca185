//! DeMoCap's metrics (Chatzitofis et al. 2021, section 5.2): the errors of joints, markers and
//! joint angles.

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::scene::POSE_JOINTS;

use crate::OrderedMap;

/// The distance between the thresholds of a PCK curve.
const PCK_STEP_MM: usize = 5;
const PCK_STEP_COUNT: usize = 30;
/// The threshold of the mean average precision.
const MAP_THRESHOLD_MM: usize = 50;

/// The errors of estimated poses, in total and in detail.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct PoseMetrics {
    /// The errors over all actions. They leave out the toes, as the paper's do.
    #[serde(flatten)]
    pub totals: PoseTotals,
    /// The errors of each joint that was estimated.
    pub by_joint: OrderedMap<PoseTotals>,
    /// The errors of each action.
    pub by_action: OrderedMap<PoseTotals>,
    /// The fractions of correct keypoints, by threshold.
    pub pck: PckCurves,
}

/// The mean and root-mean-square errors of some poses. `None` stands for what was not estimated.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct PoseTotals {
    /// The mean error of a joint's position.
    pub mpjpe_mm: Option<f64>,
    /// The root-mean-square error of a joint's position.
    pub rms_pjpe_mm: Option<f64>,
    /// The mean error of a marker's position.
    pub mpmpe_mm: Option<f64>,
    /// The root-mean-square error of a marker's position.
    pub rms_pmpe_mm: Option<f64>,
    /// The fraction of joints within 50 mm of the truth.
    pub map_50mm: Option<f64>,
    /// The mean error of a joint's orientation.
    pub mpjae_deg: Option<f64>,
    /// The root-mean-square error of a joint's orientation.
    pub rms_pjae_deg: Option<f64>,
}

/// The fractions of points within 0, one step, two steps and so on of the truth.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct PckCurves {
    /// The distance between two thresholds.
    pub step_mm: usize,
    /// The curve of the joints.
    pub joints: Option<Vec<f64>>,
    /// The curve of the markers.
    pub markers: Option<Vec<f64>>,
}

/// The running sums of some errors.
#[derive(Clone, Default)]
pub struct ErrorSums {
    count: usize,
    sum: f64,
    sum_of_squares: f64,
    /// How many errors lie in each step of the PCK curve.
    bins: [usize; PCK_STEP_COUNT],
}

impl ErrorSums {
    /// Adds one error.
    pub fn add(&mut self, error: f64) {
        self.count += 1;
        self.sum += error;
        self.sum_of_squares += error * error;
        if let Some(bin) = self.bins.get_mut(error as usize / PCK_STEP_MM) {
            *bin += 1;
        }
    }

    fn pool<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut total = Self::default();
        for part in parts {
            total.count += part.count;
            total.sum += part.sum;
            total.sum_of_squares += part.sum_of_squares;
            for (bin, count) in total.bins.iter_mut().zip(part.bins) {
                *bin += count;
            }
        }
        total
    }

    fn divide_by_count(&self, sum: f64) -> Option<f64> {
        (self.count > 0).then(|| sum / self.count as f64)
    }

    fn mean(&self) -> Option<f64> {
        self.divide_by_count(self.sum)
    }

    fn root_mean_square(&self) -> Option<f64> {
        self.divide_by_count(self.sum_of_squares).map(f64::sqrt)
    }

    fn fraction_within(&self, millimetres: usize) -> Option<f64> {
        let count: usize = self.bins[..millimetres / PCK_STEP_MM].iter().sum();
        self.divide_by_count(count as f64)
    }

    fn pck_curve(&self) -> Option<Vec<f64>> {
        (0..=PCK_STEP_COUNT)
            .map(|step| self.fraction_within(step * PCK_STEP_MM))
            .collect()
    }
}

/// The errors of the poses of one action, while they are gathered.
#[derive(Clone, Default)]
pub struct PoseErrors {
    /// In millimetres, for each of the [`POSE_JOINTS`].
    joints: [ErrorSums; POSE_JOINTS.len()],
    /// In degrees, for each of the [`POSE_JOINTS`].
    pub angles: [ErrorSums; POSE_JOINTS.len()],
    /// In millimetres.
    pub markers: ErrorSums,
}

impl PoseErrors {
    /// Adds the error of one of the [`POSE_JOINTS`].
    pub fn add_joint(&mut self, joint: usize, millimetres: f64) {
        self.joints[joint].add(millimetres);
    }

    fn pool(parts: &[&Self]) -> Self {
        Self {
            joints: std::array::from_fn(|joint| {
                ErrorSums::pool(parts.iter().map(|part| &part.joints[joint]))
            }),
            angles: std::array::from_fn(|joint| {
                ErrorSums::pool(parts.iter().map(|part| &part.angles[joint]))
            }),
            markers: ErrorSums::pool(parts.iter().map(|part| &part.markers)),
        }
    }

    fn totals(&self) -> PoseTotals {
        PoseTotals::new(
            &pool_without_toes(&self.joints),
            &self.markers,
            &pool_without_toes(&self.angles),
        )
    }
}

impl PoseMetrics {
    /// Summarises the errors of some named actions.
    #[doc(hidden)]
    pub fn from_actions(actions: &[(String, PoseErrors)]) -> Self {
        let action_errors: Vec<&PoseErrors> = actions.iter().map(|(_, errors)| errors).collect();
        let all = PoseErrors::pool(&action_errors);

        let mut by_joint = OrderedMap::default();
        for (joint, name) in POSE_JOINTS.into_iter().enumerate() {
            if all.joints[joint].count > 0 {
                by_joint.insert(
                    name,
                    PoseTotals::new(
                        &all.joints[joint],
                        &ErrorSums::default(),
                        &all.angles[joint],
                    ),
                );
            }
        }

        Self {
            totals: all.totals(),
            by_joint,
            by_action: actions
                .iter()
                .map(|(name, errors)| (name, errors.totals()))
                .collect(),
            pck: PckCurves {
                step_mm: PCK_STEP_MM,
                joints: pool_without_toes(&all.joints).pck_curve(),
                markers: all.markers.pck_curve(),
            },
        }
    }
}

impl PoseTotals {
    fn new(joints: &ErrorSums, markers: &ErrorSums, angles: &ErrorSums) -> Self {
        Self {
            mpjpe_mm: joints.mean(),
            rms_pjpe_mm: joints.root_mean_square(),
            mpmpe_mm: markers.mean(),
            rms_pmpe_mm: markers.root_mean_square(),
            map_50mm: joints.fraction_within(MAP_THRESHOLD_MM),
            mpjae_deg: angles.mean(),
            rms_pjae_deg: angles.root_mean_square(),
        }
    }
}

fn pool_without_toes(by_joint: &[ErrorSums]) -> ErrorSums {
    let named = by_joint.iter().zip(POSE_JOINTS);
    ErrorSums::pool(
        named
            .filter(|(_, name)| !name.ends_with("ToeBase"))
            .map(|(sums, _)| sums),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn action(name: &str, joint: usize, metres: f64) -> (String, PoseErrors) {
        let mut errors = PoseErrors::default();
        errors.add_joint(joint, 1000.0 * metres);
        (name.to_owned(), errors)
    }

    #[test]
    fn the_totals_pool_actions_and_leave_out_the_toes() {
        let actions = [
            action("walk", 0, 0.0625),
            action("run", 1, 0.03125),
            action("hop", 14, 1.0),
        ];

        let metrics = serde_json::json!(PoseMetrics::from_actions(&actions));

        assert_eq!(metrics["mpjpe_mm"], 46.875);
        assert_eq!(metrics["map_50mm"], 0.5);
        assert_eq!(metrics["by_action"]["run"]["mpjpe_mm"], 31.25);
        assert_eq!(
            metrics["rms_pjpe_mm"],
            (0.5 * (62.5f64.powi(2) + 31.25f64.powi(2))).sqrt()
        );
        assert_eq!(metrics["pck"]["joints"][13], 1.0);
        assert_eq!(metrics["by_joint"]["RightToeBase"]["mpjpe_mm"], 1000.0);
    }
}
