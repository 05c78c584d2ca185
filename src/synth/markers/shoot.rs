//! The synthetic scene of the marker method: records a person in markers with depth sensors, and writes the capture
//! folder with its truth.

use std::path::{Path, PathBuf};

use nalgebra::Translation3;
use rayon::prelude::*;

use super::depth_sensor::{DepthView, sensor_at};
use super::faults::{CALIBRATION_ERROR, ring_of_eyes, through_sensors};
use super::placement::Placement;
use crate::base::random::Random;
use crate::base::{Result, files};
use crate::body::{Body, Bones, MarkerSet, Skinning, Spot};
use crate::formats::c3d::write_frames;
use crate::formats::clouds::write_clouds;
use crate::formats::picture::write_gray_png;
use crate::formats::take;
use crate::scene::{Camera, Mesh, Point, Pose, Tracks};
use crate::synth::flesh::{SoftBody, random_shape};
use crate::synth::performance::MotionClip;
use crate::synth::script::Script;
use crate::synth::studio::{camera_name, write_cameras};
use crate::synth::truth::{account, finish_truth, remove_earlier_shoot};

/// A person in markers, who moves inside a ring of depth sensors.
//=> MarkerScene
pub struct MarkerShoot {
    options: Script,
    marker_set: MarkerSet,
    body: SoftBody,
    /// Where the markers were put on.
    spots: Vec<Spot>,
    clip: MotionClip,
    sensors: Vec<Camera>,
}

/// The points of one frame.
struct MarkerFrame {
    true_markers: Vec<Option<Point>>,
    /// The unlabelled points that stand in for the images. It is empty if images are written.
    cloud: Vec<Point>,
}

/// Returns the paths of an infrared image and of its depth image.
pub(in crate::synth) fn frame_paths(folder: &Path, sensor: &str, frame: usize) -> [PathBuf; 2] {
    ["infrared", "depth"].map(|kind| folder.join(format!("{kind}/{sensor}/{frame:06}.png")))
}

impl MarkerShoot {
    pub fn new(options: Script, marker_set: MarkerSet) -> Result<Self> {
        let random = &mut Random::new("marked actor", &[options.seed]);
        let shape = random_shape(random);
        let body = SoftBody::random(&Body::built_in().figure(&shape, &[]), random);
        let seconds = options.frames as f64 / options.rate;
        let clip = MotionClip::new(options.motion.as_deref(), &body.skeleton, seconds, options.seed)?
            .with_pronation(&body.skeleton);

        let eyes = ring_of_eyes(options.cameras, random);
        let sensors =
            eyes.iter().enumerate().map(|(index, eye)| sensor_at(eye, camera_name(index), options.size)).collect();
        let spots = Placement::new(&marker_set).draw(1.0, random);
        Ok(Self { options, marker_set, body, spots, clip, sensors })
    }

    /// Writes the capture folder. Calls `on_frame` for each frame, from any thread.
    pub fn write(&self, folder: &Path, on_frame: impl Fn() + Sync) -> Result<()> {
        let Script { frames, rate, points_only, .. } = self.options;
        remove_earlier_shoot(folder)?;
        write_cameras(folder, self.calibrated_sensors(), rate)?;
        files::write(&folder.join(take::MARKER_SET), self.marker_set.to_toml())?;

        let poses = self.clip.poses(frames, rate);
        let rendered: Vec<MarkerFrame> = poses
            .par_iter()
            .enumerate()
            .map(|(frame, pose)| self.render(folder, frame, pose).inspect(|_| on_frame()))
            .collect::<Result<_>>()?;
        let (clouds, true_markers): (Vec<_>, Vec<_>) =
            rendered.into_iter().map(|frame| (frame.cloud, frame.true_markers)).unzip();

        let header = Tracks::new(self.marker_set.labels(), rate, frames);
        if points_only {
            write_clouds(&folder.join(take::POINTS), &clouds, &header)?;
        }
        let truth = folder.join("truth");
        write_frames(&truth.join(take::POINTS), header, &true_markers)?;
        finish_truth(&truth, &self.body.skeleton, poses, &account("markers", &self.options)?)
    }

    /// Returns the sensors with the error of a calibration.
    fn calibrated_sensors(&self) -> Vec<Camera> {
        let mut random = Random::new("calibration", &[self.options.seed]);
        let calibrate = |sensor: &Camera| {
            let error = Translation3::from(random.normal_vector(1.0) * CALIBRATION_ERROR);
            Camera { camera_from_world: sensor.camera_from_world * error, ..sensor.clone() }
        };
        self.sensors.iter().map(calibrate).collect()
    }

    /// Writes a frame's images, or else measures the cloud that stands in for them.
    fn render(&self, folder: &Path, frame: usize, pose: &Pose) -> Result<MarkerFrame> {
        let Script { seed, rate, size, points_only, .. } = self.options;
        let vertices = self.body.deform(|seconds| self.clip.pose_at(seconds), frame as f64 / rate).vertices;
        let markers = self.marker_positions(&vertices, pose);
        let skin = Mesh { vertices, triangles: Body::built_in().skin.clone() };
        let views: Vec<DepthView> = self.sensors.iter().map(|sensor| DepthView::new(sensor, size, &skin)).collect();

        let random = &mut Random::new("sensing", &[seed, frame as u64]);
        let mut cloud = Vec::new();
        if points_only {
            let eyes: Vec<Point> = self.sensors.iter().map(Camera::centre).collect();
            let is_visible =
                |marker: usize, sensor: usize| views[sensor].project_if_visible(&markers[marker]).is_some();
            let measured = through_sensors(&markers, &eyes, is_visible, 1.0, random);
            cloud.extend(measured.into_iter().map(|(position, _)| position));
            random.shuffle(&mut cloud);
        } else {
            for (view, sensor) in views.iter().zip(&self.sensors) {
                let images = view.render(&skin, &markers, random);
                let [infrared_path, depth_path] = frame_paths(folder, &sensor.name, frame);
                write_gray_png(&infrared_path, &images.infrared, false)?;
                write_gray_png(&depth_path, &images.depth, true)?;
            }
        }
        Ok(MarkerFrame { true_markers: markers.into_iter().map(Some).collect(), cloud })
    }

    /// Returns the markers' positions on the body's `vertices` in a `pose`.
    fn marker_positions(&self, vertices: &[Point], pose: &Pose) -> Vec<Point> {
        let influences = &Body::built_in().influences;
        let bones = Bones::new(&self.body.skeleton, pose, Skinning::Linear);
        let position = |spot: &Spot| {
            let (rotation, _) = bones.blend(&influences[spot.vertex]);
            vertices[spot.vertex] + rotation * spot.offset()
        };
        self.spots.iter().map(position).collect()
    }
}
