//! Markerless capture from detections alone, for programs.

use embercap_core::body::WholeBody;
use embercap_core::scene::keypoints::Detection;
use embercap_core::scene::{Camera, FRAME_RATES, Point, Pose, Rig};
use embercap_core::{Error, Result};

use super::pipeline::Remarks;
use super::take::Performance;
use super::{MultiviewSettings, Pipeline};

/// One frame of a person, with the keypoints in the order of [`Person::labels`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct KeypointFrame {
    /// `None` where fewer than two cameras agree.
    pub measured: Vec<Option<Point>>,
    /// In the order of [`Person::joint_names`], each at its bone's root.
    pub joints: Vec<Point>,
    /// The place of the hips, and each joint's rotation.
    pub pose: Pose,
    /// The amount of each of the body's 52 expressions, from 0 to 1; empty without keypoints of the face.
    pub expression: Vec<f64>,
    /// Whether the frame had too few keypoints, so that its pose is that of its neighbours.
    pub is_guessed: bool,
}

/// One person through a take.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Person {
    /// Of the keypoints that were detected, such as `RKnee`.
    pub labels: Vec<String>,
    /// With the fingers.
    pub joint_names: Vec<String>,
    /// One for each frame of the detections.
    pub frames: Vec<KeypointFrame>,
    /// Such as of a camera that disagrees with the others.
    pub warnings: Vec<String>,
}

/// Finds people in the 2D keypoints of calibrated cameras, and fits the built-in body to each.
///
/// ```no_run
/// # fn detector(frame: usize, camera: usize) -> Vec<[f64; 3]> { Vec::new() }
/// use embercap::{Detection, KeypointLayout, KeypointTracker, read_rig};
///
/// let rig = read_rig("rig.toml".as_ref())?;
/// let seen = |frame, camera| vec![Detection::new(KeypointLayout::Coco17, &detector(frame, camera))];
/// let detections = (0..100).map(|frame| (0..rig.cameras.len()).map(|camera| seen(frame, camera)).collect());
/// let people = KeypointTracker::new(&rig).track(detections.collect(), 60.0, 1)?;
/// println!("{}", people[0].frames[0].pose.root);
/// # Ok::<(), embercap::Error>(())
/// ```
pub struct KeypointTracker {
    cameras: Vec<Camera>,
}

impl KeypointTracker {
    /// The rig is in metres.
    pub fn new(rig: &Rig) -> Self {
        Self { cameras: rig.cameras.clone() }
    }

    /// The so many `people` who are largest and most often seen, in that order. `detections` are by frame, then
    /// by camera, with anyone in any order. `rate` is in frames a second.
    ///
    /// Fails if there are fewer people, or if the rig makes them no person's size.
    pub fn track(&self, detections: Vec<Vec<Vec<Detection>>>, rate: f64, people: usize) -> Result<Vec<Person>> {
        if let Some(frame) = detections.iter().position(|frame| frame.len() != self.cameras.len()) {
            return Err(Error::new(format!(
                "frame {frame} has {} cameras, but the rig has {}",
                detections[frame].len(),
                self.cameras.len()
            )));
        } else if !FRAME_RATES.contains(&rate) || people == 0 {
            return Err(Error::new(format!("{people} people at {rate} frames a second make no take")));
        }
        let settings = MultiviewSettings::default();
        let mut pipeline = Pipeline::start(
            (WholeBody::built_in(), &self.cameras),
            detections,
            [people, usize::MAX],
            rate,
            &settings,
            &|_, _| (),
        )?;

        pipeline.finish(None)?;
        let person = |(mut performer, remarks): (_, Remarks)| {
            let performance = Performance::of(&mut performer);
            let frame = |(index, measured): (usize, &Vec<Option<Point>>)| {
                let pose = performance.frame(index).pose;
                KeypointFrame {
                    measured: measured.clone(),
                    joints: performance.model.skeleton.joint_positions(&pose),
                    expression: performance.expression(index).to_vec(),
                    is_guessed: performer.unposed_frames.binary_search(&index).is_ok(),
                    pose,
                }
            };
            Person {
                frames: performance.points.iter().enumerate().map(frame).collect(),
                joint_names: performance.model.skeleton.joint_names(),
                labels: performance.model.point_labels,
                warnings: [pipeline.warnings.clone(), remarks.warnings].concat(),
            }
        };
        Ok(pipeline.performers.into_iter().zip(pipeline.remarks).map(person).collect())
    }
}
