//! The point clouds that multiview stereo would make of some people.

use nalgebra::Vector3;

use embercap_core::random::Random;
use embercap_core::scene::{Camera, Mesh, OrientedPoint, PixelWithDepth, Point};
use embercap_core::vision::raster::DepthMap;

/// A camera does not measure a surface if the cosine between the normal and the view is smaller.
const MIN_FACING_COSINE: f64 = 0.2;
/// Metres that a point may lie behind a depth map and still be visible.
const DEPTH_TOLERANCE: f64 = 0.006;
const FLOOR_POINTS: usize = 2000;
/// Half the side of the floor, in metres.
const FLOOR_HALF_SIDE: f32 = 1.5;

/// The cameras of one frame.
pub struct Scanner<'a> {
    pub cameras: &'a [Camera],
    /// One for each camera.
    pub depth_maps: &'a [DepthMap],
}

impl Scanner<'_> {
    /// Samples about `count` points evenly on a mesh, and returns those that some camera sees.
    pub fn visible_points(
        &self,
        mesh: &Mesh,
        count: usize,
        random: &mut Random,
    ) -> Vec<OrientedPoint> {
        let mut points = sample_surface(mesh, count, random);
        points.retain(|point| {
            self.cameras
                .iter()
                .zip(self.depth_maps)
                .any(|(camera, depths)| is_visible(point, camera, depths))
        });
        points
    }

    /// Returns the visible points of some meshes and the floor, with 3 mm of noise and a few
    /// outliers.
    pub fn noisy_cloud(
        &self,
        meshes: &[Mesh],
        samples_per_mesh: usize,
        random: &mut Random,
    ) -> Vec<OrientedPoint> {
        let mut points = Vec::new();
        for mesh in meshes {
            points.extend(self.visible_points(mesh, samples_per_mesh, random));
        }
        for _ in 0..FLOOR_POINTS {
            let x = random.symmetric(FLOOR_HALF_SIDE).into();
            let y = random.symmetric(FLOOR_HALF_SIDE).into();
            points.push(OrientedPoint {
                position: Point::new(x, y, 0.0),
                normal: Vector3::z(),
            });
        }

        for point in &mut points {
            let is_outlier = random.chance(0.01);
            let deviation = if is_outlier { 0.05 } else { 0.003 };
            point.position += point.normal * f64::from(random.normal(deviation));
            point.normal = (point.normal + random.normal_vector(0.15)).normalize();
        }
        points
    }
}

fn is_visible(point: &OrientedPoint, camera: &Camera, depths: &DepthMap) -> bool {
    let to_camera = (camera.centre() - point.position).normalize();
    point.normal.dot(&to_camera) > MIN_FACING_COSINE
        && camera.project_for_drawing(&point.position).is_some_and(
            |PixelWithDepth { pixel, depth }| depths.is_visible(&pixel, depth - DEPTH_TOLERANCE),
        )
}

/// Samples about `count` points on a mesh, giving each triangle a number in proportion to its area.
fn sample_surface(mesh: &Mesh, count: usize, random: &mut Random) -> Vec<OrientedPoint> {
    // The length of each is twice its triangle's area.
    let area_normal = |triangle: &[usize; 3]| {
        let [a, b, c] = triangle.map(|vertex| mesh.vertices[vertex]);
        (b - a).cross(&(c - a))
    };
    let normals: Vec<Vector3<f64>> = mesh.triangles.iter().map(area_normal).collect();
    let area_per_point = normals.iter().map(Vector3::norm).sum::<f64>() / count as f64;

    let mut points = Vec::new();
    let mut points_due = 0.0;
    for (triangle, normal) in normals.iter().enumerate() {
        points_due += normal.norm() / area_per_point;
        for _ in 0..points_due as usize {
            // The square root makes the points uniform over the triangle.
            let u = f64::from(random.uniform(0.0..1.0)).sqrt();
            let v = f64::from(random.uniform(0.0..1.0));
            let position = mesh.point_in_triangle(triangle, [1.0 - u, u * v, u * (1.0 - v)]);
            points.push(OrientedPoint {
                position,
                normal: normal.normalize(),
            });
        }
        points_due = points_due.fract();
    }
    points
}
