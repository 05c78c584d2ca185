//! The synthetic scene of the suit method: renders an actor in the suit, and writes the capture
//! folder with its truth.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::body::{Body, PosedPoints};
use embercap_core::random::Random;
use embercap_core::scene::{Camera, Method, Point, TrackHeader};
use embercap_core::{Result, Stage, files};
use embercap_io::annotation::write_annotation;
use embercap_io::c3d::C3dWriter;
use embercap_io::images::write_gray_jpeg;
use embercap_io::suit_layout::layout_to_json;
use embercap_io::take;
use embercap_synth::motion_clip::MotionClip;
use embercap_synth::options::SceneOptions;
use embercap_synth::render::{Lighting, MeshView};
use embercap_synth::scene_folder::remove_earlier_scene;
use embercap_synth::sensor::SensorModel;
use embercap_synth::truth::{finish_truth, truth_manifest};
use embercap_synth::{camera_ring, clutter};

use super::actor::SuitedActor;
use crate::synth::corner_measurement::measure_corners;

/// An actor in the suit, who moves inside a ring of cameras.
pub struct SuitScene {
    options: SceneOptions,
    actor: SuitedActor,
    clip: MotionClip,
    lighting: Lighting,
    cameras: Vec<Camera>,
}

/// The points of one frame.
struct FramePoints {
    true_corners: Vec<Option<Point>>,
    true_keypoints: Vec<Option<Point>>,
    /// Present only if points are written instead of images.
    measured_corners: Option<Vec<Option<Point>>>,
}

impl SuitScene {
    pub fn new(options: SceneOptions) -> Result<Self> {
        let stream = |purpose| Random::new(purpose, &[options.seed]);
        let actor = SuitedActor::random(options.font.as_deref(), &mut stream("actor"))?;
        let seconds = options.frames as f64 / options.rate;
        let clip = MotionClip::new(
            options.motion.as_deref(),
            &actor.body.skeleton,
            seconds,
            options.seed,
        )?;
        let cameras =
            camera_ring::ring_of_cameras(options.cameras, options.size, &mut stream("cameras"));
        let lighting = Lighting::random(&mut stream("lighting"));
        Ok(Self {
            options,
            actor,
            clip,
            lighting,
            cameras,
        })
    }

    /// Writes the capture folder. Each image is a step of the `stage`, even if points stand in for
    /// it.
    pub fn write(&self, folder: &Path, stage: &Stage) -> Result<()> {
        remove_earlier_scene(folder)?;

        let mut random = Random::new("calibration", &[self.options.seed]);
        let calibrated = self
            .cameras
            .iter()
            .map(|camera| camera_ring::with_calibration_error(camera, &mut random))
            .collect();
        camera_ring::write_cameras(folder, calibrated, self.options.rate)?;
        files::write(
            &folder.join("layout.json"),
            layout_to_json(&self.actor.suit.layout),
        )?;
        self.write_points(folder, stage)?;
        if self.options.points_only {
            return Ok(());
        }

        // Cameras are rendered in groups, since a thread that waits for rows would start on yet
        // another camera.
        let cameras: Vec<(u64, &Camera)> = (0..).zip(&self.cameras).collect();
        for group in cameras.chunks(2 * rayon::current_num_threads().min(4)) {
            group
                .par_iter()
                .try_for_each(|&(index, camera)| self.render(index, camera, folder, stage))?;
        }
        Ok(())
    }

    fn body_at(&self, frame: usize) -> PosedPoints {
        self.actor.body.deform(
            |seconds| self.clip.pose_at(seconds),
            frame as f64 / self.options.rate,
        )
    }

    /// Writes all the images of one camera, with their annotations.
    fn render(
        &self,
        camera_index: u64,
        camera: &Camera,
        folder: &Path,
        stage: &Stage,
    ) -> Result<()> {
        let mut random = Random::new("film", &[self.options.seed, camera_index]);
        let size @ [width, height] = self.options.size;
        let shape_sizes = 0.01 * height as f32..0.5 * height as f32;
        let background = clutter::background(size, 80 * width / height, shape_sizes, &mut random);
        let sensor = SensorModel::studio(&mut random);
        let jpeg_quality = random.uniform(80.0..96.0) as u8;

        for frame in 0..self.options.frames {
            let dressed = self.actor.dress(self.body_at(frame));
            let view = MeshView::new(camera, size, &dressed.mesh);
            let mut radiance = background.clone();
            view.paint(&mut radiance, |hit| {
                self.actor.brightness(&dressed, &self.lighting, hit)
            });

            let [image_path, annotation_path] = frame_paths(folder, &camera.name, frame);
            write_gray_jpeg(
                &image_path,
                &sensor.record(&radiance, &mut random),
                jpeg_quality,
            )?;
            write_annotation(
                &annotation_path,
                &self.actor.annotate(&dressed, &view, &camera.centre()),
            )?;
            stage.advance()?;
        }
        Ok(())
    }

    /// Writes the truth, and the measured points if they stand in for images.
    fn write_points(&self, folder: &Path, stage: &Stage) -> Result<()> {
        const FRAMES_PER_BATCH: usize = 32;
        let SceneOptions {
            frames,
            rate,
            points_only,
            ..
        } = self.options;
        let layout = &self.actor.suit.layout;
        let truth = folder.join("truth");

        let create = |path: PathBuf, labels: Vec<String>| {
            C3dWriter::create(&path, TrackHeader::new(labels, rate, frames))
        };
        let mut corner_writer = create(truth.join(take::POINTS), layout.corner_names())?;
        let mut keypoint_writer = create(
            truth.join("keypoints.c3d"),
            Body::built_in().keypoint_names.clone(),
        )?;
        let mut measured_writer = if points_only {
            Some(create(folder.join(take::POINTS), layout.corner_names())?)
        } else {
            None
        };

        for start in (0..frames).step_by(FRAMES_PER_BATCH) {
            let end = frames.min(start + FRAMES_PER_BATCH);
            let batch: Vec<FramePoints> = (start..end)
                .into_par_iter()
                .map(|frame| self.frame_points(frame, stage))
                .collect::<Result<_>>()?;
            for points in batch {
                corner_writer.push(&points.true_corners)?;
                keypoint_writer.push(&points.true_keypoints)?;
                if let (Some(writer), Some(corners)) =
                    (&mut measured_writer, &points.measured_corners)
                {
                    writer.push(corners)?;
                }
            }
        }

        corner_writer.finish()?;
        keypoint_writer.finish()?;
        if let Some(writer) = measured_writer {
            writer.finish()?;
        }
        let poses = self.clip.poses(frames, rate);
        finish_truth(
            &truth,
            &self.actor.body.skeleton,
            poses,
            &truth_manifest(Method::Suit, &self.options)?,
        )
    }

    fn frame_points(&self, frame: usize, stage: &Stage) -> Result<FramePoints> {
        let suit = &self.actor.suit;
        let posed = self.body_at(frame);
        let occluder = self.actor.coarse_mesh(&posed);
        let dressed = self.actor.dress(posed);
        let corners = suit.corners_on(&dressed.mesh);

        let mut measured_corners = None;
        if self.options.points_only {
            stage.advance_by(self.cameras.len())?;
            let mut random = Random::new("points", &[self.options.seed, frame as u64]);
            measured_corners = Some(measure_corners(
                &corners,
                &occluder,
                &suit.layout,
                &self.cameras,
                &mut random,
            ));
        }
        Ok(FramePoints {
            true_corners: corners.into_iter().map(Some).collect(),
            true_keypoints: dressed.keypoints.into_iter().map(Some).collect(),
            measured_corners,
        })
    }
}

/// Returns the paths of an image and of its annotation.
fn frame_paths(folder: &Path, camera: &str, frame: usize) -> [PathBuf; 2] {
    [
        folder.join(format!("{camera}/{frame:06}.jpg")),
        folder.join(format!("truth/annotations/{camera}/{frame:06}.json")),
    ]
}
