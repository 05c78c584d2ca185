//! Writes the files of a solved take, but for its marker set, its account and its report.

use std::path::Path;

use serde_json::json;

use embercap_core::Result;
use embercap_core::body::{ActorModel, MarkerSet};
use embercap_core::scene::{POSE_JOINTS, Point, TakeManifest, TrackHeader};
use embercap_io::c3d::write_c3d;
use embercap_io::take::{JOINTS, POINTS, UNLABELLED_POINTS};
use embercap_io::unlabelled_points::write_unlabelled_c3d;
use embercap_pipeline::body_writer::BodyWriter;
use embercap_pipeline::remarks::counted;

use super::solution::Solution;
use crate::solve::ActorCalibration;

/// Metres from the hips beyond which a point is nowhere near the actor.
const FAR: f64 = 3.0;
/// Millimetres of mean error beyond which the body is hardly this actor's. The second is for noisy markers.
const POOR_FIT: [f64; 2] = [18.0, 40.0];

/// With the rate and the start of `timing`. Adds the figures and the warnings to `take`.
pub fn write_solution(
    folder: &Path,
    solution: &Solution,
    set: &MarkerSet,
    actor: Option<ActorModel>,
    timing: &TrackHeader,
    take: &mut TakeManifest,
) -> Result<()> {
    let Solution { wearer, poses, measured, leftovers, unposed, joints, .. } = solution;
    write_c3d(&folder.join(POINTS), TrackHeader { labels: set.labels(), ..*timing }, measured)?;

    let unlabelled: usize = leftovers.iter().map(Vec::len).sum();
    if unlabelled > 0 {
        write_unlabelled_c3d(&folder.join(UNLABELLED_POINTS), leftovers, timing)?;
    }
    let is_far = |frame: usize, point: &Point| (point - poses[frame].root).norm() > FAR;
    let haunted: Vec<usize> =
        (0..leftovers.len()).filter(|&frame| leftovers[frame].iter().any(|point| is_far(frame, point))).collect();
    let misplaced = Vec::from_iter(wearer.misplaced_markers().into_iter().map(|marker| &set.markers[marker].name));
    let ghost = format!("frame(s) have a ghost over {FAR} m from the actor, which is left in {UNLABELLED_POINTS}");
    take.warnings.extend(counted(&haunted, &ghost));
    take.warnings.extend(counted(&misplaced, "marker(s) lie far from their usual places, so labels may be swapped"));
    let model = actor.unwrap_or_else(|| ActorCalibration::actor_model(wearer, set.labels()));
    let mut writer = BodyWriter::create(folder, &model, model.point_labels.len())?;
    solution.body_frames().zip(measured).try_for_each(|(frame, measured)| writer.push(&frame, measured))?;
    let body = writer.finish(unposed, &[], POOR_FIT[usize::from(solution.is_noisy)], take)?;
    if !joints.is_empty() {
        write_c3d(
            &folder.join(JOINTS),
            TrackHeader { labels: POSE_JOINTS.map(String::from).into(), ..*timing },
            joints,
        )?;
    }
    take.quality = json!({
        "points_per_frame": measured.iter().flatten().flatten().count() as f64 / take.frames as f64,
        "unlabelled_per_frame": unlabelled as f64 / take.frames as f64,
        "body": body,
    });
    Ok(())
}
