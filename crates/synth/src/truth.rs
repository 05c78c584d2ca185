//! The true take that every synthetic scene has.

use std::path::Path;

use embercap_core::Result;
use embercap_core::scene::{Method, Motion, Pose, Skeleton, TakeManifest, TrackHeader};
use embercap_io::c3d::C3dWriter;
use embercap_io::{bvh, take};

use crate::options::SceneOptions;

/// Returns the manifest of a scene's true take.
pub fn truth_manifest(method: Method, options: &SceneOptions) -> Result<TakeManifest> {
    let mut manifest = TakeManifest::new(method);
    manifest.settings = serde_json::to_value(options)?;
    manifest.rate = options.rate;
    manifest.frames = options.frames;
    Ok(manifest)
}

/// Writes the joints, the motion and the manifest. The manifest goes last, since it marks the take
/// as whole.
pub fn finish_truth(
    truth: &Path,
    skeleton: &Skeleton,
    poses: Vec<Pose>,
    manifest: &TakeManifest,
) -> Result<()> {
    let header = TrackHeader::new(skeleton.joint_names(), manifest.rate, manifest.frames);
    let mut joints = C3dWriter::create(&truth.join(take::JOINTS), header)?;
    for pose in &poses {
        let positions = skeleton.joint_positions(pose);
        let positions: Vec<_> = positions.into_iter().map(Some).collect();
        joints.push(&positions)?;
    }
    joints.finish()?;

    let motion = Motion {
        skeleton: skeleton.clone(),
        poses,
        rate: manifest.rate,
    };
    bvh::write(&truth.join(take::MOTION), &motion)?;
    take::write_take(truth, manifest)
}
