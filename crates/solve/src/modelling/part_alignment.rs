//! Lays a finer hand or face on a body, and checks that it lies where it belongs.

use nalgebra::Similarity3;

use embercap_core::body::ActorModel;
use embercap_core::scene::{MeshAnchor, Point, Skeleton};
use embercap_core::{Error, Result};
use embercap_io::smpl::ParametricModel;

use super::attachment::{AttachmentSite, PartLandmark};
use super::main_bone;
use super::smpl_adapter::hand_joints;
use crate::rigid::fit_rigid_transform;

/// A rim that is further from the skin, in metres, does not lie on the body.
const MAX_RIM_GAP: f64 = 0.04;

/// Returns the skeleton's joint for each of the part's, or none unless the part is a hand with
/// MANO's joints.
pub(super) fn match_joints(
    skeleton: &Skeleton,
    part: &ParametricModel,
    region: AttachmentSite,
) -> Vec<usize> {
    let bones: Option<Vec<usize>> = hand_joints(region.root_joint())
        .map(|name| skeleton.find(&name))
        .collect();
    bones
        .filter(|bones| bones.len() == part.joints.len())
        .unwrap_or_default()
}

/// Returns the transform that lays the part's landmarks and joints on the body's. Without any, the
/// part stays.
pub(super) fn align(
    mean: &ActorModel,
    part: &ParametricModel,
    bones: &[usize],
    landmarks: &[PartLandmark],
) -> Result<Similarity3<f64>> {
    let mut pairs = Vec::new();
    for &PartLandmark { keypoint, vertex } in landmarks {
        pairs.push((part.mesh.vertices[vertex], mean.mesh.vertices[keypoint]));
    }
    for (index, (joint, &bone)) in part.joints.iter().zip(bones).enumerate() {
        // The fingers may be bent differently, so their other joints are left out.
        let is_wrist_or_knuckle = index == 0 || index % 3 == 1;
        if is_wrist_or_knuckle {
            pairs.push((joint.rest, mean.skeleton.joints[bone].rest));
        }
    }

    if pairs.is_empty() {
        return Ok(Similarity3::identity());
    }
    fit_similarity(&pairs)
        .ok_or_else(|| Error::new("three or more landmarks that lie apart are needed to align it"))
}

/// Returns the similarity that lays the first point of each pair on the second.
fn fit_similarity(pairs: &[(Point, Point)]) -> Option<Similarity3<f64>> {
    /// The residual in metres beyond which a pair counts less.
    const TOLERANCE: f64 = 0.02;

    let (sources, targets): (Vec<Point>, Vec<Point>) = pairs.iter().copied().unzip();
    let scale = sum_of_distances(&targets) / sum_of_distances(&sources);
    if !scale.is_normal() {
        return None;
    }
    let scaled_pairs: Vec<_> = pairs
        .iter()
        .map(|&(source, target)| (source * scale, target))
        .collect();
    Some(Similarity3::from_isometry(
        fit_rigid_transform(&scaled_pairs, TOLERANCE)?,
        scale,
    ))
}

fn sum_of_distances(points: &[Point]) -> f64 {
    points
        .iter()
        .flat_map(|from| points.iter().map(move |to| (from - to).norm()))
        .sum()
}

/// Checks that a part's `centre` lies over the right region, and that its rim is close to the skin.
pub(super) fn check_placement(
    mean: &ActorModel,
    region: AttachmentSite,
    centre: MeshAnchor,
    rim_gap: f64,
) -> Result<()> {
    let root = region.root_joint();
    let bone = main_bone(&mean.influences_in_triangle(centre.triangle, centre.weights));
    let is_over_region = mean
        .skeleton
        .path_to_root(bone)
        .any(|ancestor| mean.skeleton.joints[ancestor].name == root);
    if rim_gap > MAX_RIM_GAP || !is_over_region {
        let gap_mm = 1000.0 * rim_gap;
        let cause = format!(
            "does not lie on the body's {root}; its rim is up to {gap_mm:.0} mm from the skin"
        );
        let help = "model it on what `embercap body export` writes, or align it with `--landmarks`";
        return Err(Error::new(cause).with_help(help));
    }
    Ok(())
}
