//! Scores a take against its truth.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use embercap_core::files::{folder_name, list_recursively};
use embercap_core::scene::{POSE_JOINTS, TakeManifest};
use embercap_core::statistics::{Histogram, Mean, Summary, fraction_of};
use embercap_core::{Error, Result};
use embercap_io::axes::UpAxis;
use embercap_io::motion::read_motion;
use embercap_io::take::{
    FILLED_POINTS, JOINTS, MASKS, MOTION, POINTS, RIG, SURFACES, TakeBody, VERTICES, people_in,
    read_take,
};
use embercap_io::trial::find_joints_file;

use super::limbs::LimbErrors;
use super::rules::{ExtraMetrics, ScoringRules};
use super::scans::score_scans;
use super::surface::{score_silhouettes, surface_distances};
use super::tracks::{PointOffsets, TrackComparison, TrackErrors};
use super::vertices::score_vertices;
use super::{
    BodyPartErrors, FilledPointMetrics, JointErrorOverTime, NeverSeenMetrics, PoseErrors,
    PoseMetrics, ScannedTakeMetrics, SingleViewMetrics, TakeMetrics,
};
use crate::{Take, report};

/// What a take is scored against.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Truth {
    /// A true take, such as the `truth/` of a synthetic scene; or a file of labelled points, with
    /// any `NAME-joints.trc` beside it.
    pub path: PathBuf,
    /// The up axis of its points.
    pub up: UpAxis,
    /// Silhouettes to use in place of the `masks/` of a true take.
    pub masks: Option<TruthMasks>,
}

/// True silhouettes, with the calibration of their cameras.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TruthMasks {
    /// A folder with numbered images for each camera, in which the person is white.
    pub folder: PathBuf,
    /// The calibration.
    pub rig: PathBuf,
}

impl Truth {
    /// Returns the truth at `path`, with Z up.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self {
            path: path.as_ref().to_owned(),
            up: UpAxis::Z,
            masks: None,
        }
    }

    /// Sets the up axis of its points.
    pub fn with_up(self, up: UpAxis) -> Self {
        Self { up, ..self }
    }

    /// Sets a `folder` of true silhouettes, and the `rig` of their cameras.
    pub fn with_masks(self, folder: impl AsRef<Path>, rig: impl AsRef<Path>) -> Self {
        let masks = TruthMasks {
            folder: folder.as_ref().to_owned(),
            rig: rig.as_ref().to_owned(),
        };
        Self {
            masks: Some(masks),
            ..self
        }
    }
}

/// The result of [`Take::score`].
pub struct TakeScores {
    /// The metrics, as `scores.json` holds them.
    pub metrics: TakeMetrics,
    /// A reason to doubt the comparison.
    pub warning: Option<String>,
    pub(crate) take_folder: PathBuf,
    pub(crate) measured: TrackErrors,
    /// The errors in the gaps alone.
    pub(crate) filled: TrackErrors,
    pub(crate) joints: TrackErrors,
}

impl TakeScores {
    /// Returns the metrics as lines of text, without the tables and curves of the pose.
    pub fn brief_text(&self) -> String {
        report::metrics_text(&report::brief_take_metrics(&self.metrics))
    }

    /// Writes `scores.json` and `report.html` into `folder`, over any that it holds.
    pub fn write_report(&self, folder: impl AsRef<Path>) -> Result<()> {
        report::write_take_scores(folder.as_ref(), self)
    }
}

impl fmt::Debug for TakeScores {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("TakeScores")
            .field("metrics", &self.metrics)
            .field("warning", &self.warning)
            .finish_non_exhaustive()
    }
}

impl Take {
    /// Scores its points, filled gaps, joints and mesh against the `truth`.
    ///
    /// Points are paired by label, and frames from the first on. If the truth has several people,
    /// the one who starts nearest to this take is used.
    pub fn score(&self, truth: &Truth) -> Result<TakeScores> {
        let folder = self.folder();
        let rules = ScoringRules::of(self.method());
        let person = find_same_person(folder, truth)?;
        let truth = Truth {
            path: person.as_ref().unwrap_or(&truth.path).clone(),
            ..truth.clone()
        };

        let mut scorer = TakeScorer::open(self, &truth, rules)?;
        for _ in 0..scorer.frame_count() {
            scorer.add_frame()?;
        }

        let mut metrics = scorer.common_metrics();
        scorer.add_extra_metrics(&mut metrics)?;
        metrics.truth = person.as_deref().map(folder_name);
        add_mesh_metrics(&mut metrics, folder, self.manifest(), &truth)?;

        Ok(TakeScores {
            metrics,
            warning: scorer.timing_warning(),
            take_folder: folder.to_owned(),
            measured: scorer.measured.errors,
            filled: scorer
                .filled
                .map(|filled| filled.errors)
                .unwrap_or_default(),
            joints: scorer
                .joints
                .map(|joints| joints.errors)
                .unwrap_or_default(),
        })
    }
}

/// Gathers the errors of a take's points and joints, a frame at a time.
struct TakeScorer<'a> {
    take: &'a Take,
    truth: &'a Truth,
    rules: ScoringRules,
    measured: TrackComparison,
    filled: Option<TrackComparison>,
    joints: Option<TrackComparison>,
    pose: PoseErrors,
    limbs: LimbErrors,
    wrong_labels: usize,
    /// How many millimetres the offsets of the filled points change from frame to frame.
    filled_steps: Histogram,
    previous_filled_offsets: PointOffsets,
}

impl<'a> TakeScorer<'a> {
    fn open(take: &'a Take, truth: &'a Truth, rules: ScoringRules) -> Result<Self> {
        let folder = take.folder();
        let is_point_file = truth.path.is_file();
        let true_points = if is_point_file {
            truth.path.clone()
        } else {
            truth.path.join(POINTS)
        };
        let true_joints = if is_point_file {
            find_joints_file(&truth.path)
        } else {
            Some(truth.path.join(JOINTS))
        };

        let mut filled = None;
        let measured;
        if rules.has_template_points {
            measured = TrackComparison::open_with_any_labels(
                &folder.join(POINTS),
                &true_points,
                truth.up,
            )?;
        } else {
            measured = TrackComparison::open(&folder.join(POINTS), &true_points, truth.up)?;
            filled = compare_if_present(&folder.join(FILLED_POINTS), &true_points, truth.up)?;
        }
        let joints = match true_joints {
            Some(true_joints) => compare_if_present(&folder.join(JOINTS), &true_joints, truth.up)?,
            None => None,
        };

        let mut pose = PoseErrors::default();
        let motion = folder.join(MOTION);
        let true_motion = truth.path.join(MOTION);
        if rules.scores_pose && motion.exists() && true_motion.exists() {
            add_angle_errors(&mut pose, &motion, &true_motion)?;
        }

        if filled
            .as_ref()
            .is_some_and(|filled| filled.estimate.header != measured.estimate.header)
        {
            return Err(Error::at(
                &folder.join(FILLED_POINTS),
                format!("has other labels or frames than {POINTS}"),
            ));
        }
        Ok(Self {
            take,
            truth,
            rules,
            measured,
            filled,
            joints,
            pose,
            limbs: LimbErrors::default(),
            wrong_labels: 0,
            filled_steps: Histogram::default(),
            previous_filled_offsets: Vec::new(),
        })
    }

    fn frame_count(&self) -> usize {
        self.measured.estimate.header.frame_count
    }

    fn add_frame(&mut self) -> Result<()> {
        let measured_offsets = self.measured.next_frame()?;
        if let Some(rule) = self.rules.wrong_label {
            self.wrong_labels += rule.count(&measured_offsets, &self.measured.true_positions);
        }
        self.add_joints()?;
        self.add_filled_points(&measured_offsets)
    }

    fn add_joints(&mut self) -> Result<()> {
        let Some(joints) = &mut self.joints else {
            return Ok(());
        };
        let offsets = joints.next_frame()?;
        let labels = &joints.estimate.header.labels;

        self.limbs
            .add_frame(labels, &offsets, &joints.true_positions);
        for (offset, label) in offsets.iter().zip(labels) {
            let joint = POSE_JOINTS.iter().position(|name| name == label);
            if let (Some(joint), Some(offset)) = (joint, offset) {
                self.pose.add_joint(joint, 1000.0 * offset.norm());
            }
        }
        Ok(())
    }

    fn add_filled_points(&mut self, measured_offsets: &PointOffsets) -> Result<()> {
        let Some(filled) = &mut self.filled else {
            return Ok(());
        };
        let is_gap = |column: usize| measured_offsets[column].is_none();
        let offsets = filled.next_frame_counting(is_gap)?;

        for (column, (offset, previous)) in offsets
            .iter()
            .zip(&self.previous_filled_offsets)
            .enumerate()
        {
            if let (Some(offset), Some(previous), true) = (offset, previous, is_gap(column)) {
                self.filled_steps.add(1000.0 * (offset - previous).norm());
            }
        }
        for offset in offsets.iter().flatten() {
            self.pose.markers.add(1000.0 * offset.norm());
        }
        self.previous_filled_offsets = offsets;
        Ok(())
    }

    fn timing_warning(&self) -> Option<String> {
        let header = &self.measured.estimate.header;
        let true_header = &self.measured.truth.header;
        let differs =
            header.rate != true_header.rate || header.skipped_frames != true_header.skipped_frames;
        differs.then(|| {
            "the take and its truth differ in rate or start; their frames are paired in order"
                .into()
        })
    }

    fn common_metrics(&self) -> TakeMetrics {
        let errors = &self.measured.errors.all;
        let quality = &self.take.manifest().quality;
        let actions = [(folder_name(self.take.folder()), self.pose.clone())];
        TakeMetrics {
            frames: self.frame_count(),
            points: errors.count(),
            coverage: fraction_of(errors.count(), self.measured.true_point_count),
            wrong_labels: self
                .rules
                .wrong_label
                .is_some()
                .then_some(self.wrong_labels),
            error_mm: errors.summary(),
            reprojection_px: Summary::deserialize(&quality["reprojection_px"]).ok(),
            filled: self
                .filled
                .as_ref()
                .map(|filled| self.filled_point_metrics(&filled.errors)),
            fit_mm: Summary::deserialize(&quality["body"]["fit_mm"]).ok(),
            joint_error_mm: self
                .joints
                .as_ref()
                .and_then(|joints| joints.errors.all.summary()),
            pose: self
                .rules
                .scores_pose
                .then(|| PoseMetrics::from_actions(&actions)),
            ..TakeMetrics::default()
        }
    }

    fn filled_point_metrics(&self, errors: &TrackErrors) -> FilledPointMetrics {
        let by_label = errors.by_label.iter().zip(&self.measured.errors.by_label);
        let never_seen: Mean = by_label
            .filter(|(_, measured)| measured.count == 0)
            .map(|(filled, _)| filled)
            .collect();
        FilledPointMetrics {
            points: errors.all.count(),
            error_mm: errors.all.summary(),
            step_mm: self.filled_steps.summary(),
            never_seen: NeverSeenMetrics {
                points: never_seen.count,
                mean_error_mm: never_seen.value(),
            },
        }
    }

    /// Adds the group of metrics that the rules name. Every such group needs the true joints.
    fn add_extra_metrics(&self, metrics: &mut TakeMetrics) -> Result<()> {
        let (Some(extra_metrics), Some(joints)) = (self.rules.extra_metrics, &self.joints) else {
            return Ok(());
        };
        match extra_metrics {
            ExtraMetrics::BodyParts => {
                metrics.body_parts = Some(self.body_part_errors(&joints.errors))
            }
            ExtraMetrics::SingleView => metrics.single_view = Some(self.single_view_metrics()),
            ExtraMetrics::Scanned => {
                metrics.scanned = Some(self.scanned_take_metrics(&joints.errors)?)
            }
        }
        Ok(())
    }

    fn body_part_errors(&self, joints: &TrackErrors) -> BodyPartErrors {
        let points = &self.measured.errors;
        let has_hands = points.labels.iter().any(|label| label.ends_with("Index1"));
        let is_finger = |label: &str| label.trim_end_matches("Hand").contains("Hand");
        BodyPartErrors {
            body_joint_error_mm: joints.mean_of(|label| !is_finger(label)),
            finger_joint_error_mm: if has_hands {
                joints.mean_of(is_finger)
            } else {
                None
            },
            foot_error_mm: points
                .mean_of(|label| label.ends_with("Toe") || label.ends_with("Heel")),
        }
    }

    fn single_view_metrics(&self) -> SingleViewMetrics {
        let hidden_frames = read_take(&self.truth.path)
            .map(|truth| truth.empty_frames())
            .unwrap_or_default();
        let is_in_rig_world = self.take.manifest().settings["world"] == "rig";
        SingleViewMetrics {
            aligned_limb_error_mm: self.limbs.aligned_mm.summary(),
            longest_loss_frames: is_in_rig_world.then(|| self.limbs.longest_loss(&hidden_frames)),
        }
    }

    fn scanned_take_metrics(&self, joints: &TrackErrors) -> Result<ScannedTakeMetrics> {
        let by_frame = &joints.by_frame;
        let fifth = by_frame.len().div_ceil(5);
        let mean = |frames: &[Mean]| frames.iter().collect::<Mean>().value();
        Ok(ScannedTakeMetrics {
            joint_error_through_time_mm: JointErrorOverTime {
                first_fifth: mean(&by_frame[..fifth]),
                last_fifth: mean(&by_frame[by_frame.len() - fifth..]),
                worst_frame: by_frame.iter().filter_map(Mean::value).reduce(f64::max),
            },
            beyond_limits_deg: self.take.manifest().quality["beyond_limits_deg"].as_f64(),
            scans: score_scans(self.take.folder(), &self.truth.path)?,
        })
    }
}

fn compare_if_present(
    path: &Path,
    truth_path: &Path,
    up: UpAxis,
) -> Result<Option<TrackComparison>> {
    if !path.exists() || !truth_path.exists() {
        return Ok(None);
    }
    TrackComparison::open(path, truth_path, up).map(Some)
}

/// Returns the folder of the person who starts nearest to the take in `folder`, if the truth has
/// several people.
fn find_same_person(folder: &Path, truth: &Truth) -> Result<Option<PathBuf>> {
    let mut candidates = Vec::new();
    for person in people_in(&truth.path) {
        candidates.push((starting_distance(folder, &person, truth.up)?, person));
    }
    let nearest = candidates
        .into_iter()
        .min_by(|(first, _), (second, _)| first.total_cmp(second));
    Ok(nearest.map(|(_, person)| person))
}

/// Returns the median distance between the points of two takes, in the first frame in which they
/// share any.
fn starting_distance(folder: &Path, true_folder: &Path, up: UpAxis) -> Result<f64> {
    let mut points = TrackComparison::open(&folder.join(POINTS), &true_folder.join(POINTS), up)?;
    for _ in 0..points.estimate.header.frame_count {
        points.next_frame()?;
        if let Some(errors) = points.errors.all.summary() {
            return Ok(errors.median);
        }
    }
    Ok(f64::MAX)
}

/// Adds the angles between the joints' orientations in two motions, which share their rest pose.
fn add_angle_errors(errors: &mut PoseErrors, path: &Path, truth_path: &Path) -> Result<()> {
    let motion = read_motion(path)?;
    let truth = read_motion(truth_path)?;
    let joint_pairs =
        POSE_JOINTS.map(|name| motion.skeleton.find(name).zip(truth.skeleton.find(name)));

    for (pose, true_pose) in motion.poses.iter().zip(&truth.poses) {
        let bones = motion.skeleton.posed_from_rest(pose);
        let true_bones = truth.skeleton.posed_from_rest(true_pose);
        for (angles, pair) in errors.angles.iter_mut().zip(joint_pairs) {
            if let Some((joint, true_joint)) = pair {
                angles.add(
                    bones[joint]
                        .rotation
                        .angle_to(&true_bones[true_joint].rotation)
                        .to_degrees(),
                );
            }
        }
    }
    Ok(())
}

/// Adds the metrics of the take's mesh, where the truth has silhouettes, vertices or a surface.
fn add_mesh_metrics(
    metrics: &mut TakeMetrics,
    folder: &Path,
    manifest: &TakeManifest,
    truth: &Truth,
) -> Result<()> {
    let can_compare_with = |name: &str| {
        TakeBody::is_in(folder)
            && list_recursively(&truth.path.join(name)).is_ok_and(|files| !files.is_empty())
    };
    let open_body = || TakeBody::open(folder, manifest);

    let masks_of_true_take = || {
        can_compare_with(MASKS).then(|| TruthMasks {
            folder: truth.path.join(MASKS),
            rig: truth.path.join(RIG),
        })
    };
    if let Some(masks) = truth.masks.clone().or_else(masks_of_true_take) {
        // The rig is taken to be the one that the take was made with.
        let up = if manifest.settings["up"] == "y" {
            UpAxis::Y
        } else {
            UpAxis::Z
        };
        metrics.silhouette = Some(score_silhouettes(&mut open_body()?, &masks, up)?);
    }
    if can_compare_with(VERTICES) {
        metrics.vertex_error_mm = Some(score_vertices(&mut open_body()?, folder, &truth.path)?);
    }
    if can_compare_with(SURFACES) {
        metrics.surface_error_mm = Some(surface_distances(
            &mut open_body()?,
            &truth.path.join(SURFACES),
        )?);
    }
    Ok(())
}
