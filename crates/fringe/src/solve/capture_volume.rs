//! The space in which the actor can be.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::{Matrix3, Vector2, Vector3};

use embercap_core::scene::{Camera, Point, SurfaceScan};
use embercap_core::statistics::median;

use super::settings::ScanSettings;

/// The metres ahead of the cameras at which the actor is expected if their axes do not meet.
const DEFAULT_DISTANCE: f64 = 2.5;
/// The metres above the floor within which any point belongs to it.
const FLOOR_MARGIN: f64 = 0.012;
/// The metres above the floor within which a point that faces up belongs to it.
const UPWARD_FLOOR_MARGIN: f64 = 0.025;

/// The thickness, in metres, of the layers in which the floor is sought.
const LAYER_HEIGHT: f64 = 0.02;
/// The side, in metres, of the squares by which a layer's area is measured.
const SQUARE_SIDE: f64 = 0.05;
/// The area of a floor, in such squares. It is wider than any part of a person.
const MIN_FLOOR_SQUARES: usize = 120;

/// The space in which the actor can be: within an upright cylinder, and above the floor.
#[derive(Clone)]
pub struct CaptureVolume {
    /// A point on the cylinder's axis; `None` if neither cameras nor settings give one.
    centre: Option<Vector3<f64>>,
    radius: f64,
    /// The floor's height in metres, once it is found.
    pub floor_height: Option<f64>,
}

/// Returns the point that is nearest to all the cameras' optical axes.
fn convergence_point(cameras: &[&Camera]) -> Option<Vector3<f64>> {
    let normal_equations = |camera: &Camera| {
        let axis = camera
            .camera_from_world
            .inverse_transform_vector(&Vector3::z());
        // The distance along the axis counts a little too, in case the axes do not meet.
        let matrix = Matrix3::identity() - axis * axis.transpose() * 0.997;
        (
            matrix,
            matrix * (camera.centre().coords + axis * DEFAULT_DISTANCE),
        )
    };

    let (first, rest) = cameras.split_first()?;
    let (mut normal_matrix, mut right_side) = normal_equations(first);
    for camera in rest {
        let (matrix, vector) = normal_equations(camera);
        normal_matrix += matrix;
        right_side += vector;
    }
    Some(normal_matrix.try_inverse()? * right_side)
}

/// Returns the points of some scans that lie on level surfaces.
fn upward_points(scans: &[SurfaceScan]) -> impl Iterator<Item = Point> {
    scans
        .iter()
        .flat_map(SurfaceScan::oriented_points)
        .filter(|point| point.normal.z > 0.85)
        .map(|point| point.position)
}

impl CaptureVolume {
    /// Centres the cylinder where the `settings` say, or else where the `cameras` look.
    pub fn new(cameras: &[&Camera], settings: &ScanSettings) -> Self {
        let convergence = convergence_point(cameras);
        let height = convergence.map_or(0.0, |point| point.z);
        let stated_centre = settings
            .centre
            .map(|centre| Vector2::from(centre).push(height));
        Self {
            centre: stated_centre.or(convergence),
            radius: settings.radius,
            floor_height: None,
        }
    }

    /// Returns the nearest and the furthest depth that a `camera` may see, in metres.
    ///
    /// The range extends far beyond the cylinder: a wall must find its true fringe order, or it
    /// takes one inside.
    pub fn depth_range(&self, camera: &Camera) -> [f64; 2] {
        let distance = self.centre.map_or(DEFAULT_DISTANCE, |centre| {
            (camera.centre().coords - centre).norm()
        });
        [(distance - self.radius).max(0.3 * distance), 5.0 * distance]
    }

    /// Looks for the floor, as a wide, level area with next to nothing below it, unless it has been
    /// found.
    pub fn find_floor(&mut self, scans: &[SurfaceScan]) {
        if self.floor_height.is_some() {
            return;
        }
        let mut squares_by_layer = BTreeMap::<i64, BTreeSet<[i64; 2]>>::new();
        for point in upward_points(scans) {
            let layer = (point.z / LAYER_HEIGHT).round() as i64;
            let square =
                [point.x, point.y].map(|coordinate| (coordinate / SQUARE_SIDE).floor() as i64);
            squares_by_layer.entry(layer).or_default().insert(square);
        }

        // Below a table there are legs.
        let heights = scans
            .iter()
            .flat_map(SurfaceScan::points)
            .filter(|point| self.contains(point))
            .map(|point| point.z);
        let is_lowest = |layer: i64| {
            let count_below = heights
                .clone()
                .filter(|z| z / LAYER_HEIGHT < layer as f64 - 3.0)
                .count();
            20 * count_below <= heights.clone().count()
        };
        let widest = squares_by_layer
            .into_iter()
            .filter(|(layer, squares)| squares.len() >= MIN_FLOOR_SQUARES && is_lowest(*layer))
            .max_by_key(|(_, squares)| squares.len());
        let Some((layer, _)) = widest else { return };

        let is_near_layer = |z: &f64| (z / LAYER_HEIGHT - layer as f64).abs() < 1.5;
        self.floor_height = median(
            upward_points(scans)
                .map(|point| point.z)
                .filter(is_near_layer)
                .collect(),
        );
    }

    /// Returns whether cropped `scans` reach the cylinder's wall, as those of someone who walks in
    /// do.
    pub fn touches_boundary(&self, scans: &[SurfaceScan]) -> bool {
        /// The metres from the wall within which a point touches it.
        const MARGIN: f64 = 0.06;
        /// The fraction of the points that may lie so near as outliers.
        const MAX_OUTLIER_FRACTION: f64 = 0.02;

        let Some(centre) = self.centre else {
            return false;
        };
        let points = || scans.iter().flat_map(SurfaceScan::points);
        let touching =
            points().filter(|point| (point.coords - centre).xy().norm() > self.radius - MARGIN);
        touching.count() as f64 > MAX_OUTLIER_FRACTION * points().count() as f64
    }

    /// Returns whether a point is within the cylinder and above the floor.
    pub fn contains(&self, point: &Point) -> bool {
        self.centre.is_none_or(|centre| {
            (point.coords - centre).xy().norm_squared() < self.radius * self.radius
        }) && self
            .floor_height
            .is_none_or(|floor| point.z - floor > FLOOR_MARGIN)
    }

    /// Removes the points of a scan that are outside the cylinder or belong to the floor.
    pub fn crop(&self, scan: &mut SurfaceScan) {
        scan.retain(|point, normal| {
            self.contains(point)
                && self
                    .floor_height
                    .is_none_or(|floor| normal.z < 0.7 || point.z - floor > UPWARD_FLOOR_MARGIN)
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns 40×40 positions over a square metre.
    fn grid() -> impl Iterator<Item = [f64; 2]> {
        (0..1600).map(|i| [i % 40, i / 40].map(|step| 0.025 * f64::from(step)))
    }

    fn level_surface(z: f64) -> SurfaceScan {
        SurfaceScan::new(grid().map(|[x, y]| (Point::new(x - 0.5, y - 0.5, z), Vector3::z())))
    }

    fn person(y: f64) -> SurfaceScan {
        SurfaceScan::new(grid().map(|[x, z]| (Point::new(0.3 * x, y, 0.3 + 1.7 * z), Vector3::y())))
    }

    #[test]
    fn a_table_is_not_the_floor_and_someone_at_the_edge_touches_the_boundary() {
        let mut volume = CaptureVolume::new(
            &[],
            &ScanSettings {
                centre: Some([0.0; 2]),
                ..Default::default()
            },
        );
        volume.find_floor(&[person(0.0), level_surface(1.0)]);
        assert_eq!(volume.floor_height, None);
        volume.find_floor(&[person(0.0), level_surface(1.0), level_surface(0.3)]);
        assert_eq!(volume.floor_height, Some(0.3));

        assert!(volume.touches_boundary(&[person(1.15)]));
        assert!(!volume.touches_boundary(&[person(0.8)]));
    }
}
