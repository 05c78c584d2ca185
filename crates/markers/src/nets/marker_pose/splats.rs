//! From a cloud to orthographic depth images (Chatzitofis et al. 2021, section 3.5).

use nalgebra::{Isometry3, Vector3};
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::scene::Point;
use embercap_core::scene::cloud::bounding_box;
use embercap_core::settings::require;

use crate::nets::cloud_frame::{crowd, frame_from_world, within_reach};

/// Of the cube, along each axis.
const FILLED: f64 = 0.8;
/// Metres that a cloud is taken to span at least, so that three points do not fill the cube.
const LEAST_SPAN: f64 = 0.25;
/// Metres across the cube when clouds are not normalised.
const STAGE: f64 = 3.0;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rendering {
    /// 1; 2, front and back; or 4, with both sides.
    pub views: usize,
    /// Of each image, in pixels.
    pub side: usize,
    /// Images are drawn this many times as large, then shrunk, which keeps places within a pixel.
    supersampling: usize,
    /// Of a point's disc, in pixels.
    radius: f64,
    /// Whether the cloud is stretched to fill the cube along each axis, or only centred in one of fixed size.
    normalise: bool,
    /// Whether the cube lies along the cloud's principal axes, or along the world's.
    align: bool,
    /// Whether images have, beside depth, the cover of each pixel and that times its two coordinates.
    cover: bool,
}

/// The cube from 0 to 1 that a cloud is drawn in.
#[derive(Debug, Clone, Copy)]
pub struct Cube {
    frame_from_world: Isometry3<f64>,
    centre: Point,
    /// In metres.
    pub size: Vector3<f64>,
}

impl Cube {
    pub fn place(&self, point: &Point) -> Vector3<f64> {
        (self.frame_from_world * point - self.centre).component_div(&self.size).add_scalar(0.5)
    }

    pub fn point(&self, place: &Vector3<f64>) -> Point {
        self.frame_from_world.inverse_transform_point(&(self.centre + place.add_scalar(-0.5).component_mul(&self.size)))
    }
}

/// For a view's right, down and depth: the cube's axis, and whether it runs the other way.
pub fn axes(view: usize) -> [(usize, bool); 3] {
    let (is_back, is_side) = (view % 2 == 1, view >= 2);
    [(usize::from(is_side), is_back), (2, true), (usize::from(!is_side), is_back != is_side)]
}

pub fn in_view(view: usize, place: &Vector3<f64>) -> Vector3<f64> {
    axes(view).map(|(axis, is_reversed)| if is_reversed { 1.0 - place[axis] } else { place[axis] }).into()
}

impl Rendering {
    pub fn check(&self) -> Result<()> {
        require([1, 2, 4].contains(&self.views), "model.rendering.views", "1, 2 or 4")?;
        require((8..=512).contains(&self.side), "model.rendering.side", "from 8 to 512")?;
        require((1..=8).contains(&self.supersampling), "model.rendering.supersampling", "from 1 to 8")?;
        require((0.2..=16.0).contains(&self.radius), "model.rendering.radius", "from 0.2 to 16")
    }

    pub fn channels(&self) -> usize {
        if self.cover { 4 } else { 1 }
    }

    /// From the cloud alone, and not from ghosts that stand apart.
    pub fn cube(&self, cloud: &[Point]) -> Cube {
        let crowd = crowd(&Vec::from_iter(within_reach(cloud).into_iter().map(|index| cloud[index])));
        let frame_from_world = if self.align { frame_from_world(&crowd, false) } else { Isometry3::identity() };
        let [low, high] =
            bounding_box(&Vec::from_iter(crowd.iter().map(|point| frame_from_world * point))).unwrap_or_default();
        let size = (high - low).map(|span| if self.normalise { span.max(LEAST_SPAN) / FILLED } else { STAGE });
        Cube { frame_from_world, centre: low.lerp(&high, 0.5), size }
    }

    /// By channel, row and column.
    pub fn draw(&self, cloud: &[Point], cube: &Cube, view: usize) -> Vec<f32> {
        let (side, fine, radius) = (self.side, self.side * self.supersampling, self.radius * self.supersampling as f64);
        let mut places: Vec<Vector3<f64>> = cloud.iter().map(|point| in_view(view, &cube.place(point))).collect();
        places.retain(|place| place.iter().all(|coordinate| (0.0..=1.0).contains(coordinate)));
        places.sort_by(|a, b| a.z.total_cmp(&b.z));
        let (mut is_drawn, mut image) = (vec![false; fine * fine], vec![0.0; self.channels() * side * side]);
        for place in places {
            let centre = place.xy() * fine as f64;
            let span = |middle: f64| (middle - radius).max(0.0) as usize..((middle + radius).ceil() as usize).min(fine);
            let values = if self.cover {
                [4.0 * place.z - 2.0, 1.5, 4.0 * place.x - 2.0, 4.0 * place.y - 2.0].map(|value| 2.0 * value)
            } else {
                [place.z; 4]
            };
            for (y, x) in span(centre.y).flat_map(|y| span(centre.x).map(move |x| (y, x))) {
                let is_inside = (x as f64 + 0.5 - centre.x).hypot(y as f64 + 0.5 - centre.y) <= radius;
                if is_inside && !std::mem::replace(&mut is_drawn[y * fine + x], true) {
                    let pixel = y / self.supersampling * side + x / self.supersampling;
                    let share = (self.supersampling as f64).powi(-2);
                    image
                        .chunks_mut(side * side)
                        .zip(values)
                        .for_each(|(channel, value)| channel[pixel] += (value * share) as f32);
                }
            }
        }
        image
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rendering(supersampling: usize) -> Rendering {
        Rendering { views: 4, side: 40, supersampling, radius: 2.0, normalise: true, align: false, cover: false }
    }

    #[test]
    fn the_cloud_fills_four_fifths_of_the_cube_whatever_a_far_ghost_does() {
        let mut cloud: Vec<Point> =
            (0..30).map(|i| Point::new(0.02 * f64::from(i), f64::from(i % 4) * 0.1, 0.05 * f64::from(i))).collect();
        cloud.push(Point::new(10.0, 0.0, 1.0));
        let cube = rendering(5).cube(&cloud);
        assert!((cube.place(&cloud[0]) - Vector3::repeat(0.1)).norm() < 1e-9);
        assert!((cube.point(&Vector3::new(0.9, 0.1 + 0.8 / 3.0, 0.9)) - cloud[29]).norm() < 1e-9);
    }

    #[test]
    fn supersampling_keeps_a_points_place_and_every_view_is_right_handed() {
        let cube = Cube {
            frame_from_world: Isometry3::identity(),
            centre: Point::new(0.5, 0.5, 0.5),
            size: Vector3::repeat(1.0),
        };
        let miss = |supersampling: usize, x: f64| {
            let image = rendering(supersampling).draw(&[Point::new(x, 0.3, 0.52)], &cube, 0);
            let moment: f32 = image.iter().enumerate().map(|(pixel, value)| ((pixel % 40) as f32 + 0.5) * value).sum();
            (f64::from(moment / image.iter().sum::<f32>()) - 40.0 * x).abs()
        };
        let worst =
            |supersampling| (0..20).map(|step| miss(supersampling, 0.4 + 0.0013 * f64::from(step))).fold(0.0, f64::max);
        assert!(worst(5) < 0.03 && worst(1) > 0.1, "{} {}", worst(5), worst(1));
        for view in 0..4 {
            let [x, y, z] =
                [0, 1, 2].map(|axis| in_view(view, &Vector3::ith(axis, 1.0)) - in_view(view, &Vector3::zeros()));
            assert_eq!(x.cross(&y), z);
        }
    }
}
