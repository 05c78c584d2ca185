//! A camera with a projector: where a pixel's ray meets a column's sheet of light.

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use crate::scene::{Camera, Pixel, Point};
use crate::vision::outline::Region;

/// Points are in the projector's own axes, and columns in periods.
pub struct Pairing {
    pub camera: Camera,
    pub size: [usize; 2],
    /// Its pixels are periods.
    projector: Camera,
    camera_from_projector: (Matrix3<f64>, Vector3<f64>),
    /// The camera's centre.
    pub eye: Point,
    /// For each pixel, the way to a metre's depth.
    rays: Vec<Option<Vector3<f32>>>,
}

impl Pairing {
    pub fn new(camera: &Camera, size: [usize; 2], projector: &Camera, period: f64) -> Self {
        let pose = camera.camera_from_world * projector.camera_from_world.inverse();
        let ray = |pixel: usize| {
            let own = camera.ray(&Pixel::new((pixel % size[0]) as f64, (pixel / size[0]) as f64))?;
            Some(pose.inverse_transform_vector(&own.push(1.0)).cast())
        };
        let mut projector = projector.clone();
        projector.matrix.row_mut(0).unscale_mut(period);
        Self {
            camera: camera.clone(),
            size,
            projector,
            camera_from_projector: (pose.rotation.to_rotation_matrix().into_inner(), pose.translation.vector),
            eye: pose.inverse_transform_point(&Point::origin()),
            rays: (0..size[0] * size[1]).into_par_iter().map(ray).collect(),
        }
    }

    /// For images that are cut to a `region`.
    pub fn within(&self, region @ Region { columns, rows }: &Region) -> Self {
        let (mut camera, mut rays) = (self.camera.clone(), Vec::with_capacity(columns.len() * rows.len()));
        camera.matrix.m13 -= columns.start as f64;
        camera.matrix.m23 -= rows.start as f64;
        rows.clone().for_each(|y| rays.extend(&self.rays[y * self.size[0]..][columns.clone()]));
        Self { camera, size: region.size(), projector: self.projector.clone(), rays, ..*self }
    }

    /// The column that lights a pixel's ray at some `depth` from the camera.
    pub fn column(&self, pixel: usize, depth: f64) -> Option<f32> {
        Some(self.projector.project_own_for_drawing(&(self.eye + self.rays[pixel]?.cast() * depth))?.0.x as f32)
    }

    /// The same where the ray meets a `plane`, given by its normal and the metres along that.
    pub fn column_on(&self, pixel: usize, (normal, offset): &(Vector3<f64>, f64)) -> Option<f32> {
        let depth = (offset - normal.dot(&self.eye.coords)) / normal.dot(&self.rays[pixel]?.cast());
        self.column(pixel, Some(depth).filter(|own| (0.0..100.0).contains(own))?)
    }

    /// With so many `rounds` of correction for the projector's lens.
    #[inline]
    pub fn point(&self, pixel: usize, column: f32, rounds: usize) -> Option<Point> {
        let (ray, eye, k) = (self.rays[pixel]?.cast::<f64>(), &self.eye, &self.projector.matrix);
        let meeting = |slope: f64| {
            let depth = (slope * eye.z - eye.x) / (ray.x - slope * ray.z);
            (0.05..100.0).contains(&depth).then(|| eye + ray * depth)
        };
        let mut slope = (f64::from(column) - k.m13) / k.m11;
        for _ in 0..rounds {
            slope += (f64::from(column) - self.projector.project_own_for_drawing(&meeting(slope)?)?.0.x) / k.m11;
        }
        meeting(slope)
    }

    #[inline]
    pub fn pixel(&self, point: &Point) -> Option<Pixel> {
        Some(
            self.camera
                .project_own_for_drawing(&(self.camera_from_projector.0 * point + self.camera_from_projector.1))?
                .0,
        )
    }
}
