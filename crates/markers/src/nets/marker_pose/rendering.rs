//! From a cloud to orthographic depth images (Chatzitofis et al. 2021, section 3.5).

use std::ops::Range;

use nalgebra::{Isometry3, Vector3};
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::scene::Point;
use embercap_core::scene::cloud::bounding_box;
use embercap_core::settings::require;

use crate::nets::cloud_frame::{frame_from_world, indices_near_median, without_isolated_points};

/// The fraction of the cube that a normalised cloud fills along each axis.
const FILL_FRACTION: f64 = 0.8;
/// Metres that a cloud is taken to span at least, so that three points do not fill the cube.
const MIN_SPAN: f64 = 0.25;
/// Metres across the cube when clouds are not normalised.
const FIXED_CUBE_SIDE: f64 = 3.0;

/// How a cloud is drawn.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CloudRenderSettings {
    /// The number of views: 1; 2, front and back; or 4, with both sides.
    pub views: usize,
    /// The side of each image, in pixels.
    pub side: usize,
    /// Images are drawn this many times as large, then shrunk, which keeps positions within a
    /// pixel.
    supersampling: usize,
    /// The radius of a point's disc, in pixels.
    radius: f64,
    /// Whether the cloud is stretched to fill the cube along each axis, or only centred in one of
    /// fixed size.
    normalise: bool,
    /// Whether the cube lies along the cloud's principal axes, or along the world's.
    align: bool,
    /// Whether images have, beside depth, the coverage of each pixel and that times its two
    /// coordinates.
    #[serde(rename = "cover")]
    coverage: bool,
}

/// Some views of a cloud.
pub struct RenderedCloud {
    pub cube: Cube,
    pub views: Range<usize>,
    /// By view, channel, row and column.
    pub pixels: Vec<f32>,
}

/// The box that a cloud is drawn in. Its coordinates run from 0 to 1.
#[derive(Debug, Clone, Copy)]
pub struct Cube {
    frame_from_world: Isometry3<f64>,
    centre: Point,
    /// In metres.
    pub size: Vector3<f64>,
}

impl Cube {
    /// Converts from the world to the cube.
    pub fn normalise(&self, point: &Point) -> Vector3<f64> {
        (self.frame_from_world * point - self.centre)
            .component_div(&self.size)
            .add_scalar(0.5)
    }

    /// Converts from the cube to the world.
    pub fn denormalise(&self, position: &Vector3<f64>) -> Point {
        let in_frame = self.centre + position.add_scalar(-0.5).component_mul(&self.size);
        self.frame_from_world.inverse_transform_point(&in_frame)
    }
}

/// One of a view's axes, as an axis of the cube.
pub struct ViewAxis {
    pub cube_axis: usize,
    pub is_reversed: bool,
}

/// Returns a view's right, down and depth axes.
pub fn view_axes(view: usize) -> [ViewAxis; 3] {
    let is_back = view % 2 == 1;
    let is_side = view >= 2;
    [
        ViewAxis {
            cube_axis: usize::from(is_side),
            is_reversed: is_back,
        },
        ViewAxis {
            cube_axis: 2,
            is_reversed: true,
        },
        ViewAxis {
            cube_axis: usize::from(!is_side),
            is_reversed: is_back != is_side,
        },
    ]
}

/// Converts a position in the cube to a view's right, down and depth.
pub fn to_view(view: usize, position: &Vector3<f64>) -> Vector3<f64> {
    let coordinate = |axis: ViewAxis| {
        let along_axis = position[axis.cube_axis];
        if axis.is_reversed {
            1.0 - along_axis
        } else {
            along_axis
        }
    };
    view_axes(view).map(coordinate).into()
}

impl CloudRenderSettings {
    pub fn validate(&self) -> Result<()> {
        require(
            [1, 2, 4].contains(&self.views),
            "model.rendering.views",
            "1, 2 or 4",
        )?;
        require(
            (8..=512).contains(&self.side),
            "model.rendering.side",
            "from 8 to 512",
        )?;
        require(
            (1..=8).contains(&self.supersampling),
            "model.rendering.supersampling",
            "from 1 to 8",
        )?;
        require(
            (0.2..=16.0).contains(&self.radius),
            "model.rendering.radius",
            "from 0.2 to 16",
        )
    }

    pub fn channels(&self) -> usize {
        if self.coverage { 4 } else { 1 }
    }

    pub fn render(&self, cloud: &[Point], views: Range<usize>) -> RenderedCloud {
        let cube = self.bounding_cube(cloud);
        let pixels = views
            .clone()
            .flat_map(|view| self.draw(cloud, &cube, view))
            .collect();
        RenderedCloud {
            cube,
            views,
            pixels,
        }
    }

    /// Returns the cube about a cloud. Ghosts that stand apart do not count.
    fn bounding_cube(&self, cloud: &[Point]) -> Cube {
        let near: Vec<Point> = indices_near_median(cloud)
            .into_iter()
            .map(|index| cloud[index])
            .collect();
        let body = without_isolated_points(&near);
        let frame_from_world = if self.align {
            frame_from_world(&body, false)
        } else {
            Isometry3::identity()
        };

        let in_frame: Vec<Point> = body.iter().map(|point| frame_from_world * point).collect();
        let [low, high] = bounding_box(&in_frame).unwrap_or_default();
        let side = |span: f64| {
            if self.normalise {
                span.max(MIN_SPAN) / FILL_FRACTION
            } else {
                FIXED_CUBE_SIDE
            }
        };
        Cube {
            frame_from_world,
            centre: low.lerp(&high, 0.5),
            size: (high - low).map(side),
        }
    }

    /// Returns one view by channel, row and column. Nearer points hide further ones.
    fn draw(&self, cloud: &[Point], cube: &Cube, view: usize) -> Vec<f32> {
        let mut positions: Vec<Vector3<f64>> = cloud
            .iter()
            .map(|point| to_view(view, &cube.normalise(point)))
            .collect();
        positions.retain(|position| {
            position
                .iter()
                .all(|coordinate| (0.0..=1.0).contains(coordinate))
        });
        positions.sort_by(|left, right| left.z.total_cmp(&right.z));

        let side = self.side;
        let fine_side = side * self.supersampling;
        let radius = self.radius * self.supersampling as f64;
        let subpixel_area = (self.supersampling as f64).powi(-2);
        let span = |middle: f64| {
            (middle - radius).max(0.0) as usize..((middle + radius).ceil() as usize).min(fine_side)
        };

        let mut is_drawn = vec![false; fine_side * fine_side];
        let mut image = vec![0.0; self.channels() * side * side];
        for position in positions {
            let centre = position.xy() * fine_side as f64;
            let colour = self.channel_values(&position);
            for y in span(centre.y) {
                for x in span(centre.x) {
                    let is_inside =
                        (x as f64 + 0.5 - centre.x).hypot(y as f64 + 0.5 - centre.y) <= radius;
                    if !is_inside || is_drawn[y * fine_side + x] {
                        continue;
                    }
                    is_drawn[y * fine_side + x] = true;

                    let pixel = y / self.supersampling * side + x / self.supersampling;
                    for (channel, intensity) in image.chunks_mut(side * side).zip(colour) {
                        channel[pixel] += (intensity * subpixel_area) as f32;
                    }
                }
            }
        }
        image
    }

    /// Returns what a point's disc has in each channel.
    fn channel_values(&self, position: &Vector3<f64>) -> [f64; 4] {
        if !self.coverage {
            return [position.z; 4];
        }
        let centred = |coordinate: f64| 2.0 * (4.0 * coordinate - 2.0);
        [
            centred(position.z),
            3.0,
            centred(position.x),
            centred(position.y),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rendering(supersampling: usize) -> CloudRenderSettings {
        CloudRenderSettings {
            views: 4,
            side: 40,
            supersampling,
            radius: 2.0,
            normalise: true,
            align: false,
            coverage: false,
        }
    }

    /// Returns the pixels from a point at `x` in the cube to the centre of mass of its image.
    fn centroid_error(supersampling: usize, x: f64) -> f64 {
        let centre = Point::new(0.5, 0.5, 0.5);
        let cube = Cube {
            frame_from_world: Isometry3::identity(),
            centre,
            size: Vector3::repeat(1.0),
        };
        let image = rendering(supersampling).draw(&[Point::new(x, 0.3, 0.52)], &cube, 0);
        let moment: f32 = image
            .iter()
            .enumerate()
            .map(|(pixel, mass)| ((pixel % 40) as f32 + 0.5) * mass)
            .sum();
        (f64::from(moment / image.iter().sum::<f32>()) - 40.0 * x).abs()
    }

    #[test]
    fn the_cloud_fills_four_fifths_of_the_cube_whatever_a_far_ghost_does() {
        let mut cloud: Vec<Point> = (0..30)
            .map(|i| {
                Point::new(
                    0.02 * f64::from(i),
                    f64::from(i % 4) * 0.1,
                    0.05 * f64::from(i),
                )
            })
            .collect();
        cloud.push(Point::new(10.0, 0.0, 1.0));

        let cube = rendering(5).bounding_cube(&cloud);
        assert!((cube.normalise(&cloud[0]) - Vector3::repeat(0.1)).norm() < 1e-9);
        assert!(
            (cube.denormalise(&Vector3::new(0.9, 0.1 + 0.8 / 3.0, 0.9)) - cloud[29]).norm() < 1e-9
        );
    }

    #[test]
    fn supersampling_keeps_a_points_position() {
        let worst_error = |supersampling| {
            (0..20)
                .map(|step| centroid_error(supersampling, 0.4 + 0.0013 * f64::from(step)))
                .fold(0.0, f64::max)
        };
        assert!(worst_error(5) < 0.03, "{}", worst_error(5));
        assert!(worst_error(1) > 0.1, "{}", worst_error(1));
    }

    #[test]
    fn every_view_is_right_handed() {
        for view in 0..4 {
            let origin = to_view(view, &Vector3::zeros());
            let [x, y, z] = [0, 1, 2].map(|axis| to_view(view, &Vector3::ith(axis, 1.0)) - origin);
            assert_eq!(x.cross(&y), z);
        }
    }
}
