//! Multi-view bootstrapping (Simon et al. 2017): the foot network's confident detections are triangulated, and
//! projected into every camera as labels.

use std::path::Path;

use embercap_core::Result;
use embercap_core::scene::keypoints::{ANKLES, KNEES};
use embercap_core::scene::{AnnotatedFoot, Camera, Point};
use embercap_core::statistics::evenly_spaced;
use embercap_io::coco_feet::{FootImage, write_feet};
use embercap_io::images::write_gray_png;
use embercap_nn::Model;
use embercap_solve::rays::{Ray, WeightedRay, intersect_rays};

use super::Reel;
use super::feet::{Found, find_feet};
use crate::nets::foot::Foot;
use crate::solve::PersonFit;

/// Neighbouring frames teach little more than one.
const MOST_FRAMES: usize = 200;
const LEAST_CONFIDENCE: f64 = 0.25;
/// Metres by which a ray of full confidence misses.
const DEVIATION: f64 = 0.005;

/// The points of one foot that most cameras agree on, if they make a foot on a shin of this length.
fn triangulated(cameras: &[Camera], found: &[&Found], shin: f64) -> Option<[Option<Point>; 4]> {
    let point = |point: usize| {
        let sight = |own: &&Found| {
            let detected = Some(own.points[point]).filter(|own| own.confidence > LEAST_CONFIDENCE)?;
            Some(WeightedRay {
                camera: own.camera,
                ray: Ray::through_pixel(&cameras[own.camera], &(detected.pixel - own.shift))?,
                deviation: DEVIATION / detected.confidence,
            })
        };
        intersect_rays(&Vec::from_iter(found.iter().filter_map(sight)), None)
            .filter(|own| own.inlier_count >= (found.len() / 2 + 1).min(3))
            .map(|own| own.point)
    };
    let points @ [big_toe, small_toe, heel, _] = [0, 1, 2, 3].map(point);
    let is_apart = |other: Option<Point>, shins: std::ops::Range<f64>| {
        big_toe.zip(other).is_none_or(|(own, other)| shins.contains(&((own - other).norm() / shin)))
    };
    Some(points)
        .filter(|_| points.iter().flatten().count() >= 2 && is_apart(heel, 0.38..0.8) && is_apart(small_toe, 0.05..0.3))
}

/// Writes the surroundings of each foot that is labelled, and `feet.json`. Gives the number of those feet, and of all that were tried.
pub fn label_feet(
    network: &Model<Foot>,
    performers: &[PersonFit],
    reel: &Reel,
    folder: &Path,
    stepped: impl Fn(usize),
) -> Result<[usize; 2]> {
    let frames = performers.first().map_or(0, |first| first.poses.len());
    let (wanted, mut labelled, mut tried) = (Vec::from_iter(evenly_spaced(frames, MOST_FRAMES)), Vec::new(), 0);
    reel.play([frames; 2], |frame, images| {
        stepped(frame);
        for (person, performer) in performers.iter().enumerate().filter(|_| wanted.contains(&frame)) {
            let (found, place, cameras) = (
                find_feet(network, performer, frame, &images),
                performer.vertex_positions(frame),
                &performer.observations.cameras,
            );
            tried += found.len();
            for (side, name) in ["left", "right"].into_iter().enumerate() {
                let found = Vec::from_iter(found.iter().filter(|own| own.leg.is_left == (side == 0)));
                let Some(points) = triangulated(cameras, &found, (place(KNEES[side]) - place(ANKLES[side])).norm())
                else {
                    continue;
                };
                for (&&Found { camera, leg, shift, .. }, image) in
                    found.iter().filter_map(|own| Some((own, images[own.camera].as_ref()?)))
                {
                    let ((corner, size), path) =
                        (leg.crop_window(), format!("images/{frame:06}-{}-{}-{name}.png", camera + 1, person + 1));
                    write_gray_png(&folder.join(&path), &image.crop(corner, size), false)?;
                    let foot = AnnotatedFoot {
                        leg,
                        points: points.map(|point| Some(cameras[camera].project(&point?)? + shift)),
                    };
                    labelled.push(FootImage { path: path.into(), feet: vec![foot.in_window(corner, 1.0)] });
                }
            }
        }
        Ok(())
    })?;
    if !labelled.is_empty() {
        write_feet(&folder.join("feet.json"), "model-labelled by multi-view bootstrapping", &labelled)?;
    }
    Ok([labelled.len(), tried])
}
