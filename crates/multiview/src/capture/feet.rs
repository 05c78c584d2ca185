//! The feet in each camera, by the foot network on crops that the fitted legs place.

use nalgebra::Vector2;
use rayon::prelude::*;

use embercap_core::scene::keypoints::{ANKLES, DetectedKeypoint, HIPS, KNEES};
use embercap_core::scene::{Camera, LowerLeg, Point};
use embercap_core::statistics::median_vector;
use embercap_core::vision::GrayImage;
use embercap_nn::Model;

use crate::nets::foot::{Foot, FootModel};
use crate::solve::PersonFit;

/// One foot in one image.
pub struct Found {
    pub camera: usize,
    pub leg: LowerLeg,
    /// From where the rig projects the person to where the camera has them.
    pub shift: Vector2<f64>,
    pub points: [DetectedKeypoint; 4],
}

/// A calibration that is a little off would otherwise move every crop.
fn shift_in(performer: &PersonFit, frame: usize, camera: usize) -> Option<Vector2<f64>> {
    let (view, place) = (performer.observations.views[frame][camera].as_ref()?, performer.vertex_positions(frame));
    let shift = |keypoint: usize| {
        Some((view.get(keypoint)?.pixel - performer.observations.cameras[camera].project(&place(keypoint))?).push(0.0))
    };
    Some(median_vector(&Vec::from_iter([HIPS, KNEES, ANKLES].into_iter().flatten().filter_map(shift)))?.xy())
}

/// `None` unless the ankle is in the image.
fn leg_in(camera: &Camera, image: &GrayImage, [ankle, knee]: [Point; 2], is_left: bool) -> Option<LowerLeg> {
    let (pixel, depth) = camera.project_for_drawing(&ankle)?;
    let shin = (knee - ankle).norm() * camera.matrix.m22 / depth;
    let is_inside =
        (0..2).all(|axis| (0.0..image.size()[axis] as f64).contains(&pixel[axis])) && shin < image.height() as f64;
    Some(LowerLeg { is_left, ankle: pixel, knee: camera.project(&knee)?, shin_length_px: shin }).filter(|_| is_inside)
}

/// Both feet of a person in one frame, in every camera that has an image.
pub fn find_feet(
    network: &Model<Foot>,
    performer: &PersonFit,
    frame: usize,
    images: &[Option<GrayImage>],
) -> Vec<Found> {
    if performer.unposed_frames.binary_search(&frame).is_ok() {
        return Vec::new();
    }
    let (shins, cameras) = (
        [0, 1].map(|side| [ANKLES[side], KNEES[side]].map(performer.vertex_positions(frame))),
        &performer.observations.cameras,
    );
    let crop = |index: usize| {
        let (camera, side, image) = (index / 2, index % 2, images[index / 2].as_ref()?);
        let leg = leg_in(&cameras[camera], image, shins[side], side == 0)?;
        let shift = shift_in(performer, frame, camera).unwrap_or_default().cap_magnitude(0.3 * leg.shin_length_px);
        let leg = LowerLeg { ankle: leg.ankle + shift, knee: leg.knee + shift, ..leg };
        Some(((camera, shift), (network.architecture().encode(image, &leg), leg)))
    };
    let (cameras, crops): (Vec<_>, Vec<_>) = (0..2 * cameras.len()).into_par_iter().filter_map(crop).unzip();
    cameras
        .into_iter()
        .zip(network.find(&crops))
        .zip(crops)
        .map(|(((camera, shift), points), (_, leg))| Found { camera, leg, shift, points })
        .collect()
}
