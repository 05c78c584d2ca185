//! Markerless capture from detections alone, for programs.

use std::path::Path;

use embercap_core::body::WholeBody;
use embercap_core::scene::keypoints::Detection;
use embercap_core::scene::{Camera, FRAME_RATES, Point, Pose, Rig};
use embercap_core::settings::Settings;
use embercap_core::{Error, Result, Silent};

use crate::capture::{CapturedPerson, FittedPerson, KeypointSequence, SceneFit, read_keypoints};
use crate::solve::{KeypointObservations, track_people};
use crate::{MultiviewSettings, Options};

/// One frame of a person, with the keypoints in the order of [`Person::labels`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct KeypointFrame {
    /// The triangulated keypoints; `None` where fewer than two cameras agree.
    pub measured: Vec<Option<Point>>,
    /// The joints in the order of [`Person::joint_names`], each at its bone's root.
    pub joints: Vec<Point>,
    /// The position of the hips, and each joint's rotation.
    pub pose: Pose,
    /// The amount of each of the body's 52 expressions, from 0 to 1; empty without keypoints of the
    /// face.
    pub expression: Vec<f64>,
    /// Whether the frame had too few keypoints, so that its pose is that of its neighbours.
    pub is_guessed: bool,
}

/// One person through a take.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Person {
    /// The names of the keypoints that were detected, such as `RKnee`.
    pub labels: Vec<String>,
    /// The names of the skeleton's joints, with those of the fingers.
    pub joint_names: Vec<String>,
    /// One for each frame of the detections.
    pub frames: Vec<KeypointFrame>,
    /// Doubts about the result, such as a camera that disagrees with the others.
    pub warnings: Vec<String>,
}

/// Finds people in the 2D keypoints of calibrated cameras, and fits the built-in body to each.
///
/// ```no_run
/// # fn detector(frame: usize, camera: usize) -> Vec<[f64; 3]> { Vec::new() }
/// # use embercap_core::scene::keypoints::{Detection, KeypointLayout};
/// # use embercap_io::rig::read_rig;
/// use embercap_multiview::KeypointTracker;
///
/// let rig = read_rig("rig.toml".as_ref())?;
/// let detect = |frame, camera| vec![Detection::new(KeypointLayout::Coco17, &detector(frame, camera))];
/// let detections = (0..100).map(|frame| (0..rig.cameras.len()).map(|camera| detect(frame, camera)).collect());
/// let people = KeypointTracker::new(&rig).track(detections.collect(), 60.0, 1)?;
/// println!("{}", people[0].frames[0].pose.root);
/// # Ok::<(), embercap_core::Error>(())
/// ```
pub struct KeypointTracker {
    cameras: Vec<Camera>,
    settings: MultiviewSettings,
}

impl KeypointTracker {
    /// Creates a tracker with the default settings, for a rig in metres.
    pub fn new(rig: &Rig) -> Self {
        Self {
            cameras: rig.cameras.clone(),
            settings: MultiviewSettings::default(),
        }
    }

    /// Replaces the settings. Those for videos and clouds have no effect here. Nor has
    /// `min_confidence`: every keypoint that is given is used.
    pub fn with_settings(mut self, settings: MultiviewSettings) -> Self {
        self.settings = settings;
        self
    }

    /// Returns the given number of `people`, those who are largest and most often seen first.
    ///
    /// `detections` are by frame, then by camera, with anyone in any order. `rate` is in frames a
    /// second. Fails if there are fewer people, or if the rig makes them no person's size.
    pub fn track(
        &self,
        detections: Vec<Vec<Vec<Detection>>>,
        rate: f64,
        people: usize,
    ) -> Result<Vec<Person>> {
        let camera_count = self.cameras.len();
        if let Some(frame) = detections
            .iter()
            .position(|frame| frame.len() != camera_count)
        {
            let given = detections[frame].len();
            return Err(Error::new(format!(
                "frame {frame} has {given} cameras, but the rig has {camera_count}"
            )));
        }
        if !FRAME_RATES.contains(&rate) || people == 0 {
            return Err(Error::new(format!(
                "{people} people at {rate} frames a second make no take"
            )));
        }
        self.settings.check()?;

        let keypoints = KeypointSequence {
            cameras: &self.cameras,
            detections,
            rate,
            max_frames: usize::MAX,
        };
        let mut scene = SceneFit::from_keypoints(
            keypoints,
            people,
            WholeBody::built_in(),
            &self.settings,
            &Silent,
        )?;
        scene.smooth(None)?;
        Ok(scene
            .people
            .into_iter()
            .map(|person| Person::from_fit(person, &scene.warnings))
            .collect())
    }
}

impl Person {
    fn from_fit(mut person: FittedPerson, scene_warnings: &[String]) -> Self {
        let captured = CapturedPerson::new(&mut person.fit);
        let skeleton = &captured.model.skeleton;

        let mut frames = Vec::with_capacity(captured.points.len());
        for (frame, measured) in captured.points.iter().enumerate() {
            let pose = captured.body_frame(frame).pose;
            frames.push(KeypointFrame {
                measured: measured.clone(),
                joints: skeleton.joint_positions(&pose),
                pose,
                expression: captured.expression(frame).to_vec(),
                is_guessed: !person.fit.is_posed(frame),
            });
        }
        Self {
            joint_names: skeleton.joint_names(),
            labels: captured.model.point_labels,
            frames,
            warnings: [scene_warnings, &person.warnings].concat(),
        }
    }
}

/// Reads each camera's keypoint files in `pose_folder`, and triangulates the most prominent person.
///
/// This is what a capture does before it fits a body. `rate` is in frames a second. The result is
/// by frame, then for each keypoint that was ever detected, and is `None` where fewer than two
/// cameras agree.
pub fn triangulate_keypoints(
    cameras: &[Camera],
    pose_folder: impl AsRef<Path>,
    rate: f64,
) -> Result<Vec<Vec<Option<Point>>>> {
    let pose_folder = pose_folder.as_ref();
    let keypoints = read_keypoints(pose_folder, cameras, None, &Options::default())?;
    let Some(track) = track_people(cameras, keypoints.detections, Some(rate), 1)
        .tracks
        .pop()
    else {
        return Err(Error::at(pose_folder, "shows no one"));
    };

    let observations = KeypointObservations::new(cameras.into(), track.views);
    let points_in = |frame| {
        observations
            .keypoints
            .iter()
            .map(|&keypoint| observations.point(frame, keypoint))
            .collect()
    };
    Ok((0..observations.frame_count()).map(points_in).collect())
}
