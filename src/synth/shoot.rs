//! Films an actor in the suit, and writes the capture folder with its truth.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::actor::Actor;
use super::clutter;
use super::performance::Performance;
use super::render::{Lighting, Sight};
use super::script::Script;
use super::sensor::Sensor;
use super::truth::{account, finish_truth, remove_earlier_shoot};
use super::{sightings, studio};
use crate::base::random::Random;
use crate::base::{Result, files};
use crate::body::{Body, Posed};
use crate::formats::annotation::write_annotation;
use crate::formats::c3d::C3dWriter;
use crate::formats::layout::layout_json;
use crate::formats::picture::write_jpeg;
use crate::formats::take;
use crate::scene::{Camera, Point, Tracks};

pub struct Shoot {
    script: Script,
    actor: Actor,
    performance: Performance,
    lighting: Lighting,
    cameras: Vec<Camera>,
}

impl Shoot {
    pub fn new(script: Script) -> Result<Self> {
        let random = |purpose| Random::new(purpose, &[script.seed]);
        let (actor, seconds) =
            (Actor::random(script.font.as_deref(), &mut random("actor"))?, script.frames as f64 / script.rate);
        let performance = Performance::new(script.motion.as_deref(), &actor.flesh.skeleton, seconds, script.seed)?;
        let cameras = studio::ring_of_cameras(script.cameras, script.size, &mut random("cameras"));
        Ok(Self { lighting: Lighting::random(&mut random("lighting")), script, actor, performance, cameras })
    }

    fn posed(&self, frame: usize) -> Posed {
        self.actor.flesh.posed(|seconds| self.performance.pose(seconds), frame as f64 / self.script.rate)
    }

    /// Calls `wrote_image` for each image, made or imagined, from any thread.
    pub fn write(&self, folder: &Path, wrote_image: impl Fn() + Sync) -> Result<()> {
        remove_earlier_shoot(folder)?;
        let mut random = Random::new("calibration", &[self.script.seed]);
        let cameras = self.cameras.iter().map(|camera| studio::as_calibrated(camera, &mut random)).collect();
        studio::write_cameras(folder, cameras, self.script.rate)?;
        files::write(&folder.join("layout.json"), layout_json(&self.actor.suit.layout))?;
        self.write_points(folder, &wrote_image)?;
        if self.script.points_only {
            return Ok(());
        }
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
            let (dressed, mut light) = (self.actor.dressed(self.posed(frame)), background.clone());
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

    /// The truth, and the measured points if they stand in for images.
    fn write_points(&self, folder: &Path, wrote_image: impl Fn() + Sync) -> Result<()> {
        const FRAMES_AT_ONCE: usize = 32;
        let (Actor { flesh, suit, .. }, &Script { frames, rate, seed, points_only, .. }) = (&self.actor, &self.script);
        let truth = folder.join("truth");
        let mut files = vec![
            (truth.join(take::POINTS), suit.layout.corner_names()),
            (truth.join("keypoints.c3d"), Body::built_in().keypoint_names.clone()),
        ];
        files.extend(points_only.then(|| (folder.join(take::POINTS), suit.layout.corner_names())));
        let open = |(path, labels): (PathBuf, Vec<String>)| C3dWriter::create(&path, Tracks::new(labels, rate, frames));
        let mut writers: Vec<C3dWriter> = files.into_iter().map(open).collect::<Result<_>>()?;
        let clouds = |frame: usize| {
            let posed = self.posed(frame);
            let (outline, dressed) = (self.actor.outline(&posed), self.actor.dressed(posed));
            let corners = suit.corners_on(&dressed.mesh);
            let measured = points_only.then(|| {
                self.cameras.iter().for_each(|_| wrote_image());
                sightings::measure(
                    &corners,
                    &outline,
                    &suit.layout,
                    &self.cameras,
                    &mut Random::new("points", &[seed, frame as u64]),
                )
            });
            [corners, dressed.keypoints]
                .into_iter()
                .map(|points| points.into_iter().map(Some).collect())
                .chain(measured)
                .collect::<Vec<Vec<Option<Point>>>>()
        };
        for start in (0..frames).step_by(FRAMES_AT_ONCE) {
            for clouds in (start..frames.min(start + FRAMES_AT_ONCE)).into_par_iter().map(clouds).collect::<Vec<_>>() {
                writers.iter_mut().zip(clouds).try_for_each(|(writer, points)| writer.push(&points))?;
            }
        }
        writers.into_iter().try_for_each(C3dWriter::finish)?;
        finish_truth(&truth, &flesh.skeleton, self.performance.poses(frames, rate), &account("suit", &self.script)?)
    }
}

/// An image and its annotation.
pub(super) fn frame_paths(folder: &Path, camera: &str, frame: usize) -> [PathBuf; 2] {
    [format!("{camera}/{frame:06}.jpg"), format!("truth/annotations/{camera}/{frame:06}.json")]
        .map(|name| folder.join(name))
}
