//! The true take that every shoot writes, and by which the next one clears the folder.

use std::path::Path;

use super::script::Script;
use super::studio;
use crate::base::{Result, files};
use crate::formats::c3d::C3dWriter;
use crate::formats::{bvh, take};
use crate::scene::{Motion, Pose, Skeleton, Take, Tracks};

/// The `take.json` of a shoot.
pub fn account(method: &str, script: &Script) -> Result<Take> {
    let (settings, &Script { rate, frames, .. }) = (serde_json::to_value(script)?, script);
    Ok(Take { method: method.into(), settings, rate, frames, ..Take::default() })
}

/// Writes the joints, the motion and last the `account`, which vouches for the rest.
pub fn finish_truth(truth: &Path, skeleton: &Skeleton, poses: Vec<Pose>, account: &Take) -> Result<()> {
    let &Take { rate, frames, .. } = account;
    let mut joints = C3dWriter::create(&truth.join(take::JOINTS), Tracks::new(skeleton.names(), rate, frames))?;
    for pose in &poses {
        joints.push(&Vec::from_iter(skeleton.positions(pose).into_iter().map(Some)))?;
    }
    joints.finish()?;
    bvh::write(&truth.join(take::MOTION), &Motion { skeleton: skeleton.clone(), poses, rate })?;
    take::write_take(truth, account)
}

/// The frames of a longer shoot in the same folder would pass for this one's. Only those that its
/// truth vouches for are removed.
pub fn remove_earlier_shoot(folder: &Path) -> Result<()> {
    let Ok(earlier) = take::read_take(&folder.join("truth")) else { return Ok(()) };
    if earlier.settings["points_only"] == true && earlier.method != "multiview" {
        return files::remove_if_present(&folder.join(take::POINTS));
    }
    if earlier.method == "fringe" {
        return super::fringe::remove_frames(
            folder,
            earlier.settings["cameras"].as_u64().unwrap_or(0).min(100) as usize,
            earlier.frames,
        );
    }
    let people = earlier.settings["people"].as_u64().map_or(1, |people| people.min(100) as usize);
    let frame_paths = |folder, camera: &str, frame| match earlier.method.as_str() {
        "multiview" => super::multiview::shoot::paths_of(folder, people, camera, frame),
        "monocular" => super::monocular::shoot::frame_paths(folder, camera, frame).into(),
        "markers" => super::markers::shoot::frame_paths(folder, camera, frame).into(),
        _ => super::shoot::frame_paths(folder, camera, frame).into(),
    };
    take::people_in(&folder.join("truth"))
        .iter()
        .try_for_each(|person| files::remove_if_present(&person.join(take::ACCOUNT)))?;
    for camera in 0..earlier.settings["cameras"].as_u64().unwrap_or(0) as usize {
        for path in (0..earlier.frames).flat_map(|frame| frame_paths(folder, &studio::camera_name(camera), frame)) {
            files::remove_if_present(&path)?;
        }
    }
    Ok(())
}
