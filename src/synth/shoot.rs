//! Films an actor in the suit, and writes the capture folder with its truth.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::Serialize;

use super::actor::Actor;
use super::clutter;
use super::motions::Exercise;
use super::render::{Lighting, Sight};
use super::sensor::Sensor;
use super::studio;
use crate::base::random::Random;
use crate::base::{InFile, Result, files};
use crate::body::retarget;
use crate::formats::annotation::write_annotation;
use crate::formats::c3d::C3dWriter;
use crate::formats::layout::layout_json;
use crate::formats::motion::read_motion;
use crate::formats::picture::write_jpeg;
use crate::formats::{rig, take};
use crate::scene::{Camera, Motion, Point, Pose, Rig, Take};

/// Metres from the middle of the studio that a travelling motion is kept within.
const STAGE_RADIUS: f64 = 0.5;

#[derive(Clone, Serialize)]
pub struct Script {
    pub seed: u64,
    pub frames: usize,
    /// Frames a second.
    pub rate: f64,
    pub cameras: usize,
    pub size: [usize; 2],
    /// A BVH or AMC file, or the name of an exercise; the seed picks one by default.
    pub motion: Option<PathBuf>,
    /// The codes are handwritten without one.
    pub font: Option<PathBuf>,
}

pub struct Shoot {
    script: Script,
    actor: Actor,
    motion: Motion,
    /// Seconds into the motion at the first frame.
    start: f64,
    lighting: Lighting,
    cameras: Vec<Camera>,
}

impl Shoot {
    pub fn new(script: Script) -> Result<Self> {
        let random = |purpose| Random::new(purpose, &[script.seed]);
        let (actor, seconds) =
            (Actor::random(script.font.as_deref(), &mut random("actor"))?, script.frames as f64 / script.rate);
        let exercises = <Exercise as clap::ValueEnum>::value_variants();
        let named = |path: &Path| <Exercise as clap::ValueEnum>::from_str(&path.to_string_lossy(), true).ok();
        let motion = match &script.motion {
            Some(path) if named(path).is_none() => {
                retarget(&read_motion(path)?, &actor.figure.skeleton).in_file(path)?
            }
            name => name
                .as_deref()
                .and_then(named)
                .unwrap_or(*random("exercise").pick(exercises))
                .motion(&actor.figure.skeleton),
        };
        let start = (motion.seconds() - seconds).max(0.0) * f64::from(random("start").uniform(0.0..1.0));
        let cameras = studio::ring_of_cameras(script.cameras, script.size, &mut random("cameras"));
        Ok(Self { lighting: Lighting::random(&mut random("lighting")), script, actor, motion, start, cameras })
    }

    /// A motion that is too short plays to and fro.
    fn pose(&self, frame: usize) -> Pose {
        let length = self.motion.seconds().max(1e-9);
        let seconds = length - ((self.start + frame as f64 / self.script.rate) % (2.0 * length) - length).abs();
        let mut pose = self.motion.pose_at(seconds);
        let travel = (pose.root - self.motion.pose_at(self.start).root)
            .xy()
            .map(|metres| STAGE_RADIUS * (metres / STAGE_RADIUS).tanh());
        pose.root = travel.push(pose.root.z).into();
        pose
    }

    /// Calls `wrote_image` for each image, from any thread.
    pub fn write(&self, folder: &Path, wrote_image: impl Fn() + Sync) -> Result<()> {
        remove_earlier_shoot(folder)?;
        let mut random = Random::new("calibration", &[self.script.seed]);
        let cameras = self.cameras.iter().map(|camera| studio::as_calibrated(camera, &mut random)).collect();
        rig::write_rig(&folder.join("rig.toml"), &Rig { cameras, rate: Some(self.script.rate) })?;
        files::write(&folder.join("layout.json"), layout_json(&self.actor.suit.layout))?;
        self.write_truth(&folder.join("truth"))?;
        // In groups, since a thread that waits for rows would start on yet another camera.
        let cameras: Vec<(u64, &Camera)> = (0..).zip(&self.cameras).collect();
        let mut groups = cameras.chunks(2 * rayon::current_num_threads().min(4));
        groups.try_for_each(|group| {
            group.par_iter().try_for_each(|&(index, camera)| self.film(index, camera, folder, &wrote_image))
        })
    }

    fn film(&self, index: u64, camera: &Camera, folder: &Path, wrote_image: impl Fn()) -> Result<()> {
        let (mut random, size) = (Random::new("film", &[self.script.seed, index]), self.script.size);
        let lines = size[1] as f32;
        let background = clutter::background(size, 80 * size[0] / size[1], 0.01 * lines..0.5 * lines, &mut random);
        let (sensor, quality) = (Sensor::studio(&mut random), random.uniform(80.0..96.0) as u8);
        for frame in 0..self.script.frames {
            let (dressed, mut light) = (self.actor.dressed(&self.pose(frame)), background.clone());
            let sight = Sight::new(camera, size, &dressed.mesh);
            sight.paint(&mut light, |hit| self.actor.brightness(&dressed, &self.lighting, hit));
            let [image_path, annotation_path] = frame_paths(folder, &camera.name, frame);
            write_jpeg(&image_path, &sensor.record(&light, &mut random), quality)?;
            let annotation = self.actor.annotate(&dressed, &sight, &camera.centre());
            write_annotation(&annotation_path, &annotation)?;
            wrote_image();
        }
        Ok(())
    }

    fn write_truth(&self, folder: &Path) -> Result<()> {
        let (Actor { figure, suit, .. }, &Script { frames, rate, .. }) = (&self.actor, &self.script);
        let open = |name: &str, labels| C3dWriter::create(&folder.join(name), labels, rate);
        let joint_names = figure.skeleton.joints.iter().map(|joint| joint.name.clone()).collect();
        let mut writers = [
            open(take::POINTS, suit.layout.corner_names())?,
            open("joints.c3d", joint_names)?,
            open("keypoints.c3d", figure.body.keypoint_names.clone())?,
        ];
        for pose in (0..frames).map(|frame| self.pose(frame)) {
            let dressed = self.actor.dressed(&pose);
            for (writer, points) in writers.iter_mut().zip([
                suit.corners_on(&dressed.mesh),
                figure.skeleton.positions(&pose),
                dressed.keypoints,
            ]) {
                writer.push(&points.into_iter().map(Some).collect::<Vec<Option<Point>>>())?;
            }
        }
        writers.into_iter().try_for_each(C3dWriter::finish)?;
        take::write_take(
            folder,
            &Take {
                method: "suit".into(),
                settings: serde_json::to_value(&self.script)?,
                rate,
                frames,
                ..Take::default()
            },
        )
    }
}

/// The frames of a longer shoot in the same folder would pass for this one's. Only those that its
/// truth vouches for are removed.
fn remove_earlier_shoot(folder: &Path) -> Result<()> {
    let Ok(earlier) = take::read_take(&folder.join("truth")) else { return Ok(()) };
    for camera in 0..earlier.settings["cameras"].as_u64().unwrap_or(0) as usize {
        for path in (0..earlier.frames).flat_map(|frame| frame_paths(folder, &studio::camera_name(camera), frame)) {
            files::remove_if_present(&path)?;
        }
    }
    Ok(())
}

/// An image and its annotation.
fn frame_paths(folder: &Path, camera: &str, frame: usize) -> [PathBuf; 2] {
    [format!("{camera}/{frame:06}.jpg"), format!("truth/annotations/{camera}/{frame:06}.json")]
        .map(|name| folder.join(name))
}
