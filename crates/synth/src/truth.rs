//! The true take that every shoot writes, and by which the next one clears the folder.

use std::path::Path;

use embercap_core::Result;
use embercap_core::scene::{Method, Motion, Pose, Skeleton, TakeManifest, TrackHeader};
use embercap_io::c3d::C3dWriter;
use embercap_io::{bvh, take};

use crate::options::SceneOptions;

/// The `take.json` of a shoot.
pub fn truth_manifest(method: Method, script: &SceneOptions) -> Result<TakeManifest> {
    let (settings, &SceneOptions { rate, frames, .. }) = (serde_json::to_value(script)?, script);
    Ok(TakeManifest {
        settings,
        rate,
        frames,
        ..TakeManifest::new(method)
    })
}

/// Writes the joints, the motion and last the `account`, which vouches for the rest.
pub fn finish_truth(
    truth: &Path,
    skeleton: &Skeleton,
    poses: Vec<Pose>,
    manifest: &TakeManifest,
) -> Result<()> {
    let &TakeManifest { rate, frames, .. } = manifest;
    let mut joints = C3dWriter::create(
        &truth.join(take::JOINTS),
        TrackHeader::new(skeleton.joint_names(), rate, frames),
    )?;
    for pose in &poses {
        let positions: Vec<_> = skeleton
            .joint_positions(pose)
            .into_iter()
            .map(Some)
            .collect();
        joints.push(&positions)?;
    }
    joints.finish()?;
    bvh::write(
        &truth.join(take::MOTION),
        &Motion {
            skeleton: skeleton.clone(),
            poses,
            rate,
        },
    )?;
    take::write_take(truth, manifest)
}
