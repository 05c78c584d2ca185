//! Fills in what no camera saw from the fitted body: the crown, the soles, and the insides of the
//! limbs.

use nalgebra::{Isometry3, Matrix3, Vector3};

use embercap_core::body::ActorModel;
use embercap_core::scene::cloud::centroid;
use embercap_core::scene::{Camera, Mesh, OrientedPoint, PixelWithDepth};
use embercap_core::vision::raster::DepthMap;
use embercap_solve::decimation::subdivide;
use embercap_solve::edges::diffuse_into_gaps;
use embercap_solve::nearest::OrientedKdTree;

/// The number of rings of vertices over which the clothes' thickness is carried into a hole.
const THICKNESS_RINGS: usize = 12;
/// The thickest clothes, in metres.
const MAX_THICKNESS: f64 = 0.07;

/// Returns points on the `skin` of a `body` where the `cloud` has none, raised by the thickness of
/// the clothes nearby. `spacing` is the distance between the cloud's points, in metres.
pub fn fill_holes(
    body: &ActorModel,
    skin: &Mesh,
    cloud: &[OrientedPoint],
    spacing: f64,
) -> Vec<OrientedPoint> {
    let nearest = OrientedKdTree::new(cloud.iter().copied().enumerate());
    let vertices = skin.oriented_points();
    let is_inside_head = find_head_interior(body, skin);
    let measure = |(vertex, &is_inside): (&OrientedPoint, &bool)| {
        let point = nearest.nearest_index(vertex);
        let thickness = clothing_thickness(vertex, &cloud[point], spacing)?;
        (!is_inside).then_some([thickness as f32])
    };
    let measured: Vec<Option<[f32; 1]>> =
        vertices.iter().zip(&is_inside_head).map(measure).collect();

    let edges: Vec<_> = skin.half_edges().collect();
    let raise = |(vertex, thickness): (&OrientedPoint, Option<[f32; 1]>)| {
        let [thickness] = thickness.unwrap_or_default();
        vertex.position + vertex.normal * f64::from(thickness)
    };
    let raised = vertices
        .iter()
        .zip(diffuse_into_gaps(&edges, &measured, THICKNESS_RINGS))
        .map(raise)
        .collect();

    // The hands are left out: the body's fingers are spread, and the actor's may not be.
    let is_in_hole = |&vertex: &usize| {
        measured[vertex].is_none()
            && !is_inside_head[vertex]
            && !body.main_bone_name(vertex).ends_with("Hand")
    };
    let triangles = skin
        .triangles
        .iter()
        .filter(|triangle| triangle.iter().all(is_in_hole))
        .copied()
        .collect();
    let (filling, _) = Mesh {
        vertices: raised,
        triangles,
    }
    .without_unused_vertices();
    subdivide(&subdivide(&filling)).oriented_points()
}

/// Returns the metres by which a scan's `point` lies above a `vertex` of the skin, if it lies over
/// it and faces alike.
fn clothing_thickness(vertex: &OrientedPoint, point: &OrientedPoint, spacing: f64) -> Option<f64> {
    let offset = point.position - vertex.position;
    let height = offset.dot(&vertex.normal);
    let is_over_vertex =
        (offset - vertex.normal * height).norm() < 1.5 * spacing + 0.4 * height.abs();
    let faces_alike = point.normal.dot(&vertex.normal) > 0.2;
    (is_over_vertex && faces_alike && height.abs() < MAX_THICKNESS).then_some(height)
}

/// Returns whether each vertex of the `skin` is of the head and shows from no side, as inside the
/// mouth and the eyes.
fn find_head_interior(body: &ActorModel, skin: &Mesh) -> Vec<bool> {
    const IMAGE_SIDE_PX: usize = 200;
    /// The metres behind the nearest surface from which a vertex is hidden.
    const OCCLUSION_TOLERANCE: f64 = 0.003;

    let is_head: Vec<bool> = (0..skin.vertices.len())
        .map(|vertex| body.main_bone_name(vertex) == "Head")
        .collect();
    let triangles = skin
        .triangles
        .iter()
        .filter(|triangle| is_head[triangle[0]])
        .copied()
        .collect();
    let (head, _) = Mesh {
        vertices: skin.vertices.clone(),
        triangles,
    }
    .without_unused_vertices();
    let centre = centroid(&head.vertices).unwrap_or_default();

    // Look at the head from the corners of a cube of one metre.
    let intrinsics = Matrix3::new(400.0, 0.0, 100.0, 0.0, 400.0, 100.0, 0.0, 0.0, 1.0);
    let mut is_hidden = is_head;
    for corner in 0..8 {
        let eye = centre + Vector3::from_fn(|axis, _| f64::from(corner >> axis & 1) - 0.5);
        let camera = Camera::new(
            "",
            intrinsics,
            Isometry3::face_towards(&eye, &centre, &Vector3::z()).inverse(),
        );
        let depths = DepthMap::new(
            &camera,
            [IMAGE_SIDE_PX; 2],
            IMAGE_SIDE_PX,
            std::slice::from_ref(&head),
        );
        for (is_hidden, position) in is_hidden.iter_mut().zip(&skin.vertices) {
            if *is_hidden
                && let Some(PixelWithDepth { pixel, depth }) = camera.project_for_drawing(position)
            {
                *is_hidden = !depths.is_visible(&pixel, depth - OCCLUSION_TOLERANCE);
            }
        }
    }
    is_hidden
}
