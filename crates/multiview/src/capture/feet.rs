//! Finds the feet in each camera, with the foot network on crops around the fitted ankles.

use nalgebra::{Vector2, Vector3};
use rayon::prelude::*;

use embercap_core::scene::keypoints::{ANKLES, HIPS, KNEES};
use embercap_core::scene::{Camera, LowerLeg, PixelWithDepth, Point};
use embercap_core::statistics::median_vector;
use embercap_core::vision::GrayImage;
use embercap_nn::Model;

use super::is_in_image;
use crate::nets::{Foot, FootInput, FootKeypoints};
use crate::solve::PersonFit;

/// The farthest that a crop is moved for a camera's calibration error, in shin lengths.
const MAX_CROP_OFFSET: f64 = 0.3;

/// One foot in one image.
pub struct DetectedFoot {
    pub camera: usize,
    pub leg: LowerLeg,
    /// The pixels from where the rig projects the person to where the camera has them.
    pub calibration_offset: Vector2<f64>,
    pub points: FootKeypoints,
}

impl DetectedFoot {
    /// Returns 0 for a left foot and 1 for a right one, which is the order of pairs of keypoints.
    pub fn side(&self) -> usize {
        usize::from(!self.leg.is_left)
    }
}

/// Where a crop was cut from.
struct CropSource {
    camera: usize,
    leg: LowerLeg,
    calibration_offset: Vector2<f64>,
}

/// Detects both feet of a person in one frame, in every camera that has an image.
pub fn detect_feet(
    model: &Model<Foot>,
    fit: &PersonFit,
    frame: usize,
    images: &[Option<GrayImage>],
) -> Vec<DetectedFoot> {
    if !fit.is_posed(frame) {
        return Vec::new();
    }
    let cameras = &fit.observations.cameras;
    let position_of = fit.vertex_positions(frame);
    let ankles = ANKLES.map(&position_of);
    let knees = KNEES.map(&position_of);

    let crop = |index: usize| {
        let camera = index / 2;
        let side = index % 2;
        let image = images[camera].as_ref()?;
        let mut leg = project_leg(
            &cameras[camera],
            image,
            ankles[side],
            knees[side],
            side == 0,
        )?;

        let offset = calibration_offset(fit, frame, camera).unwrap_or_default();
        let offset = offset.cap_magnitude(MAX_CROP_OFFSET * leg.shin_length_px);
        leg.ankle += offset;
        leg.knee += offset;
        Some((
            CropSource {
                camera,
                leg,
                calibration_offset: offset,
            },
            model.architecture().encode(image, &leg),
        ))
    };
    let (sources, inputs): (Vec<CropSource>, Vec<FootInput>) = (0..2 * cameras.len())
        .into_par_iter()
        .filter_map(crop)
        .unzip();

    let mut feet = Vec::new();
    for (
        CropSource {
            camera,
            leg,
            calibration_offset,
        },
        points,
    ) in sources.into_iter().zip(model.predict(&inputs))
    {
        feet.push(DetectedFoot {
            camera,
            leg,
            calibration_offset,
            points,
        });
    }
    feet
}

/// Returns the median offset from the projected hips, knees and ankles to their detections in a
/// camera. A calibration that is a little off would otherwise move every crop.
fn calibration_offset(fit: &PersonFit, frame: usize, camera: usize) -> Option<Vector2<f64>> {
    let view = fit.observations.views[frame][camera].as_ref()?;
    let position_of = fit.vertex_positions(frame);
    let offset_of = |keypoint: usize| {
        let detected = view.get(keypoint)?.pixel;
        let projected = fit.observations.cameras[camera].project(&position_of(keypoint))?;
        Some((detected - projected).push(0.0))
    };
    let offsets: Vec<Vector3<f64>> = [HIPS, KNEES, ANKLES]
        .into_iter()
        .flatten()
        .filter_map(offset_of)
        .collect();
    Some(median_vector(&offsets)?.xy())
}

/// Returns a leg as a camera sees it, if the ankle is in the image and the shin would fit into it.
fn project_leg(
    camera: &Camera,
    image: &GrayImage,
    ankle: Point,
    knee: Point,
    is_left: bool,
) -> Option<LowerLeg> {
    let PixelWithDepth {
        pixel: ankle_pixel,
        depth,
    } = camera.project_for_drawing(&ankle)?;
    let shin_length_px = (knee - ankle).norm() * camera.matrix.m22 / depth;
    let leg = LowerLeg {
        is_left,
        ankle: ankle_pixel,
        knee: camera.project(&knee)?,
        shin_length_px,
    };
    (is_in_image(&ankle_pixel, image) && shin_length_px < image.height() as f64).then_some(leg)
}
