//! Builds the template from one frame's scans: they are fitted with the body, closed by Poisson
//! reconstruction, and taken to the rest pose.

use std::collections::BTreeMap;

use embercap_core::body::{ActorModel, PosedBones, Skinning, WholeBody};
use embercap_core::scene::{Mesh, OrientedPoint, Pose, SurfaceScan};
use embercap_core::statistics::quantile;
use embercap_core::{Error, Result};
use embercap_solve::decimation::decimate;
use embercap_solve::edges::stitched_edges;
use embercap_solve::fitter::ArticulatedBody;
use embercap_solve::nearest::{NearestPoint, OrientedKdTree};
use embercap_solve::poisson::{reconstruct_surface, voxel_downsample};
use embercap_solve::scan::{SampledBody, SurfaceBinding};

use super::completion::fill_holes;
use super::settings::TemplateSettings;
use crate::solve::body_fit::fit_under_clothes;

const MIN_POINTS: usize = 300;
/// The metres from the body within which most points lie.
const INLIER_DISTANCE: f64 = 0.05;
/// The fraction of the points that must lie so near.
const MIN_INLIER_FRACTION: f64 = 0.6;
/// The metres from the body beyond which a point is of something else.
const OUTLIER_DISTANCE: f64 = 0.25;
/// The metres between the soles and the lowest points beyond which the legs are out of view.
const MAX_SOLE_GAP: f64 = 0.3;

/// Returns a model of the actor in the `scans`, and their pose there. Every vertex is one of the
/// model's points.
pub fn build_template(
    scans: &[SurfaceScan],
    settings: &TemplateSettings,
) -> Result<(ActorModel, Pose)> {
    let cloud = voxel_downsample(
        scans.iter().flat_map(SurfaceScan::oriented_points),
        settings.cell,
    );
    if cloud.len() < MIN_POINTS {
        return Err(no_person_error(format!("they have {} points", cloud.len())));
    }

    let (body, pose) = fit_body(&cloud);
    let bones = body.bones(&pose);
    let skin = body.skinned_mesh(&bones);
    let mut cloud = keep_points_on_actor(cloud, &body, &skin)?;

    let min_height = cutoff_height(&cloud, &skin);
    if settings.completed {
        let filling = fill_holes(&body, &skin, &cloud, settings.cell);
        cloud.extend(
            filling
                .into_iter()
                .filter(|point| point.position.z > min_height - 4.0 * settings.cell),
        );
    }
    let surface = trim(reconstruct_surface(&cloud, settings.cell), min_height);
    let (mesh, _) = decimate(&surface, settings.vertices);
    if mesh.vertices.len() < MIN_POINTS / 2 {
        return Err(no_person_error("they enclose no volume"));
    }
    Ok((rig_mesh(mesh, body, &bones), pose))
}

fn no_person_error(reason: impl std::fmt::Display) -> Error {
    Error::new(format!("the scans show no person: {reason}")).with_help(
        "set `template.frame` to one in which the actor stands upright, with the head in view and the arms off the \
         sides; Z must be up, and `scans.centre` and `scans.radius` must leave out all else. For 12-bit images, set \
         `phase.bits`",
    )
}

/// Fits the shape and the pose of the built-in body to a cloud of someone who stands upright.
fn fit_body(cloud: &[OrientedPoint]) -> (ActorModel, Pose) {
    let body_model = WholeBody::with_rigid_hands();
    let articulated = ArticulatedBody::from_template(body_model, Skinning::Linear);
    let rough_fit = SampledBody::new(body_model, &articulated)
        .fit_upright_partial(&largest_cluster(cloud), body_model.shape_count());
    let mut fit = fit_under_clothes(body_model, rough_fit, cloud);

    let body = ActorModel {
        skinning: Skinning::DualQuaternion,
        ..body_model.with_shape(&fit.shape)
    };
    (body, fit.poses.swap_remove(0))
}

/// Returns the points of a cloud's largest connected part.
fn largest_cluster(cloud: &[OrientedPoint]) -> Vec<OrientedPoint> {
    /// The side of a voxel, in metres. A gap that is wider than two voxels separates two clusters.
    const VOXEL_SIDE: f64 = 0.08;

    let mut voxels = BTreeMap::<[i32; 3], Vec<OrientedPoint>>::new();
    for point in cloud {
        let voxel = point
            .position
            .map(|coordinate| (coordinate / VOXEL_SIDE).floor() as i32);
        voxels.entry(voxel.into()).or_default().push(*point);
    }

    let mut largest = Vec::new();
    while let Some(&seed) = voxels.keys().next() {
        let mut cluster = Vec::new();
        let mut pending = vec![seed];
        while let Some([x, y, z]) = pending.pop() {
            let Some(points) = voxels.remove(&[x, y, z]) else {
                continue;
            };
            cluster.extend(points);
            pending.extend((0..125).map(|i| [x + i % 5 - 2, y + i / 5 % 5 - 2, z + i / 25 - 2]));
        }
        largest = std::cmp::max_by_key(largest, cluster, Vec::len);
    }
    largest
}

/// A point of the cloud, with the nearest vertex of the fitted skin.
struct PointOnSkin {
    point: OrientedPoint,
    vertex: usize,
    distance: f64,
}

/// Removes the points that are not of the actor. Fails if the cloud does not look like the fitted
/// `body`.
fn keep_points_on_actor(
    cloud: Vec<OrientedPoint>,
    body: &ActorModel,
    skin: &Mesh,
) -> Result<Vec<OrientedPoint>> {
    let vertices = skin.oriented_points();
    let nearest = OrientedKdTree::new(
        vertices
            .iter()
            .copied()
            .enumerate()
            .filter(|(_, vertex)| vertex.normal.amax() > 0.0),
    );
    let match_to_skin = |point: OrientedPoint| {
        let NearestPoint {
            index: vertex,
            distance,
        } = nearest.nearest(&point);
        PointOnSkin {
            point,
            vertex,
            distance,
        }
    };
    let matches: Vec<PointOnSkin> = cloud.into_iter().map(match_to_skin).collect();
    check_is_person(&matches, body)?;

    // Clothes face as the skin does. What sticks out across it is the background, which a scan's
    // outline has caught.
    let is_on_actor = |&PointOnSkin {
                           point,
                           vertex,
                           distance,
                       }: &PointOnSkin| {
        distance < OUTLIER_DISTANCE
            && (distance < 0.6 * INLIER_DISTANCE
                || point.normal.dot(&vertices[vertex].normal) > 0.5
                || body.main_bone_name(vertex).ends_with("Hand"))
    };
    Ok(matches
        .into_iter()
        .filter(is_on_actor)
        .map(|matched| matched.point)
        .collect())
}

/// Fails unless most points lie near the `body`, and show its head and a forearm.
fn check_is_person(matches: &[PointOnSkin], body: &ActorModel) -> Result<()> {
    let inliers = || {
        matches
            .iter()
            .filter(|matched| matched.distance < INLIER_DISTANCE)
    };
    let inlier_fraction = inliers().count() as f64 / matches.len() as f64;
    if inlier_fraction < MIN_INLIER_FRACTION {
        let percentage = 100.0 * inlier_fraction;
        return Err(no_person_error(format!(
            "only {percentage:.0}% of them lies near the body that fits them best"
        )));
    }

    let shows = |bone: &str| inliers().any(|matched| body.main_bone_name(matched.vertex) == bone);
    if !shows("Head") || !(shows("LeftForeArm") || shows("RightForeArm")) {
        return Err(no_person_error("they lack a head or an arm"));
    }
    Ok(())
}

/// Returns the height at which the template ends if the legs are out of view, and `f64::MIN`
/// otherwise.
fn cutoff_height(cloud: &[OrientedPoint], skin: &Mesh) -> f64 {
    let mut heights: Vec<f64> = cloud.iter().map(|point| point.position.z).collect();
    heights.sort_by(f64::total_cmp);
    let sole_height = skin
        .vertices
        .iter()
        .map(|vertex| vertex.z)
        .fold(f64::MAX, f64::min);
    // Dark trousers hide legs too, but then a few points of them show further down.
    let third_lowest = heights.get(2);
    if third_lowest.is_some_and(|height| height - sole_height > MAX_SOLE_GAP) {
        quantile(&heights, 0.005)
    } else {
        f64::MIN
    }
}

/// Removes what lies below `min_height`, and the small bubbles that outliers make.
fn trim(mut mesh: Mesh, min_height: f64) -> Mesh {
    /// The size that a component needs, relative to the largest. It is small, since a hand may be
    /// parted from its arm.
    const MIN_COMPONENT_FRACTION: f64 = 0.01;

    mesh.triangles.retain(|triangle| {
        triangle
            .iter()
            .all(|&vertex| mesh.vertices[vertex].z > min_height)
    });

    let component_of_vertex = mesh.connected_components();
    let mut component_sizes = BTreeMap::new();
    for component in &component_of_vertex {
        *component_sizes.entry(component).or_insert(0.0) += 1.0;
    }
    let min_size = MIN_COMPONENT_FRACTION * component_sizes.values().copied().fold(0.0, f64::max);
    mesh.triangles
        .retain(|triangle| component_sizes[&component_of_vertex[triangle[0]]] > min_size);

    let (trimmed, _) = mesh.without_unused_vertices();
    trimmed
}

/// Binds a posed `mesh` to the skeleton of a `body` with these `bones`, and takes it to the rest
/// pose.
fn rig_mesh(mesh: Mesh, body: ActorModel, bones: &PosedBones) -> ActorModel {
    let SurfaceBinding { influences, .. } = SurfaceBinding::new(
        &body,
        bones,
        &mesh.oriented_points(),
        &stitched_edges(&mesh),
    );
    let vertices: Vec<_> = mesh
        .vertices
        .iter()
        .zip(&influences)
        .map(|(posed, influences)| bones.unskin(posed, influences))
        .collect();
    let points = (0..vertices.len())
        .map(|vertex| format!("V{vertex:04}"))
        .collect();
    ActorModel {
        mesh: Mesh {
            vertices,
            triangles: mesh.triangles,
        },
        influences,
        point_labels: points,
        ..body
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fewer_than_three_points_set_no_cutoff() {
        let skin = &WholeBody::built_in().template.mean.mesh;
        let mut points = skin.oriented_points();
        points.retain(|point| point.position.z > 0.3);

        assert!(cutoff_height(&points[..3], skin) > 0.3);
        for count in 0..3 {
            assert_eq!(cutoff_height(&points[..count], skin), f64::MIN);
        }
    }
}
