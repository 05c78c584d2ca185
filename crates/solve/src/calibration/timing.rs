//! Cameras without a shared trigger expose a part of a frame apart, and a rolling shutter each row
//! in turn. A corner is therefore moved along its path through the image to the instant that the
//! cameras share.

use nalgebra::Vector2;

use embercap_core::scene::Pixel;
use embercap_core::vision::board::{BoardCorner, BoardCorners};

/// How a corner moves through the image, in pixels and frames.
#[derive(Clone, Copy, Default)]
pub struct CornerMotion {
    pub velocity: Vector2<f64>,
    pub acceleration: Vector2<f64>,
}

/// When a camera exposes its rows.
#[derive(Clone, Copy, Default)]
pub struct ShutterTiming {
    /// The frames by which it shows an instant later than the first camera does.
    pub delay: f64,
    /// The frames by which its last row is exposed later than its first.
    pub readout: f64,
}

/// Where a corner is at the instant that the cameras share, with its derivatives by the timing.
pub struct RetimedPixel {
    pub pixel: Pixel,
    pub by_delay: Vector2<f64>,
    pub by_readout: Vector2<f64>,
}

/// Returns the vector from a `corner` to the same corner in another `frame`.
fn displacement_to(frame: &BoardCorners, corner: &BoardCorner) -> Option<Vector2<f64>> {
    let moved = frame.iter().find(|moved| moved.index == corner.index)?;
    Some(moved.pixel - corner.pixel)
}

/// Returns the motion of each of some `corners`, given those of the frames before and after.
pub fn estimate_corner_motions(
    corners: &BoardCorners,
    neighbours: [Option<&BoardCorners>; 2],
) -> Vec<CornerMotion> {
    /// A step of more than this fraction of the board's extent is to an unrelated photograph, or to
    /// a board that was read the other way up.
    const MAX_STEP: f64 = 0.6;

    let Some(first) = corners.first() else {
        return Vec::new();
    };
    let extent = corners
        .iter()
        .map(|corner| (corner.pixel - first.pixel).norm())
        .fold(0.0, f64::max);
    let is_continuous = |frame: &&BoardCorners| {
        let mut steps = corners
            .iter()
            .filter_map(|corner| displacement_to(frame, corner));
        steps.all(|step| step.norm() < MAX_STEP * extent)
    };
    let neighbours = neighbours.map(|frame| frame.filter(is_continuous));

    let motion =
        |corner: &BoardCorner| match neighbours.map(|frame| displacement_to(frame?, corner)) {
            [Some(backward), Some(forward)] => CornerMotion {
                velocity: 0.5 * (forward - backward),
                acceleration: forward + backward,
            },
            [None, Some(forward)] => CornerMotion {
                velocity: forward,
                acceleration: Vector2::zeros(),
            },
            [Some(backward), None] => CornerMotion {
                velocity: -backward,
                acceleration: Vector2::zeros(),
            },
            [None, None] => CornerMotion::default(),
        };
    corners.iter().map(motion).collect()
}

impl ShutterTiming {
    /// Moves a corner in an image of some `height` to the instant that the cameras share.
    #[inline]
    pub fn retime(
        self,
        pixel: Pixel,
        motion: Option<&CornerMotion>,
        height: usize,
    ) -> RetimedPixel {
        let CornerMotion {
            velocity,
            acceleration,
        } = motion.copied().unwrap_or_default();
        let above_middle = 0.5 - pixel.y / height as f64;
        let time = self.delay + self.readout * above_middle;
        let by_time = velocity + acceleration * time;
        RetimedPixel {
            pixel: pixel + (velocity + 0.5 * time * acceleration) * time,
            by_delay: by_time,
            by_readout: by_time * above_middle,
        }
    }
}
