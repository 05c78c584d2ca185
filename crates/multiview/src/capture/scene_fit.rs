//! Fits the people of a scene: to their keypoints, then to the feet, the clouds and the optical
//! flow.

use std::sync::Arc;

use nalgebra::Isometry3;
use rayon::prelude::*;

use embercap_core::body::WholeBody;
use embercap_core::scene::keypoints::{BODY_KEYPOINT_COUNT, Detection, FACE, FEET};
use embercap_core::scene::{Camera, Mesh, Pixel};
use embercap_core::statistics::evenly_spaced;
use embercap_core::vision::GrayImage;
use embercap_core::{Error, Observer, Result, Stage};
use embercap_nn::Model;
use embercap_pipeline::camera_log::{FrameStills, Still};
use embercap_pipeline::keypoints::Detections;

use super::clouds::CloudFiles;
use super::feet::detect_feet;
use super::flow::{ImagePair, PersonFlow};
use super::is_in_image;
use super::rig_checks::{estimate_camera_rotation, find_disagreeing_cameras, relative_size};
use super::videos::{VideoReadExtent, VideoSet};
use crate::MultiviewSettings;
use crate::nets::Foot;
use crate::solve::{
    FlowObservation, KeypointObservations, PersonFit, PersonTrack, PersonViews, TrackedPeople,
    track_people,
};

/// The number of frames that have pictures in the report.
const STILL_FRAMES: usize = 3;
/// False detections meet by chance now and then. A track with less than this fraction of the first
/// one's prominence is taken for such a one.
const MIN_RELATIVE_PROMINENCE: f64 = 0.02;
/// Fewer cameras that agree cannot outvote one that does not.
const MIN_AGREEING_CAMERAS: usize = 3;
/// A cloud shows a person if it matches this many of the 700 or so vertices that are tried.
const MIN_CLOUD_MATCHES: usize = 20;

/// The detections of some calibrated cameras through a take.
pub struct KeypointSequence<'a> {
    pub cameras: &'a [Camera],
    pub detections: Detections,
    /// Frames a second.
    pub rate: f64,
    /// Later frames are not fitted.
    pub max_frames: usize,
}

/// A person's fit, with what their report says of it.
pub struct FittedPerson<'a> {
    pub fit: PersonFit<'a>,
    pub warnings: Vec<String>,
    /// The names of the cameras that disagree with the others about this person.
    pub disagreeing_cameras: Vec<String>,
    /// Some frames, each with a picture from each camera.
    pub stills: Vec<FrameStills>,
    /// The frames that optical flow posed, in ascending order.
    pub bridged_frames: Vec<usize>,
}

/// The people of a capture. Each method is a stage that improves their fits.
pub struct SceneFit<'a> {
    body: &'a WholeBody,
    settings: &'a MultiviewSettings,
    observer: &'a dyn Observer,
    /// The length of the keypoints, of which the take may be only the start.
    keypoint_frames: usize,
    /// At least one person, the most prominent first.
    pub people: Vec<FittedPerson<'a>>,
    /// The warnings that concern no single person.
    pub warnings: Vec<String>,
}

impl<'a> SceneFit<'a> {
    /// Finds `person_count` people, and fits each frame to their keypoints.
    pub fn from_keypoints(
        keypoints: KeypointSequence,
        person_count: usize,
        body: &'a WholeBody,
        settings: &'a MultiviewSettings,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let _stage = Stage::start(observer, "fitting", None);
        let KeypointSequence {
            cameras,
            mut detections,
            rate,
            max_frames,
        } = keypoints;
        let rate = if settings.independent_frames {
            None
        } else {
            Some(rate)
        };
        let keypoint_frames = detections.len();
        detections.truncate(max_frames);
        let sees_anyone: Vec<Vec<bool>> = detections
            .iter()
            .map(|frame| frame.iter().map(|people| has_keypoints(people)).collect())
            .collect();

        let tracked = track_people(cameras, detections, rate, person_count);
        require_people(&tracked.tracks, person_count)?;
        let warnings = ignored_people_warning(&tracked).into_iter().collect();

        let mut people = Vec::new();
        for track in tracked.tracks {
            observer.check_cancelled()?;
            people.push(FittedPerson::new(
                fit_person(body, cameras, track.views, rate)?,
                &sees_anyone,
            ));
        }

        let mut scene = Self {
            body,
            settings,
            observer,
            keypoint_frames,
            people,
            warnings,
        };
        if settings.realign_cameras {
            scene.realign_cameras()?;
        }
        Ok(scene)
    }

    pub fn frame_count(&self) -> usize {
        self.people[0].fit.poses.len()
    }

    fn cameras(&self) -> Arc<[Camera]> {
        Arc::clone(&self.people[0].fit.observations.cameras)
    }

    /// Rotates each camera that disagrees with the others, as after a knock, if that makes it
    /// agree. Then fits anew.
    fn realign_cameras(&mut self) -> Result<()> {
        let mut cameras = self.cameras().to_vec();
        let disagrees = |camera: &Camera| {
            self.people
                .iter()
                .any(|person| person.disagreeing_cameras.contains(&camera.name))
        };
        if cameras.iter().filter(|camera| !disagrees(camera)).count() < MIN_AGREEING_CAMERAS {
            return Ok(());
        }

        let mut is_any_rotated = false;
        for (index, camera) in cameras.iter_mut().enumerate() {
            if disagrees(camera)
                && let Some(rotation) =
                    estimate_camera_rotation(self.people.iter().map(|person| &person.fit), index)
            {
                camera.camera_from_world *=
                    Isometry3::rotation_wrt_point(rotation.inverse(), camera.centre());
                self.warnings.push(format!(
                    "camera \"{}\" is turned by {:.2}° to agree with the others, in the fit and in the report",
                    camera.name,
                    rotation.angle().to_degrees()
                ));
                is_any_rotated = true;
            }
        }
        if is_any_rotated {
            self.refit(&cameras)?;
        }
        Ok(())
    }

    /// Starts again from each person's detections.
    fn refit(&mut self, cameras: &[Camera]) -> Result<()> {
        for mut person in std::mem::take(&mut self.people) {
            self.observer.check_cancelled()?;
            person.fit = fit_person(
                self.body,
                cameras,
                person.fit.observations.views,
                person.fit.rate,
            )?;
            self.people.push(person);
        }
        Ok(())
    }

    /// Adds the feet that the network finds in the videos to the detections, and fits anew.
    pub fn add_feet(&mut self, model: &Model<Foot>, videos: &VideoSet) -> Result<()> {
        let stage = Stage::start(self.observer, "finding feet", Some(self.frame_count()));
        self.smooth_without_flow()?;

        let read_extent =
            videos.for_each_frame(self.frame_count(), self.keypoint_frames, |frame, images| {
                for person in &mut self.people {
                    person.add_feet(model, frame, &images, self.settings.min_confidence);
                }
                stage.advance()
            })?;
        self.cut_to(read_extent)?;
        self.refit(&self.cameras())
    }

    /// Fits each person's shape, clothes and poses to the point clouds.
    pub fn fit_clouds(&mut self, clouds: &CloudFiles) -> Result<()> {
        let observer = self.observer;
        let _stage = Stage::start(observer, "fitting to the clouds", None);
        let read_cloud = |frame| {
            observer.check_cancelled()?;
            clouds.read(frame)
        };

        for person in &mut self.people {
            person
                .fit
                .fit_clouds(&clouds.frames(), &read_cloud, self.settings.clothes)?;
            if person
                .fit
                .cloud_matches
                .iter()
                .all(|matches| matches.len() < MIN_CLOUD_MATCHES)
            {
                let help = "the clouds must be in the rig's axes, in metres, and numbered as the keypoints are; \
                            `icp = false` in `--config` ignores them";
                return Err(
                    Error::at(clouds.folder(), "no cloud has points on the person").with_help(help),
                );
            }
        }
        Ok(())
    }

    /// Fits the frames together: smoothly, with planted feet, and along the optical flow of any
    /// `videos`.
    pub fn smooth(&mut self, videos: Option<&VideoSet>) -> Result<()> {
        self.smooth_without_flow()?;
        let flows = match videos {
            Some(videos) => self.follow_videos(videos)?,
            None => Vec::new(),
        };

        let _stage = Stage::start(self.observer, "smoothing", None);
        for (index, person) in self.people.iter_mut().enumerate() {
            self.observer.check_cancelled()?;
            if self.settings.plant_feet {
                person.fit.detect_foot_contacts();
            }
            let Some(flow) = flows.get(index) else {
                person.fit.smooth(no_flow);
                continue;
            };
            for _ in 0..self.settings.flow_rounds {
                self.observer.check_cancelled()?;
                person
                    .fit
                    .smooth(|fit, frame| flow.observations(fit, frame));
            }
            person.bridged_frames = flow.bridged_frames.clone();
        }
        Ok(())
    }

    fn smooth_without_flow(&mut self) -> Result<()> {
        let _span = tracing::info_span!("first smoothing");
        for person in &mut self.people {
            self.observer.check_cancelled()?;
            person.fit.smooth(no_flow);
        }
        Ok(())
    }

    /// Takes the report's pictures. Returns each person's optical flow, or nothing if the settings
    /// have no use for it.
    fn follow_videos(&mut self, videos: &VideoSet) -> Result<Vec<PersonFlow>> {
        let stage = Stage::start(
            self.observer,
            "following the videos",
            Some(self.frame_count()),
        );
        let uses_flow = self.settings.flow_rounds > 0 && !self.settings.independent_frames;
        let mut flows: Vec<PersonFlow> = if uses_flow {
            self.people
                .iter()
                .map(|person| PersonFlow::new(&person.fit))
                .collect()
        } else {
            Vec::new()
        };
        let still_frames: Vec<usize> = evenly_spaced(self.frame_count(), STILL_FRAMES).collect();

        let mut previous_images = Vec::new();
        let read_extent =
            videos.for_each_frame(self.frame_count(), self.keypoint_frames, |frame, images| {
                if uses_flow && frame > 0 {
                    self.measure_flow(&mut flows, frame, &previous_images, &images);
                }
                if still_frames.contains(&frame) {
                    for person in &mut self.people {
                        person.add_stills(frame, &images)?;
                    }
                }
                previous_images = images;
                stage.advance()
            })?;
        self.cut_to(read_extent)?;
        Ok(flows)
    }

    /// Measures each person's flow from the previous frame into `frame`.
    fn measure_flow(
        &mut self,
        flows: &mut [PersonFlow],
        frame: usize,
        previous_images: &[Option<GrayImage>],
        images: &[Option<GrayImage>],
    ) {
        let cameras = self.cameras();
        let meshes: Vec<Mesh> = self
            .people
            .par_iter()
            .map(|person| person.fit.posed_mesh(&person.fit.poses[frame - 1]))
            .collect();
        let image_pair = |camera: usize| {
            Some(ImagePair::new(
                &cameras[camera],
                previous_images[camera].as_ref()?,
                images[camera].as_ref()?,
                &meshes,
            ))
        };
        let image_pairs: Vec<Option<ImagePair>> =
            (0..cameras.len()).into_par_iter().map(image_pair).collect();

        for ((flow, person), mesh) in flows.iter_mut().zip(&mut self.people).zip(&meshes) {
            flow.advance(&mut person.fit, mesh, &image_pairs);
        }
    }

    /// Cuts the take to the frames that the videos have. Fails if someone is in none of them.
    fn cut_to(&mut self, read_extent: VideoReadExtent) -> Result<()> {
        for person in &mut self.people {
            person.fit.truncate(read_extent.frame_count);
        }

        let Some(warning) = read_extent.warning else {
            return Ok(());
        };
        if self
            .people
            .iter()
            .any(|person| person.fit.unposed_frames.len() == read_extent.frame_count)
        {
            return Err(Error::new(format!(
                "{warning}, before the person comes into view"
            )));
        }
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
        Ok(())
    }
}

impl<'a> FittedPerson<'a> {
    /// Looks for what is doubtful in a `fit`. `sees_anyone` is by frame, then by camera.
    fn new(fit: PersonFit<'a>, sees_anyone: &[Vec<bool>]) -> Self {
        let mut warnings = Vec::new();
        let mut disagreeing_cameras = Vec::new();
        for disagreement in find_disagreeing_cameras(&fit, sees_anyone) {
            disagreeing_cameras.push(disagreement.camera_name);
            warnings.push(disagreement.warning);
        }

        let skeleton = &fit.model.skeleton;
        let hand_keypoints = BODY_KEYPOINT_COUNT..FACE.start;
        let has_hand_keypoints = fit
            .observations
            .keypoints
            .iter()
            .any(|keypoint| hand_keypoints.contains(keypoint));
        let has_fingers =
            (0..skeleton.joints.len()).any(|joint| skeleton.wrist_above(joint).is_some());
        if has_hand_keypoints && !has_fingers {
            warnings
                .push("the body model has no fingers for the keypoints of the hands".to_owned());
        }
        Self {
            fit,
            warnings,
            disagreeing_cameras,
            stills: Vec::new(),
            bridged_frames: Vec::new(),
        }
    }

    /// Replaces the keypoints of the feet in one frame by those that the network finds.
    fn add_feet(
        &mut self,
        model: &Model<Foot>,
        frame: usize,
        images: &[Option<GrayImage>],
        min_confidence: f64,
    ) {
        for foot in detect_feet(model, &self.fit, frame, images) {
            let view = self.fit.observations.views[frame][foot.camera].get_or_insert_default();
            for (keypoint, detected) in FEET[foot.side()].into_iter().zip(foot.points) {
                view.set(
                    keypoint,
                    (detected.confidence >= min_confidence).then_some(detected),
                );
            }
        }
    }

    /// Keeps each camera's picture of the person in one frame.
    fn add_stills(&mut self, frame: usize, images: &[Option<GrayImage>]) -> Result<()> {
        let vertices = self.fit.posed_mesh(&self.fit.poses[frame]).vertices;
        let mut stills = Vec::new();
        for (camera, image) in self.fit.observations.cameras.iter().zip(images) {
            let Some(image) = image else {
                stills.push(None);
                continue;
            };
            let projections = vertices.iter().filter_map(|vertex| camera.project(vertex));
            let pixels: Vec<Pixel> = projections
                .filter(|pixel| is_in_image(pixel, image))
                .collect();
            stills.push(Some(Still::new(image, &pixels)?));
        }
        self.stills.push(FrameStills {
            frame,
            by_camera: stills,
        });
        Ok(())
    }
}

fn no_flow(_: &PersonFit, _frame: usize) -> Vec<FlowObservation> {
    Vec::new()
}

fn has_keypoints(people: &[Detection]) -> bool {
    people.iter().any(|person| person.points().next().is_some())
}

/// Fits the body to one person's detections. `rate` is `None` if the frames are unrelated.
fn fit_person<'a>(
    body: &'a WholeBody,
    cameras: &[Camera],
    views: Vec<PersonViews>,
    rate: Option<f64>,
) -> Result<PersonFit<'a>> {
    let _span = tracing::info_span!("fitting a person");
    let observations = KeypointObservations::new(cameras.into(), views);
    let size = relative_size(&observations, body)?;
    PersonFit::new(body, observations, size, rate)
}

/// Fails unless `count` of the tracks, which are ranked by prominence, are of real people.
fn require_people(tracks: &[PersonTrack], count: usize) -> Result<()> {
    let found = tracks
        .iter()
        .filter(|track| track.prominence > MIN_RELATIVE_PROMINENCE * tracks[0].prominence)
        .count();
    if found == 0 {
        let help = "check that the calibration is of this recording, that the cameras' names match their keypoints, \
                    and that they are synchronised";
        return Err(Error::new("no two cameras agree on a person").with_help(help));
    }
    if found < count {
        let message =
            format!("{count} people are asked for, but two or more cameras see only {found}");
        return Err(Error::new(message).with_help(format!("pass `--people {found}`")));
    }
    Ok(())
}

/// Returns a warning if people are ignored who are more than half as prominent as one who is
/// captured.
fn ignored_people_warning(people: &TrackedPeople) -> Option<String> {
    let threshold = 0.5 * people.tracks.last()?.prominence;
    let ignored = people
        .ignored_prominences
        .iter()
        .filter(|&&prominence| prominence > threshold)
        .count();
    if ignored == 0 {
        return None;
    }
    let total = people.tracks.len() + ignored;
    Some(format!(
        "{ignored} more person(s) are nearly as large and as often seen, and are ignored; \
         `--people {total}` captures them too"
    ))
}
