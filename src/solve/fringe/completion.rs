//! The fitted body stands in for what no camera saw: the crown, the soles, and the insides of the limbs.

use nalgebra::{Isometry3, Matrix3, Vector3};

use crate::body::ActorModel;
use crate::scene::cloud::centroid;
use crate::scene::{Camera, Mesh, Oriented};
use crate::solve::decimation::subdivided;
use crate::solve::edges::spread_out;
use crate::solve::nearest::Nearest;
use crate::vision::raster::DepthMap;

/// Whether each vertex of the `skin` is of the head, and shows from no side: the inside of the mouth and of the eyes.
fn are_within_head(body: &ActorModel, skin: &Mesh) -> Vec<bool> {
    const SIDE: usize = 200;
    let mut are_within = Vec::from_iter((0..skin.vertices.len()).map(|vertex| body.bone_name(vertex) == "Head"));
    let triangles = skin.triangles.iter().filter(|own| are_within[own[0]]).copied().collect();
    let head = [Mesh { vertices: skin.vertices.clone(), triangles }.compacted().0];
    let middle = centroid(&head[0].vertices).unwrap_or_default();
    for corner in 0..8 {
        let eye = middle + Vector3::from_fn(|axis, _| f64::from(corner >> axis & 1) - 0.5);
        let matrix = Matrix3::new(400.0, 0.0, 100.0, 0.0, 400.0, 100.0, 0.0, 0.0, 1.0);
        let camera = Camera::new("", matrix, Isometry3::face_towards(&eye, &middle, &Vector3::z()).inverse());
        let depths = DepthMap::new(&camera, [SIDE; 2], SIDE, &head);
        for (is_within, place) in are_within.iter_mut().zip(&skin.vertices).filter(|own| *own.0) {
            *is_within =
                !camera.project_for_drawing(place).is_some_and(|(pixel, depth)| depths.shows(&pixel, depth - 0.003));
        }
    }
    are_within
}

/// Points of the `skin` of a `body` where the `cloud` has none, as far off it as the clothes about them are.
pub fn patches(body: &ActorModel, skin: &Mesh, cloud: &[Oriented], cell: f64) -> Vec<Oriented> {
    /// Rings of vertices over which the clothes' thickness is carried, and metres of it at most.
    const RINGS: usize = 12;
    const THICKEST: f64 = 0.07;
    let (nearest, points) = (Nearest::new(cloud.iter().copied().enumerate()), skin.oriented());
    let thickness = |own: &Oriented| {
        let other = &cloud[nearest.to(own).0];
        let (away, along) = (other.place - own.place, (other.place - own.place).dot(&own.normal));
        let is_over =
            (away - own.normal * along).norm() < 1.5 * cell + 0.4 * along.abs() && other.normal.dot(&own.normal) > 0.2;
        (is_over && along.abs() < THICKEST).then_some([along as f32])
    };
    let are_within = are_within_head(body, skin);
    let known =
        Vec::from_iter(points.iter().zip(&are_within).map(|(own, is_within)| thickness(own).filter(|_| !is_within)));
    let guessed = spread_out(&Vec::from_iter(skin.sides()), &known, RINGS);
    let lifted = points
        .iter()
        .zip(guessed)
        .map(|(own, thickness)| own.place + own.normal * f64::from(thickness.unwrap_or_default()[0]));
    // The body's fingers are spread, and the actor's may not be.
    let is_open =
        |vertex: usize| known[vertex].is_none() && !are_within[vertex] && !body.bone_name(vertex).ends_with("Hand");
    let triangles = skin.triangles.iter().filter(|own| own.iter().all(|&vertex| is_open(vertex))).copied().collect();
    subdivided(&subdivided(&Mesh { vertices: lifted.collect(), triangles }.compacted().0)).oriented()
}
