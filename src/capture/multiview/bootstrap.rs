//! Multi-view bootstrapping (Simon et al. 2017): the foot network's confident detections are triangulated, and
//! projected into every camera as labels.

use std::path::Path;

use super::Reel;
use super::feet::{Found, find_feet};
use crate::base::Result;
use crate::base::statistics::spread;
use crate::formats::coco::{FootImage, write_feet};
use crate::formats::picture::write_gray_png;
use crate::nets::Trained;
use crate::nets::foot::Foot;
use crate::scene::keypoints::{ANKLES, KNEES};
use crate::scene::{Camera, KnownFoot, Point};
use crate::solve::multiview::Performer;
use crate::solve::rays::{Ray, Sight, locate};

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
            Some(Sight {
                camera: own.camera,
                ray: Ray::through(&cameras[own.camera], &(detected.pixel - own.shift))?,
                deviation: DEVIATION / detected.confidence,
            })
        };
        locate(&Vec::from_iter(found.iter().filter_map(sight)), None)
            .filter(|own| own.support >= (found.len() / 2 + 1).min(3))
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
    network: &Trained<Foot>,
    performers: &[Performer],
    reel: &Reel,
    folder: &Path,
    stepped: impl Fn(usize),
) -> Result<[usize; 2]> {
    let frames = performers.first().map_or(0, |first| first.poses.len());
    let (wanted, mut labelled, mut tried) = (Vec::from_iter(spread(frames, MOST_FRAMES)), Vec::new(), 0);
    reel.play([frames; 2], |frame, images| {
        stepped(frame);
        for (person, performer) in performers.iter().enumerate().filter(|_| wanted.contains(&frame)) {
            let (found, place, cameras) =
                (find_feet(network, performer, frame, &images), performer.placer(frame), &performer.evidence.cameras);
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
                        (leg.surroundings(), format!("images/{frame:06}-{}-{}-{name}.png", camera + 1, person + 1));
                    write_gray_png(&folder.join(&path), &image.window(corner, size), false)?;
                    let foot =
                        KnownFoot { leg, points: points.map(|point| Some(cameras[camera].project(&point?)? + shift)) };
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
