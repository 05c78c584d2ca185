//! Multi-view bootstrapping (Simon et al. 2017): the foot network's confident detections are
//! triangulated, and projected into every camera as labels.

use std::ops::Range;
use std::path::Path;

use embercap_core::scene::keypoints::{ANKLES, KNEES};
use embercap_core::scene::{AnnotatedFoot, Camera, Point};
use embercap_core::statistics::evenly_spaced;
use embercap_core::vision::GrayImage;
use embercap_core::{Observer, Result, Stage};
use embercap_io::coco_feet::{FootImage, write_feet};
use embercap_io::images::{BitDepth, write_gray_png};
use embercap_nn::Model;
use embercap_solve::rays::{Ray, WeightedRay, intersect_rays};

use super::feet::{DetectedFoot, detect_feet};
use super::scene_fit::SceneFit;
use super::videos::VideoSet;
use crate::nets::Foot;
use crate::solve::PersonFit;

/// The most frames that are labelled. Neighbouring frames teach little more than one.
const MAX_FRAMES: usize = 200;
/// Only detections with more confidence are triangulated.
const CONFIDENCE_THRESHOLD: f64 = 0.25;
/// Metres by which a ray of full confidence misses.
const RAY_DEVIATION: f64 = 0.005;
/// The plausible distances from the big toe to the heel, in shin lengths.
const FOOT_LENGTHS: Range<f64> = 0.38..0.8;
/// The plausible distances from the big toe to the small one, in shin lengths.
const FOOT_WIDTHS: Range<f64> = 0.05..0.3;

/// Numbers of views of a foot.
#[derive(Default)]
pub struct LabelCounts {
    pub labelled: usize,
    /// Those that the network ran on.
    pub tried: usize,
}

/// Writes an image of each foot that the cameras agree on into `folder`, with the labels in
/// `feet.json`.
pub fn label_feet(
    model: &Model<Foot>,
    scene: &SceneFit,
    videos: &VideoSet,
    folder: &Path,
    observer: &dyn Observer,
) -> Result<LabelCounts> {
    let frame_count = scene.frame_count();
    let stage = Stage::start(observer, "labelling", Some(frame_count));
    let chosen_frames: Vec<usize> = evenly_spaced(frame_count, MAX_FRAMES).collect();

    let mut labeller = FootLabeller {
        model,
        folder,
        labelled: Vec::new(),
        tried: 0,
    };
    videos.for_each_frame(frame_count, frame_count, |frame, images| {
        if chosen_frames.contains(&frame) {
            for (index, person) in scene.people.iter().enumerate() {
                labeller.label_person(index, &person.fit, frame, &images)?;
            }
        }
        stage.advance()
    })?;

    if !labeller.labelled.is_empty() {
        write_feet(
            &folder.join("feet.json"),
            "model-labelled by multi-view bootstrapping",
            &labeller.labelled,
        )?;
    }
    Ok(LabelCounts {
        labelled: labeller.labelled.len(),
        tried: labeller.tried,
    })
}

struct FootLabeller<'a> {
    model: &'a Model<Foot>,
    folder: &'a Path,
    labelled: Vec<FootImage>,
    tried: usize,
}

impl FootLabeller<'_> {
    /// Labels both feet of one person in one frame.
    fn label_person(
        &mut self,
        person: usize,
        fit: &PersonFit,
        frame: usize,
        images: &[Option<GrayImage>],
    ) -> Result<()> {
        let cameras = &fit.observations.cameras;
        let position_of = fit.vertex_positions(frame);
        let feet = detect_feet(self.model, fit, frame, images);
        self.tried += feet.len();

        for (side, side_name) in ["left", "right"].into_iter().enumerate() {
            let views: Vec<&DetectedFoot> =
                feet.iter().filter(|foot| foot.side() == side).collect();
            let shin_length = (position_of(KNEES[side]) - position_of(ANKLES[side])).norm();
            let Some(points) = triangulate_foot(cameras, &views, shin_length) else {
                continue;
            };

            for view in views {
                let Some(image) = &images[view.camera] else {
                    continue;
                };
                let project = |point: Option<Point>| {
                    Some(cameras[view.camera].project(&point?)? + view.calibration_offset)
                };
                let foot = AnnotatedFoot {
                    leg: view.leg,
                    points: points.map(project),
                };
                let path = format!(
                    "images/{frame:06}-{}-{}-{side_name}.png",
                    view.camera + 1,
                    person + 1
                );
                self.write_window(path, image, &foot)?;
            }
        }
        Ok(())
    }

    /// Writes the part of an image around a foot, and keeps its labels.
    fn write_window(
        &mut self,
        path: String,
        image: &GrayImage,
        foot: &AnnotatedFoot,
    ) -> Result<()> {
        let (corner, size) = foot.leg.crop_window();
        write_gray_png(
            &self.folder.join(&path),
            &image.crop(corner, size),
            BitDepth::Eight,
        )?;
        self.labelled.push(FootImage {
            path: path.into(),
            feet: vec![foot.in_window(corner, 1.0)],
        });
        Ok(())
    }
}

/// Returns the points of one foot that most of its `views` agree on, if they make a foot for such a
/// shin.
fn triangulate_foot(
    cameras: &[Camera],
    views: &[&DetectedFoot],
    shin_length: f64,
) -> Option<[Option<Point>; 4]> {
    let points = std::array::from_fn(|point| triangulate_point(cameras, views, point));
    let [big_toe, small_toe, heel, _ball] = points;

    let is_plausible = |point: Option<Point>, distances: Range<f64>| match (big_toe, point) {
        (Some(big_toe), Some(point)) => {
            distances.contains(&((big_toe - point).norm() / shin_length))
        }
        _ => true,
    };
    let is_foot = points.iter().flatten().count() >= 2
        && is_plausible(heel, FOOT_LENGTHS)
        && is_plausible(small_toe, FOOT_WIDTHS);
    is_foot.then_some(points)
}

/// Triangulates one of a foot's points, if three of its `views` or most of them agree.
fn triangulate_point(cameras: &[Camera], views: &[&DetectedFoot], point: usize) -> Option<Point> {
    let mut rays = Vec::new();
    for view in views {
        let detected = view.points[point];
        if detected.confidence > CONFIDENCE_THRESHOLD
            && let Some(ray) = Ray::through_pixel(
                &cameras[view.camera],
                &(detected.pixel - view.calibration_offset),
            )
        {
            rays.push(WeightedRay {
                camera: view.camera,
                ray,
                deviation: RAY_DEVIATION / detected.confidence,
            });
        }
    }

    let intersection = intersect_rays(&rays, None)?;
    let min_inliers = (views.len() / 2 + 1).min(3);
    (intersection.inlier_count >= min_inliers).then_some(intersection.point)
}
