//! A take's points and joints against the true ones.

use std::path::{Path, PathBuf};

use nalgebra::Vector3;
use serde_json::{Value, json};

use embercap_core::files::{folder_name, list_recursively};
use embercap_core::scene::cloud::GHOST_DISTANCE;
use embercap_core::scene::{Method, POSE_JOINTS, Point, TakeManifest};
use embercap_core::statistics::{Histogram, Mean, fraction_of};
use embercap_core::{Error, Result};
use embercap_io::axes::UpAxis;
use embercap_io::motion::read_motion;
use embercap_io::take::{
    FILLED_POINTS, JOINTS, MASKS, MOTION, POINTS, RIG, SURFACES, TakeBody, VERTICES, people_in, read_take,
};
use embercap_io::trial::find_joints_file;

use super::limbs::LimbErrors;
use super::pose::PoseErrors;
use super::tracks::{Comparison, Errors};
use super::{scans, surface, vertices};

/// A corner this many metres from its truth has the wrong label: a third of the way to the next one.
const WRONG_LABEL_FROM: f64 = 0.01;

/// The same for a keypoint, which a detector places less well.
const WRONG_KEYPOINT_FROM: f64 = 0.1;

pub struct TakeScores {
    pub figures: Value,
    pub warning: Option<String>,
    pub measured: Errors,
    /// Of the gaps alone.
    pub filled: Errors,
    pub joints: Errors,
}

/// Adds the angles between the joints' orientations in two motions, which share their rest pose.
fn add_angles(errors: &mut PoseErrors, path: &Path, truth_path: &Path) -> Result<()> {
    let [own, truth] = [read_motion(path)?, read_motion(truth_path)?];
    let joints = POSE_JOINTS.map(|name| own.skeleton.find(name).zip(truth.skeleton.find(name)));
    for (pose, true_pose) in own.poses.iter().zip(&truth.poses) {
        let (bones, true_bones) = (own.skeleton.posed_from_rest(pose), truth.skeleton.posed_from_rest(true_pose));
        for (angles, joints) in errors.angles.iter_mut().zip(joints) {
            joints.into_iter().for_each(|(own, truth)| {
                angles.add(bones[own].rotation.angle_to(&true_bones[truth].rotation).to_degrees())
            });
        }
    }
    Ok(())
}

/// Of the takes of several people in a `truth`, the one that starts nearest to a take.
fn same_person(folder: &Path, truth: &Path, up: UpAxis) -> Result<Option<PathBuf>> {
    let distance = |person: PathBuf| {
        let mut points = Comparison::open(&folder.join(POINTS), &person.join(POINTS), up)?;
        while points.errors.all.count() == 0 && points.errors.by_frame.len() < points.own.header.frame_count {
            points.next(|_| true)?;
        }
        Ok((points.errors.all.summary().map_or(f64::MAX, |own| own.median), person))
    };
    let people = people_in(truth).into_iter().map(distance).collect::<Result<Vec<_>>>()?;
    Ok(people.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map(|own| own.1))
}

/// The mean error of the points whose labels are `wanted`.
fn mean_of(errors: &Errors, wanted: impl Fn(&str) -> bool) -> Option<f64> {
    Mean::from_iter(errors.by_label.iter().filter(|own| wanted(&own.0)).map(|own| &own.1)).value()
}

/// The figures of a take's mesh, where the `truth` has silhouettes or a surface, or there are `masks` with a rig.
fn add_surface(
    figures: &mut Value,
    folder: &Path,
    take: &TakeManifest,
    truth: &Path,
    masks: Option<(&Path, &Path)>,
) -> Result<()> {
    let [own_masks, rig, surfaces] = [MASKS, RIG, SURFACES].map(|name| truth.join(name));
    let holds_files =
        |own: &Path| TakeBody::is_in(folder) && list_recursively(own).is_ok_and(|files| !files.is_empty());
    if let Some((masks, rig)) = masks.or(holds_files(&own_masks).then_some((&own_masks, &rig))) {
        // The rig is taken to be the one that the take was made with.
        let up = if take.settings["up"] == "y" { UpAxis::Y } else { UpAxis::Z };
        figures["silhouette"] = surface::silhouettes(&mut TakeBody::open(folder, take)?, masks, rig, up)?;
    }
    if holds_files(&truth.join(VERTICES)) {
        figures["vertex_error_mm"] = json!(vertices::errors(&mut TakeBody::open(folder, take)?, folder, truth)?);
    }
    if holds_files(&surfaces) {
        figures["surface_error_mm"] = surface::distances(&mut TakeBody::open(folder, take)?, &surfaces)?;
    }
    Ok(())
}

/// Points are paired by label, and frames from the first on. The `truth` is a take or a file of points
/// with this axis `up`.
pub fn evaluate(folder: &Path, truth: &Path, up: UpAxis, masks: Option<(&Path, &Path)>) -> Result<TakeScores> {
    let (take, person) = (read_take(folder)?, same_person(folder, truth, up)?);
    let truth = person.as_deref().unwrap_or(truth);
    let (true_points, true_joints) = if truth.is_file() {
        (truth.to_owned(), find_joints_file(truth))
    } else {
        (truth.join(POINTS), Some(truth.join(JOINTS)))
    };
    let optional = |own: &str, truth: Option<&PathBuf>| {
        let own = folder.join(own);
        truth.filter(|truth| own.exists() && truth.exists()).map(|truth| Comparison::open(&own, truth, up)).transpose()
    };
    // The points of a scanned actor are the vertices of that take's own template.
    let is_scanned = take.method == Method::Fringe;
    let open = if is_scanned { Comparison::of_any_labels } else { Comparison::open };
    let mut measured = open(&folder.join(POINTS), &true_points, up)?;
    let (mut filled, mut joints) =
        (optional(FILLED_POINTS, Some(&true_points).filter(|_| !is_scanned))?, optional(JOINTS, true_joints.as_ref())?);
    let (is_of_markers, mut pose) = (take.method == Method::Markers, PoseErrors::default());
    let has_pose = take.method != Method::Suit;
    if has_pose && [folder, truth].iter().all(|folder| folder.join(MOTION).exists()) {
        add_angles(&mut pose, &folder.join(MOTION), &truth.join(MOTION))?;
    }
    if filled.as_ref().is_some_and(|filled| filled.own.header != measured.own.header) {
        return Err(Error::at(&folder.join(FILLED_POINTS), format!("has other labels or frames than {POINTS}")));
    }
    let (frames, mut wrong, mut steps, mut last) =
        (measured.own.header.frame_count, 0, Histogram::default(), Vec::new());
    let mut limbs = LimbErrors::default();
    for _ in 0..frames {
        let seen = measured.next(|_| true)?;
        let is_wrong = |&(offset, truth): &(Vector3<f64>, Point)| {
            let is_nearer = |other: &Point| (truth + offset - other).norm() < 0.5 * offset.norm();
            if is_of_markers {
                offset.norm() > GHOST_DISTANCE || measured.true_places.iter().flatten().any(is_nearer)
            } else {
                offset.norm() > if has_pose { WRONG_KEYPOINT_FROM } else { WRONG_LABEL_FROM }
            }
        };
        wrong += seen
            .iter()
            .zip(&measured.true_places)
            .filter_map(|(offset, truth)| offset.zip(*truth))
            .filter(is_wrong)
            .count();
        if let Some(joints) = &mut joints {
            let offsets = joints.next(|_| true)?;
            limbs.add(&joints.own.header.labels, &offsets, &joints.true_places);
            for (offset, label) in offsets.iter().zip(&joints.own.header.labels) {
                let known = POSE_JOINTS.iter().position(|name| name == label).zip(*offset);
                known.into_iter().for_each(|(joint, offset)| pose.add_joint(joint, 1000.0 * offset.norm()));
            }
        }
        let now =
            filled.as_mut().map(|filled| filled.next(|column| seen[column].is_none())).transpose()?.unwrap_or_default();
        let gaps = now.iter().zip(&last).zip(&seen).filter(|(_, seen)| seen.is_none());
        gaps.filter_map(|((now, last), _)| Option::zip(*now, *last))
            .for_each(|(now, last): (Vector3<f64>, Vector3<f64>)| steps.add(1000.0 * (now - last).norm()));
        now.iter().flatten().for_each(|offset| pose.markers.add(1000.0 * offset.norm()));
        last = now;
    }
    let of_filled = |Comparison { errors, .. }: &Comparison| {
        let unseen = errors.by_label.iter().zip(&measured.errors.by_label).filter(|(_, (_, seen))| seen.count == 0);
        let never_seen = Mean::from_iter(unseen.map(|((_, own), _)| own));
        json!({
            "points": errors.all.count(),
            "error_mm": errors.all.summary(),
            "step_mm": steps.summary(),
            "never_seen": { "points": never_seen.count, "mean_error_mm": never_seen.value() },
        })
    };
    let [own, theirs] =
        [&measured.own, &measured.truth].map(|reader| (reader.header.rate, reader.header.skipped_frames));
    let warning = (own != theirs)
        .then(|| "the take and its truth differ in rate or start; their frames are paired in order".into());
    let mut figures = json!({
        "frames": frames,
        "points": measured.errors.all.count(),
        "coverage": fraction_of(measured.errors.all.count(), measured.possible),
        // One view misplaces a point in depth whatever its label.
        "wrong_labels": (take.method != Method::Monocular && !is_scanned).then_some(wrong),
        "error_mm": measured.errors.all.summary(),
        "reprojection_px": take.quality["reprojection_px"],
        "filled": filled.as_ref().map(of_filled),
        "fit_mm": take.quality["body"]["fit_mm"],
        "joint_error_mm": joints.as_ref().and_then(|joints| joints.errors.all.summary()),
        "pose": has_pose.then(|| PoseErrors::report(&[(folder_name(folder), pose)])),
    });
    if let Some(joints) = joints.as_ref().filter(|_| take.method == Method::Multiview) {
        let has_hands = measured.own.header.labels.iter().any(|label| label.ends_with("Index1"));
        let is_finger = |label: &str| label.trim_end_matches("Hand").contains("Hand");
        figures["body_joint_error_mm"] = json!(mean_of(&joints.errors, |label| !is_finger(label)));
        figures["finger_joint_error_mm"] = json!(mean_of(&joints.errors, is_finger).filter(|_| has_hands));
        figures["foot_error_mm"] =
            json!(mean_of(&measured.errors, |label| label.ends_with("Toe") || label.ends_with("Heel")));
    }
    if take.method == Method::Monocular && joints.is_some() {
        let hidden = read_take(truth).map(|own| own.empty_frames()).unwrap_or_default();
        figures["aligned_limb_error_mm"] = json!(limbs.aligned.summary());
        figures["longest_loss_frames"] =
            json!(Some(limbs.longest_loss(&hidden)).filter(|_| take.settings["world"] == "rig"));
    }
    if let Some(Comparison { errors, .. }) = joints.as_ref().filter(|_| is_scanned) {
        let mean = |frames: &[Mean]| Mean::from_iter(frames).value();
        let (all, fifth) = (&errors.by_frame, frames.div_ceil(5));
        figures["joint_error_through_time_mm"] = json!({
            "first_fifth": mean(&all[..fifth]),
            "last_fifth": mean(&all[frames - fifth..]),
            "worst_frame": all.iter().filter_map(Mean::value).reduce(f64::max),
        });
        figures["beyond_limits_deg"] = take.quality["beyond_limits_deg"].clone();
        figures["scans"] = json!(scans::errors(folder, truth)?);
    }
    person.iter().for_each(|person| figures["truth"] = json!(folder_name(person)));
    add_surface(&mut figures, folder, &take, truth, masks)?;
    let [filled, joints] = [filled, joints].map(|comparison| comparison.map(|own| own.errors).unwrap_or_default());
    Ok(TakeScores { figures, warning, measured: measured.errors, filled, joints })
}
