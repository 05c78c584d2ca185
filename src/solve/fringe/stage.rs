//! Where the actor can be: within an upright cylinder, and above the floor.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::{Matrix3, Vector2, Vector3};

use super::settings::ScanSettings;
use crate::base::statistics::median;
use crate::scene::{Camera, Point, SurfaceScan};

/// Metres ahead of cameras whose axes do not meet.
const USUAL_DISTANCE: f64 = 2.5;
/// Metres above the floor that go with it: of what faces up, and of anything.
const FLOOR: [f64; 2] = [0.025, 0.012];

#[derive(Clone)]
pub struct Stage {
    /// `None` where nothing tells it.
    centre: Option<Vector3<f64>>,
    radius: f64,
    /// Its height, once it is found.
    pub floor: Option<f64>,
}

/// The place that is nearest to all the cameras' axes.
fn focus(cameras: &[&Camera]) -> Option<Vector3<f64>> {
    let pull = |camera: &&Camera| {
        let axis = camera.camera_from_world.inverse_transform_vector(&Vector3::z());
        let metric = Matrix3::identity() - axis * axis.transpose() * 0.997;
        (metric, metric * (camera.centre().coords + axis * USUAL_DISTANCE))
    };
    let (metric, pull) = cameras.iter().map(pull).reduce(|a, b| (a.0 + b.0, a.1 + b.1))?;
    Some(metric.try_inverse()? * pull)
}

impl Stage {
    pub fn new(cameras: &[&Camera], settings: &ScanSettings) -> Self {
        let focus = focus(cameras);
        let stated = settings.centre.map(|own| Vector2::from(own).push(focus.map_or(0.0, |own| own.z)));
        Self { centre: stated.or(focus), radius: settings.radius, floor: None }
    }

    /// The nearest and the furthest that a `camera` may see, in metres. A wall must find its own period, or it takes one on the stage.
    pub fn depths_from(&self, camera: &Camera) -> [f64; 2] {
        let middle = self.centre.map_or(USUAL_DISTANCE, |own| (camera.centre().coords - own).norm());
        [(middle - self.radius).max(0.3 * middle), 5.0 * middle]
    }

    /// Looks for a level area that is wider than any part of a person, unless it has been found.
    pub fn find_floor(&mut self, scans: &[SurfaceScan]) {
        /// Metres: the height of a layer, and the side of a square in it.
        const LAYER: f64 = 0.02;
        const SQUARE: f64 = 0.05;
        const LEAST_SQUARES: usize = 120;
        if self.floor.is_some() {
            return;
        }
        let level =
            || scans.iter().flat_map(SurfaceScan::oriented).filter(|own| own.normal.z > 0.85).map(|own| own.place);
        let mut layers = BTreeMap::<i64, BTreeSet<[i64; 2]>>::new();
        for place in level() {
            layers
                .entry((place.z / LAYER).round() as i64)
                .or_default()
                .insert(place.xy().map(|own| (own / SQUARE).floor() as i64).into());
        }
        let heights = scans.iter().flat_map(SurfaceScan::points).filter(|own| self.holds(own)).map(|own| own.z);
        // Below a table there are legs.
        let is_lowest = |layer: i64| {
            20 * heights.clone().filter(|z| z / LAYER < layer as f64 - 3.0).count() <= heights.clone().count()
        };
        let wide = layers.into_iter().filter(|own| own.1.len() >= LEAST_SQUARES && is_lowest(own.0));
        self.floor = wide.max_by_key(|own| own.1.len()).and_then(|(layer, _)| {
            median(level().map(|own| own.z).filter(|z| (z / LAYER - layer as f64).abs() < 1.5).collect())
        });
    }

    /// Whether cropped `scans` reach its edge, as those of someone who walks in do.
    pub fn cuts(&self, scans: &[SurfaceScan]) -> bool {
        /// Metres, and the share of the points that may lie so near.
        const EDGE: f64 = 0.06;
        const STRAY: f64 = 0.02;
        let points = || scans.iter().flat_map(SurfaceScan::points);
        let outer = points()
            .filter(|place| self.centre.is_some_and(|own| (place.coords - own).xy().norm() > self.radius - EDGE));
        outer.count() as f64 > STRAY * points().count() as f64
    }

    pub fn holds(&self, place: &Point) -> bool {
        self.centre.is_none_or(|own| (place.coords - own).xy().norm_squared() < self.radius * self.radius)
            && self.floor.is_none_or(|own| place.z - own > FLOOR[1])
    }

    pub fn crop(&self, scan: &mut SurfaceScan) {
        scan.retain(|place, normal| {
            self.holds(place) && self.floor.is_none_or(|own| normal.z < 0.7 || place.z - own > FLOOR[0])
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_is_no_floor_and_someone_on_the_edge_is_cut() {
        let grid = || (0..1600).map(|own| [own % 40, own / 40].map(|own| 0.025 * f64::from(own)));
        let level = |z: f64| SurfaceScan::new(grid().map(|[x, y]| (Point::new(x - 0.5, y - 0.5, z), Vector3::z())));
        let upright =
            |y: f64| SurfaceScan::new(grid().map(|[x, z]| (Point::new(0.3 * x, y, 0.3 + 1.7 * z), Vector3::y())));
        let mut stage = Stage::new(&[], &ScanSettings { centre: Some([0.0; 2]), ..Default::default() });
        stage.find_floor(&[upright(0.0), level(1.0)]);
        assert_eq!(stage.floor, None);
        stage.find_floor(&[upright(0.0), level(1.0), level(0.3)]);
        assert_eq!(stage.floor, Some(0.3));
        assert!(stage.cuts(&[upright(1.15)]) && !stage.cuts(&[upright(0.8)]));
    }
}
