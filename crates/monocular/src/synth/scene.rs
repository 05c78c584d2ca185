//! Renders a dancer with one camera, and writes the capture folder with its scan, its keypoints and its truth.

use std::ops::Range;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::json;

use embercap_core::random::Random;
use embercap_core::scene::keypoints::{FACE, KEYPOINT_COUNT, KeypointLayout};
use embercap_core::scene::{Garment, Mesh, Method};
use embercap_core::vision::GrayImage;
use embercap_core::vision::raster::DepthMap;
use embercap_core::{Result, files};
use embercap_io::images::{encode_colour_jpeg, write_gray_png};
use embercap_io::keypoints::to_openpose_json;
use embercap_io::ply::write_mesh;
use embercap_io::take;
use embercap_synth::camera_ring;
use embercap_synth::detector::SimulatedDetector;
use embercap_synth::options::SceneOptions;
use embercap_synth::person::PersonFrame;
use embercap_synth::render::MeshView;
use embercap_synth::scene_folder::remove_earlier_scene;
use embercap_synth::texture::LayeredMesh;
use embercap_synth::truth::account;

use super::dancer::{Dancer, parser_label};
use super::room::{Room, cover_with_board};

/// One frame in so many has true vertices.
const VERTEX_INTERVAL: usize = 5;
/// One frame in so many has a label image.
const LABEL_INTERVAL: usize = 15;
/// The number of images of the empty room.
const BACKGROUND_FRAMES: usize = 8;
const JPEG_QUALITY: u8 = 90;
/// How long the board hides the actor.
const OCCLUSION_SECONDS: f64 = 1.0;
/// How long an edge of the board takes to cross the image.
const CROSSING_SECONDS: f64 = 0.2;

/// The options that only a monocular scene has.
pub struct MonocularSceneOptions {
    /// The detector's keypoint layout. `body25` comes with a face.
    pub layout: KeypointLayout,
    /// The garments to choose from.
    pub wardrobe: Vec<Garment>,
    /// The first frame in which a board hides the actor.
    pub hidden_from: Option<usize>,
}

/// A synthetic scene for monocular capture: a dancer in a room, before one camera.
pub struct MonocularScene {
    script: SceneOptions,
    options: MonocularSceneOptions,
    dancer: Dancer,
    room: Room,
    /// The keypoints that the detector reports, in ascending order.
    keypoints: Vec<usize>,
}

/// The ground truth of one rendered frame.
struct FrameTruth {
    state: PersonFrame,
    /// Whether the board hides any part of the actor.
    is_occluded: bool,
}

/// Returns the files of a frame: the image, the keypoints, and the true silhouette, labels and vertices.
pub fn frame_paths(folder: &Path, camera: &str, frame: usize) -> [PathBuf; 5] {
    [
        format!("videos/{camera}/{frame:06}.jpg"),
        format!("pose/{camera}_json/{frame:06}_keypoints.json"),
        format!("truth/{}/{camera}/{frame:06}.png", take::MASKS),
        format!("truth/labels/{frame:06}.png"),
        format!("truth/{}/{frame:06}.ply", take::VERTICES),
    ]
    .map(|name| folder.join(name))
}

impl MonocularScene {
    /// Builds the room and the dancer. The motion is `dance` unless the `script` names another.
    pub fn new(mut script: SceneOptions, options: MonocularSceneOptions) -> Result<Self> {
        script.motion.get_or_insert("dance".into());

        let mut keypoints = options.layout.keypoints();
        if options.layout == KeypointLayout::Body25 {
            keypoints.extend(FACE.start..KEYPOINT_COUNT);
        }
        keypoints.sort_unstable();

        let room = Room::new(script.size, &mut Random::new("room", &[script.seed]));
        let dancer = Dancer::new(&script, &options.wardrobe)?;
        Ok(Self { script, options, dancer, room, keypoints })
    }

    /// Renders the scene into a capture `folder`. Calls `on_frame` after each frame, from any thread.
    pub fn write(&self, folder: &Path, on_frame: impl Fn() + Sync) -> Result<()> {
        remove_earlier_scene(folder)?;
        let SceneOptions { seed, frames, rate, .. } = self.script;
        let truth_folder = folder.join("truth");
        let random = &mut Random::new("scan", &[seed]);

        camera_ring::write_cameras(folder, vec![camera_ring::with_calibration_error(&self.room.camera, random)], rate)?;
        camera_ring::write_cameras(&truth_folder, vec![self.room.camera.clone()], rate)?;

        let (scan, empty_room) = rayon::join(|| self.dancer.scan(random), || self.room.render(&Mesh::default()));
        write_mesh(&folder.join(take::SCAN), &scan.mesh, &scan.colours, &[])?;
        let scan_points = Mesh { triangles: Vec::new(), ..scan.mesh };
        write_mesh(&truth_folder.join(take::SCAN), &scan_points, &[], &scan.materials)?;

        (0..BACKGROUND_FRAMES).into_par_iter().try_for_each(|frame| {
            let image = self.room.expose(&empty_room, &mut Random::new("empty", &[seed, frame as u64]));
            let path = folder.join(format!("background/{frame:06}.jpg"));
            files::write(&path, encode_colour_jpeg(&image, JPEG_QUALITY)?)
        })?;

        let truths: Vec<FrameTruth> = (0..frames)
            .into_par_iter()
            .map(|frame| self.render_frame(folder, frame, &scan.source_vertices).inspect(|_| on_frame()))
            .collect::<Result<_>>()?;
        self.write_true_take(&truth_folder, &truths)
    }

    /// Returns the columns of the image that the board covers in a frame.
    fn occluded_columns(&self, frame: usize) -> Range<usize> {
        let SceneOptions { rate, size: [width, _], .. } = self.script;
        let Some(first_hidden) = self.options.hidden_from else { return 0..0 };

        let seconds = (frame as f64 - first_hidden as f64) / rate;
        let column_after = |elapsed: f64| ((elapsed / CROSSING_SECONDS).clamp(0.0, 1.0) * width as f64) as usize;
        let leading_edge = column_after(seconds + CROSSING_SECONDS);
        let trailing_edge = column_after(seconds - OCCLUSION_SECONDS + 1.0 / rate);
        trailing_edge.min(leading_edge)..leading_edge
    }

    /// Writes all files of one frame. `scanned_vertices` are those of the dancer's mesh that the scan has.
    fn render_frame(&self, folder: &Path, frame: usize, scanned_vertices: &[usize]) -> Result<FrameTruth> {
        let SceneOptions { seed, rate, size, .. } = self.script;
        let Room { camera, lighting, .. } = &self.room;
        let [image_path, keypoints_path, mask_path, labels_path, vertices_path] =
            frame_paths(folder, &camera.name, frame);

        let (state, layers) = self.dancer.at_frame(frame, rate);
        let occluded_columns = self.occluded_columns(frame);
        let depths = DepthMap::new(camera, size, usize::MAX, std::slice::from_ref(&layers.mesh));
        let view = MeshView::new(camera, size, &layers.mesh);
        self.write_keypoints(&keypoints_path, frame, &state, &depths)?;

        let mut radiance = self.room.render(&layers.mesh);
        view.paint_in_colour(&mut radiance, |hit| self.dancer.shade(&layers, hit, lighting));
        cover_with_board(&mut radiance, occluded_columns.clone());
        let image = self.room.expose(&radiance, &mut Random::new("film", &[seed, frame as u64]));
        files::write(&image_path, encode_colour_jpeg(&image, JPEG_QUALITY)?)?;

        let silhouette = depths.silhouette();
        let is_occluded = (0..size[1]).any(|y| silhouette.row(y)[occluded_columns.clone()].contains(&1.0));
        if is_occluded {
            return Ok(FrameTruth { state, is_occluded });
        }

        write_gray_png(&mask_path, &silhouette, false)?;
        if frame.is_multiple_of(LABEL_INTERVAL) {
            write_gray_png(&labels_path, &label_image(&view, &layers, size), false)?;
        }
        if frame.is_multiple_of(VERTEX_INTERVAL) {
            let vertices = scanned_vertices.iter().map(|&vertex| layers.mesh.vertices[vertex]).collect();
            write_mesh(&vertices_path, &Mesh { vertices, triangles: Vec::new() }, &[], &[])?;
        }
        Ok(FrameTruth { state, is_occluded })
    }

    /// Writes the simulated detector's keypoints, without those behind the board.
    fn write_keypoints(&self, path: &Path, frame: usize, state: &PersonFrame, depths: &DepthMap) -> Result<()> {
        let detector =
            SimulatedDetector { camera: &self.room.camera, keypoints: &self.keypoints, seed: self.script.seed };
        let mut person = detector.detect(&state.biased_keypoints, depths, frame, self.script.rate).unwrap_or_default();

        let occluded_columns = self.occluded_columns(frame);
        let occluded_keypoints: Vec<usize> = person
            .points()
            .filter(|(_, detected)| occluded_columns.contains(&(detected.pixel.x as usize)))
            .map(|(keypoint, _)| keypoint)
            .collect();
        for keypoint in occluded_keypoints {
            person.set(keypoint, None);
        }

        let is_detected = person.points().next().is_some();
        let people = if is_detected { vec![person] } else { Vec::new() };
        files::write(path, to_openpose_json(&people, self.options.layout))
    }

    fn write_true_take(&self, truth_folder: &Path, truths: &[FrameTruth]) -> Result<()> {
        let occluded_frames: Vec<usize> = (0..truths.len()).filter(|&frame| truths[frame].is_occluded).collect();
        let mut manifest = account(Method::Monocular, &self.script)?;
        manifest.settings["keypoints"] = json!(self.options.layout);
        manifest.quality = json!({ "empty_frames": occluded_frames });

        let states: Vec<&PersonFrame> = truths.iter().map(|truth| &truth.state).collect();
        self.dancer.person.write_truth(truth_folder, &states, &self.keypoints, &manifest)
    }
}

/// Returns a human parser's class for each pixel, scaled so that an 8-bit file holds the class numbers.
fn label_image(view: &MeshView, layers: &LayeredMesh, [width, height]: [usize; 2]) -> GrayImage {
    GrayImage::from_fn(width, height, |x, y| {
        view.triangle_at(x, y).map_or(0.0, |triangle| f32::from(parser_label(layers, triangle)) / 255.0)
    })
}
