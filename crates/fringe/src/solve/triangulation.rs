//! Triangulation between a camera and a projector: where a pixel's ray meets a column's sheet of
//! light.

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use embercap_core::scene::{Camera, Pixel, Point};
use embercap_core::vision::distance_transform::ImageRegion;

/// The nearest that a triangulated point may be to the camera, in metres.
const MIN_DEPTH: f64 = 0.05;
/// The furthest that any point may be from the camera, in metres.
const MAX_DEPTH: f64 = 100.0;

/// The floor, in a projector's axes.
pub struct FloorPlane {
    pub normal: Vector3<f64>,
    /// The metres from the projector to the plane, along the normal.
    pub offset: f64,
}

/// A camera with a projector. Points are in the projector's axes, and the projector's columns are
/// in periods.
pub struct CameraProjectorPair {
    pub camera: Camera,
    /// The width and the height of the camera's images, in pixels.
    pub size: [usize; 2],
    pub camera_centre: Point,
    /// The projector, scaled so that its columns are periods.
    projector: Camera,
    /// The rotation from the projector's axes to the camera's.
    rotation: Matrix3<f64>,
    /// The translation that follows that rotation.
    translation: Vector3<f64>,
    /// For each pixel, the vector from the camera to the point at a depth of one metre.
    rays: Vec<Option<Vector3<f32>>>,
}

impl CameraProjectorPair {
    /// Pairs a camera whose images have a `size` with a projector whose fringes have a `period`, in
    /// its pixels.
    pub fn new(camera: &Camera, size: [usize; 2], projector: &Camera, period: f64) -> Self {
        let [width, height] = size;
        let camera_from_projector =
            camera.camera_from_world * projector.camera_from_world.inverse();
        let ray_of = |pixel: usize| {
            let normalised =
                camera.unproject(&Pixel::new((pixel % width) as f64, (pixel / width) as f64))?;
            Some(
                camera_from_projector
                    .inverse_transform_vector(&normalised.push(1.0))
                    .cast(),
            )
        };
        let mut projector = projector.clone();
        projector.matrix.row_mut(0).unscale_mut(period);

        Self {
            camera: camera.clone(),
            size,
            camera_centre: camera_from_projector.inverse_transform_point(&Point::origin()),
            projector,
            rotation: camera_from_projector
                .rotation
                .to_rotation_matrix()
                .into_inner(),
            translation: camera_from_projector.translation.vector,
            rays: (0..width * height).into_par_iter().map(ray_of).collect(),
        }
    }

    /// Returns the pair for images that are cropped to a `region`.
    pub fn crop(&self, region: &ImageRegion) -> Self {
        let ImageRegion { columns, rows } = region;
        let mut camera = self.camera.clone();
        camera.matrix.m13 -= columns.start as f64;
        camera.matrix.m23 -= rows.start as f64;

        let mut rays = Vec::with_capacity(columns.len() * rows.len());
        for y in rows.clone() {
            rays.extend(&self.rays[y * self.size[0]..][columns.clone()]);
        }
        Self {
            camera,
            size: region.size(),
            projector: self.projector.clone(),
            rays,
            ..*self
        }
    }

    /// Returns the projector's column that lights a point.
    #[inline]
    fn column_of(&self, point: &Point) -> Option<f64> {
        Some(self.projector.project_local_for_drawing(point)?.pixel.x)
    }

    /// Returns the column that lights a pixel's ray at a `depth` in metres from the camera.
    pub fn column_at_depth(&self, pixel: usize, depth: f64) -> Option<f32> {
        let point = self.camera_centre + self.rays[pixel]?.cast() * depth;
        Some(self.column_of(&point)? as f32)
    }

    /// Returns the column that lights a pixel's ray where it meets the `floor`.
    pub fn column_on_floor(&self, pixel: usize, floor: &FloorPlane) -> Option<f32> {
        let ray = self.rays[pixel]?.cast::<f64>();
        let depth =
            (floor.offset - floor.normal.dot(&self.camera_centre.coords)) / floor.normal.dot(&ray);
        if !(0.0..MAX_DEPTH).contains(&depth) {
            return None;
        }
        self.column_at_depth(pixel, depth)
    }

    /// Returns the point on a pixel's ray that a `column` lights. The `iterations` correct for the
    /// projector's lens.
    #[inline]
    pub fn triangulate(&self, pixel: usize, column: f32, iterations: usize) -> Option<Point> {
        let ray = self.rays[pixel]?.cast::<f64>();
        let origin = &self.camera_centre;
        let intersect_plane = |x_over_z: f64| {
            let depth = (x_over_z * origin.z - origin.x) / (ray.x - x_over_z * ray.z);
            (MIN_DEPTH..MAX_DEPTH)
                .contains(&depth)
                .then(|| origin + ray * depth)
        };

        let column = f64::from(column);
        let focal_length = self.projector.matrix.m11;
        let mut x_over_z = (column - self.projector.matrix.m13) / focal_length;
        for _ in 0..iterations {
            x_over_z += (column - self.column_of(&intersect_plane(x_over_z)?)?) / focal_length;
        }
        intersect_plane(x_over_z)
    }

    /// Projects a point into the camera's image.
    #[inline]
    pub fn project(&self, point: &Point) -> Option<Pixel> {
        let projection = self
            .camera
            .project_local_for_drawing(&(self.rotation * point + self.translation))?;
        Some(projection.pixel)
    }
}
