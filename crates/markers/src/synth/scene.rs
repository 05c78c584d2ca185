//! The synthetic scene of the marker method: records a person in markers with depth sensors, and
//! writes the capture folder with its truth.

use std::path::{Path, PathBuf};

use nalgebra::Translation3;
use rayon::prelude::*;

use embercap_core::body::{Body, MarkerPlacement, MarkerSet, PosedBones, Skinning};
use embercap_core::random::Random;
use embercap_core::scene::{Camera, Mesh, Method, Point, Pose, TrackHeader};
use embercap_core::{Result, Stage, files};
use embercap_io::c3d::write_c3d;
use embercap_io::images::{BitDepth, write_gray_png};
use embercap_io::take;
use embercap_io::unlabelled_points::write_unlabelled_c3d;
use embercap_synth::camera_ring::{camera_name, write_cameras};
use embercap_synth::motion_clip::MotionClip;
use embercap_synth::options::SceneOptions;
use embercap_synth::scene_folder::remove_earlier_scene;
use embercap_synth::soft_body::{SoftBody, random_shape};
use embercap_synth::truth::{finish_truth, truth_manifest};

use super::depth_sensor::{DepthView, sensor_at};
use super::placement::MarkerPlacer;
use crate::synth::measurement::{
    CALIBRATION_ERROR, measure_with_depth_sensors, ring_of_sensor_positions,
};

/// A person in markers, who moves inside a ring of depth sensors.
pub struct MarkerScene {
    options: SceneOptions,
    marker_set: MarkerSet,
    body: SoftBody,
    /// Where the markers were put on.
    spots: Vec<MarkerPlacement>,
    clip: MotionClip,
    sensors: Vec<Camera>,
}

/// The points of one frame.
struct RenderedFrame {
    true_markers: Vec<Option<Point>>,
    /// The unlabelled points that stand in for the images. It is empty if images are written.
    cloud: Vec<Point>,
}

/// Returns the paths of an infrared image and of its depth image.
fn frame_paths(folder: &Path, sensor: &str, frame: usize) -> [PathBuf; 2] {
    ["infrared", "depth"].map(|kind| folder.join(format!("{kind}/{sensor}/{frame:06}.png")))
}

impl MarkerScene {
    pub fn new(options: SceneOptions, marker_set: MarkerSet) -> Result<Self> {
        let random = &mut Random::new("marked actor", &[options.seed]);
        let shape = random_shape(random);
        let body = SoftBody::random(&Body::built_in().with_shape(&shape, &[]), random);
        let seconds = options.frames as f64 / options.rate;
        let clip = MotionClip::new(
            options.motion.as_deref(),
            &body.skeleton,
            seconds,
            options.seed,
        )?
        .with_pronation(&body.skeleton);

        let eyes = ring_of_sensor_positions(options.cameras, random);
        let sensors = eyes
            .iter()
            .enumerate()
            .map(|(index, eye)| sensor_at(eye, camera_name(index), options.size))
            .collect();
        let spots = MarkerPlacer::new(&marker_set).sample(1.0, random);
        Ok(Self {
            options,
            marker_set,
            body,
            spots,
            clip,
            sensors,
        })
    }

    /// Writes the capture folder. Each frame is a step of the `stage`.
    pub fn write(&self, folder: &Path, stage: &Stage) -> Result<()> {
        let SceneOptions {
            frames,
            rate,
            points_only,
            ..
        } = self.options;
        remove_earlier_scene(folder)?;
        write_cameras(folder, self.calibrated_sensors(), rate)?;
        files::write(&folder.join(take::MARKER_SET), self.marker_set.to_toml())?;

        let poses = self.clip.poses(frames, rate);
        let rendered: Vec<RenderedFrame> = poses
            .par_iter()
            .enumerate()
            .map(|(frame, pose)| {
                let rendered = self.render(folder, frame, pose)?;
                stage.advance()?;
                Ok(rendered)
            })
            .collect::<Result<_>>()?;
        let (clouds, true_markers): (Vec<_>, Vec<_>) = rendered
            .into_iter()
            .map(|frame| (frame.cloud, frame.true_markers))
            .unzip();

        let header = TrackHeader::new(self.marker_set.labels(), rate, frames);
        if points_only {
            write_unlabelled_c3d(&folder.join(take::POINTS), &clouds, &header)?;
        }
        let truth = folder.join("truth");
        write_c3d(&truth.join(take::POINTS), header, &true_markers)?;
        finish_truth(
            &truth,
            &self.body.skeleton,
            poses,
            &truth_manifest(Method::Markers, &self.options)?,
        )
    }

    /// Returns the sensors with the error of a calibration.
    fn calibrated_sensors(&self) -> Vec<Camera> {
        let mut random = Random::new("calibration", &[self.options.seed]);
        let calibrate = |sensor: &Camera| {
            let error = Translation3::from(random.normal_vector(1.0) * CALIBRATION_ERROR);
            let mut calibrated = sensor.clone();
            calibrated.camera_from_world = sensor.camera_from_world * error;
            calibrated
        };
        self.sensors.iter().map(calibrate).collect()
    }

    /// Writes a frame's images, or else measures the cloud that stands in for them.
    fn render(&self, folder: &Path, frame: usize, pose: &Pose) -> Result<RenderedFrame> {
        let SceneOptions {
            seed,
            rate,
            size,
            points_only,
            ..
        } = self.options;
        let vertices = self
            .body
            .deform(|seconds| self.clip.pose_at(seconds), frame as f64 / rate)
            .vertices;
        let markers = self.marker_positions(&vertices, pose);
        let skin = Mesh {
            vertices,
            triangles: Body::built_in().skin.clone(),
        };
        let views: Vec<DepthView> = self
            .sensors
            .iter()
            .map(|sensor| DepthView::new(sensor, size, &skin))
            .collect();

        let random = &mut Random::new("sensing", &[seed, frame as u64]);
        let mut cloud = Vec::new();
        if points_only {
            let eyes: Vec<Point> = self.sensors.iter().map(Camera::centre).collect();
            let is_visible = |marker: usize, sensor: usize| {
                views[sensor].project_if_visible(&markers[marker]).is_some()
            };
            let measured = measure_with_depth_sensors(&markers, &eyes, is_visible, 1.0, random);
            cloud.extend(measured.into_iter().map(|point| point.position));
            random.shuffle(&mut cloud);
        } else {
            for (view, sensor) in views.iter().zip(&self.sensors) {
                let images = view.render(&skin, &markers, random);
                let [infrared_path, depth_path] = frame_paths(folder, &sensor.name, frame);
                write_gray_png(&infrared_path, &images.infrared, BitDepth::Eight)?;
                write_gray_png(&depth_path, &images.depth, BitDepth::Sixteen)?;
            }
        }
        Ok(RenderedFrame {
            true_markers: markers.into_iter().map(Some).collect(),
            cloud,
        })
    }

    /// Returns the markers' positions on the body's `vertices` in a `pose`.
    fn marker_positions(&self, vertices: &[Point], pose: &Pose) -> Vec<Point> {
        let influences = &Body::built_in().influences;
        let bones = PosedBones::new(&self.body.skeleton, pose, Skinning::Linear);
        let position = |spot: &MarkerPlacement| {
            let rotation = bones.blended_transform(&influences[spot.vertex]).matrix;
            vertices[spot.vertex] + rotation * spot.offset()
        };
        self.spots.iter().map(position).collect()
    }
}
