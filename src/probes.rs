//! Single stages, for the benchmark that runs them beside other programs. They may change in any release.

use std::path::Path;

use rayon::prelude::*;

use crate::base::{Error, Result};
use crate::capture::multiview::{Inputs, MultiviewSettings};
use crate::formats::axes::Up;
use crate::formats::tracks::TrackReader;
use crate::nets::cornerdet::Cornerdet;
use crate::nets::foot::Foot;
use crate::nets::lift::Lift;
use crate::nets::marker_label::MarkerLabel;
use crate::nets::marker_pose::MarkerPose;
use crate::nets::recog::Recog;
use crate::nets::rejector::Rejector;
use crate::nets::{Bare, Checkpoint, Device, Network};
use crate::scene::{Camera, Pixel, Point};
use crate::solve::multiview::{Evidence, follow_people};
use crate::solve::triangulation::{self, Sighting};

/// From inputs that are laid end to end to each batch's outputs.
pub type Inference = Box<dyn Fn(&[f32]) -> Vec<Vec<f32>>>;
/// By frame and label.
pub type Frames = Vec<Vec<Option<Point>>>;

/// A shipped network on `cpu`, without its encoding and decoding.
pub fn network(name: &str) -> Result<Inference> {
    fn shipped<N: Bare>() -> Result<Inference> {
        let network = Checkpoint::or_shipped::<N>(None)?.load::<N>(Device::Cpu)?;
        Ok(Box::new(move |inputs| network.bare(inputs)))
    }
    match name {
        Cornerdet::NAME => shipped::<Cornerdet>(),
        Rejector::NAME => shipped::<Rejector>(),
        Recog::NAME => shipped::<Recog>(),
        MarkerPose::NAME => shipped::<MarkerPose>(),
        MarkerLabel::NAME => shipped::<MarkerLabel>(),
        Foot::NAME => shipped::<Foot>(),
        Lift::NAME => shipped::<Lift>(),
        _ => Err(Error::new(format!("`{name}` is no network"))),
    }
}

/// As suit capture does it. `pixels` are by point and camera.
pub fn triangulate(cameras: &[Camera], pixels: &[Pixel]) -> Vec<Option<Point>> {
    let most_error = crate::SuitSettings::default().most_error_px;
    let point = |pixels: &[Pixel]| {
        let sightings = cameras.iter().zip(pixels).filter_map(|(camera, pixel)| Sighting::new(camera, *pixel));
        Some(triangulation::triangulate(&Vec::from_iter(sightings), most_error)?.point)
    };
    pixels.par_chunks(cameras.len()).map(point).collect()
}

/// As markerless capture does it before it fits a body: from the files in `pose` to the main person's keypoints.
pub fn keypoints_to_points(cameras: &[Camera], pose: &Path, rate: f64) -> Result<Frames> {
    let (mut inputs, least) = (Inputs::read(pose, cameras, None, None)?, MultiviewSettings::default().least_confidence);
    inputs.drop_keypoints(|_, confidence| confidence < least);
    let track = follow_people(cameras, inputs.detections, Some(rate), 1).0.pop();
    let evidence = Evidence::new(cameras.into(), track.ok_or_else(|| Error::at(pose, "shows no one"))?.views);
    let of_frame = |frame: usize| evidence.keypoints.iter().map(|&own| evidence.point(frame, own)).collect();
    Ok((0..evidence.frames()).map(of_frame).collect())
}

pub fn read_points(path: &Path) -> Result<Frames> {
    TrackReader::open(path, Up::Z, None)?.frames.collect()
}
