//! Converts one camera's absolute phase to a filtered mesh with normals.

use nalgebra::{Isometry3, Vector3};

use embercap_core::scene::{Point, SurfaceScan};
use embercap_core::vision::fringe::{PhaseMap, PhaseSample};

use crate::solve::triangulation::CameraProjectorPair;

/// The periods by which the mean of two opposite neighbours may differ from a pixel of the same
/// surface.
const MAX_DEVIATION: f32 = 0.06;
/// The cosine of the viewing angle beyond which a point is mostly noise.
const MIN_VIEW_COSINE: f64 = 0.2;
/// The largest distance between two neighbours on one surface, in the widths that a pixel covers
/// there.
const MAX_GAP_PX: f64 = 5.0;

/// Triangulates the absolute phase in `columns`, and connects neighbouring points to a mesh in the
/// world's axes.
pub fn build_scan(
    columns: &PhaseMap,
    pair: &CameraProjectorPair,
    world_from_projector: &Isometry3<f64>,
) -> SurfaceScan {
    // The first pass drops the outline, whose pixels hold the light of what lies behind it too.
    let smoothed = smooth(&smooth(columns, 2.0), 0.0);
    let cloud = OrganisedCloud::triangulate(&smoothed, pair);

    let mut scan = SurfaceScan::default();
    let mut vertex_of_pixel = vec![None; columns.values.len()];
    for point in &cloud.points {
        if let Some(normal) = cloud.normal_at(point) {
            vertex_of_pixel[point.pixel] = Some(scan.normals.len() as u32);
            scan.mesh
                .vertices
                .push(world_from_projector * point.position);
            scan.normals.push(world_from_projector * normal);
        }
    }

    let width = pair.size[0] as isize;
    let vertices = &scan.mesh.vertices;
    for point in &cloud.points {
        let triangle = |vertical: isize, horizontal: isize| {
            let vertex_at = |offset: isize| index_at(&vertex_of_pixel, point.pixel, offset);
            let corners = [vertex_at(0)?, vertex_at(vertical)?, vertex_at(horizontal)?];
            let is_near = |corner: usize| {
                (vertices[corner] - vertices[corners[0]]).norm() < cloud.max_gap(point)
            };
            (is_near(corners[1]) && is_near(corners[2])).then_some(corners)
        };
        scan.mesh.triangles.extend(triangle(width, 1));
        scan.mesh.triangles.extend(triangle(-width, -1));
    }
    scan
}

/// Averages over pairs of opposite neighbours, which preserves a gradient. Drops pixels with fewer
/// than `min_pairs`.
fn smooth(columns: &PhaseMap, min_pairs: f32) -> PhaseMap {
    let width = columns.size[0];
    let mut smoothed = PhaseMap::empty(columns.size);
    for PhaseSample {
        pixel,
        phase: column,
    } in columns.samples()
    {
        let deviation_along = |stride: usize| {
            let before = columns.values[pixel.checked_sub(stride)?]?;
            let after = (*columns.values.get(pixel + stride)?)?;
            Some(0.5 * (before + after) - column)
        };
        let mut sum = 0.0;
        let mut pairs = 0.0;
        for stride in [1, width - 1, width, width + 1] {
            if let Some(deviation) = deviation_along(stride)
                && deviation.abs() < MAX_DEVIATION
            {
                sum += deviation;
                pairs += 1.0;
            }
        }
        if pairs >= min_pairs {
            smoothed.values[pixel] = Some(column + sum / (pairs + 0.5));
        }
    }
    smoothed
}

/// Looks up the index that is stored an `offset` after a pixel, if there is one.
#[inline]
fn index_at(indices: &[Option<u32>], pixel: usize, offset: isize) -> Option<usize> {
    let index = (*indices.get(pixel.checked_add_signed(offset)?)?)?;
    Some(index as usize)
}

/// The point that one pixel sees, in the projector's axes.
struct PixelPoint {
    pixel: usize,
    position: Point,
}

/// Points that can be looked up by their pixels.
struct OrganisedCloud<'a> {
    pair: &'a CameraProjectorPair,
    points: Vec<PixelPoint>,
    point_of_pixel: Vec<Option<u32>>,
}

impl<'a> OrganisedCloud<'a> {
    fn triangulate(columns: &PhaseMap, pair: &'a CameraProjectorPair) -> Self {
        let mut points = Vec::new();
        let mut point_of_pixel = vec![None; columns.values.len()];
        for PhaseSample {
            pixel,
            phase: column,
        } in columns.samples()
        {
            if let Some(position) = pair.triangulate(pixel, column, 2) {
                point_of_pixel[pixel] = Some(points.len() as u32);
                points.push(PixelPoint { pixel, position });
            }
        }
        Self {
            pair,
            points,
            point_of_pixel,
        }
    }

    /// Returns the metres within which the point of a neighbouring pixel lies on the same surface.
    #[inline]
    fn max_gap(&self, point: &PixelPoint) -> f64 {
        MAX_GAP_PX * (point.position - self.pair.camera_centre).norm() / self.pair.camera.matrix.m11
    }

    /// Estimates the unit normal by central differences. Returns `None` where the surface is seen
    /// at a grazing angle.
    fn normal_at(&self, point: &PixelPoint) -> Option<Vector3<f64>> {
        let max_gap = self.max_gap(point);
        let neighbour_along = |stride: isize| {
            let at_steps = |steps: isize| {
                let neighbour = self.points
                    [index_at(&self.point_of_pixel, point.pixel, steps * stride)?]
                .position;
                ((neighbour - point.position).norm_squared() < (steps as f64 * max_gap).powi(2))
                    .then_some(neighbour)
            };
            at_steps(2)
                .or_else(|| at_steps(1))
                .unwrap_or(point.position)
        };
        let [across, down] = [1, self.pair.size[0] as isize]
            .map(|stride| neighbour_along(stride) - neighbour_along(-stride));

        let normal = down.cross(&across).try_normalize(1e-12)?;
        let to_camera = (self.pair.camera_centre - point.position).normalize();
        (normal.dot(&to_camera) > MIN_VIEW_COSINE).then_some(normal)
    }
}
