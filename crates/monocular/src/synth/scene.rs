//! Renders a dancer with one camera, and writes the capture folder with its scan, its keypoints and
//! its truth.

use std::ops::Range;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::json;

use embercap_core::random::Random;
use embercap_core::scene::keypoints::{FACE, KEYPOINT_COUNT, KeypointLayout};
use embercap_core::scene::{Mesh, Method};
use embercap_core::vision::GrayImage;
use embercap_core::vision::raster::DepthMap;
use embercap_core::{Result, Stage, files};
use embercap_io::images::{BitDepth, encode_colour_jpeg, write_gray_png};
use embercap_io::keypoints::to_openpose_json;
use embercap_io::mhclo::read_garments;
use embercap_io::ply::write_mesh;
use embercap_io::take;
use embercap_synth::camera_ring;
use embercap_synth::detector::SimulatedDetector;
use embercap_synth::options::SceneOptions;
use embercap_synth::person::PersonFrame;
use embercap_synth::render::MeshView;
use embercap_synth::scene_folder::remove_earlier_scene;
use embercap_synth::texture::LayeredMesh;
use embercap_synth::truth::truth_manifest;

use super::dancer::{Dancer, parser_label};
use super::room::{Room, cover_with_board};
use super::{DEFAULT_MOTION, Options};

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

/// A synthetic scene for monocular capture: a dancer in a room, before one camera.
pub struct MonocularScene {
    options: Options,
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

/// The files of one frame.
struct FramePaths {
    image: PathBuf,
    keypoints: PathBuf,
    true_mask: PathBuf,
    true_labels: PathBuf,
    true_vertices: PathBuf,
}

impl FramePaths {
    fn new(folder: &Path, camera: &str, frame: usize) -> Self {
        Self {
            image: folder.join(format!("videos/{camera}/{frame:06}.jpg")),
            keypoints: folder.join(format!("pose/{camera}_json/{frame:06}_keypoints.json")),
            true_mask: folder.join(format!("truth/{}/{camera}/{frame:06}.png", take::MASKS)),
            true_labels: folder.join(format!("truth/labels/{frame:06}.png")),
            true_vertices: folder.join(format!("truth/{}/{frame:06}.ply", take::VERTICES)),
        }
    }
}

impl MonocularScene {
    /// Builds the room and the dancer. The motion is `dance` unless the options name another.
    pub fn new(mut options: Options) -> Result<Self> {
        options.scene.motion.get_or_insert(DEFAULT_MOTION.into());
        let wardrobe = match &options.clothes {
            Some(folder) => read_garments(folder)?,
            None => Vec::new(),
        };

        let mut keypoints = options.keypoint_layout.keypoints();
        if options.keypoint_layout == KeypointLayout::Body25 {
            keypoints.extend(FACE.start..KEYPOINT_COUNT);
        }
        keypoints.sort_unstable();

        let room = Room::new(
            options.scene.size,
            &mut Random::new("room", &[options.scene.seed]),
        );
        let dancer = Dancer::new(&options.scene, &wardrobe)?;
        Ok(Self {
            options,
            dancer,
            room,
            keypoints,
        })
    }

    /// Renders the scene into a capture `folder`. The `stage` counts its frames.
    pub fn write(&self, folder: &Path, stage: &Stage) -> Result<()> {
        remove_earlier_scene(folder)?;
        let SceneOptions {
            seed, frames, rate, ..
        } = self.options.scene;
        let truth_folder = folder.join("truth");
        let random = &mut Random::new("scan", &[seed]);

        camera_ring::write_cameras(
            folder,
            vec![camera_ring::with_calibration_error(
                &self.room.camera,
                random,
            )],
            rate,
        )?;
        camera_ring::write_cameras(&truth_folder, vec![self.room.camera.clone()], rate)?;

        let (scan, empty_room) = rayon::join(
            || self.dancer.scan(random),
            || self.room.render(&Mesh::default()),
        );
        write_mesh(&folder.join(take::SCAN), &scan.mesh, &scan.colours, &[])?;
        let scan_points = Mesh {
            triangles: Vec::new(),
            ..scan.mesh
        };
        write_mesh(
            &truth_folder.join(take::SCAN),
            &scan_points,
            &[],
            &scan.materials,
        )?;

        (0..BACKGROUND_FRAMES)
            .into_par_iter()
            .try_for_each(|frame| {
                let image = self.room.expose(
                    &empty_room,
                    &mut Random::new("empty", &[seed, frame as u64]),
                );
                let path = folder.join(format!("background/{frame:06}.jpg"));
                files::write(&path, encode_colour_jpeg(&image, JPEG_QUALITY)?)
            })?;

        let truths: Vec<FrameTruth> = (0..frames)
            .into_par_iter()
            .map(|frame| {
                let truth = self.render_frame(folder, frame, &scan.source_vertices)?;
                stage.advance()?;
                Ok(truth)
            })
            .collect::<Result<_>>()?;
        self.write_true_take(&truth_folder, &truths)
    }

    /// Returns the columns of the image that the board covers in a frame.
    fn occluded_columns(&self, frame: usize) -> Range<usize> {
        let SceneOptions {
            rate,
            size: [width, _],
            ..
        } = self.options.scene;
        let Some(first_hidden) = self.options.hidden_from else {
            return 0..0;
        };

        let seconds = (frame as f64 - first_hidden as f64) / rate;
        let column_after =
            |elapsed: f64| ((elapsed / CROSSING_SECONDS).clamp(0.0, 1.0) * width as f64) as usize;
        let leading_edge = column_after(seconds + CROSSING_SECONDS);
        let trailing_edge = column_after(seconds - OCCLUSION_SECONDS + 1.0 / rate);
        trailing_edge.min(leading_edge)..leading_edge
    }

    /// Writes all files of one frame. `scanned_vertices` are those of the dancer's mesh that the
    /// scan has.
    fn render_frame(
        &self,
        folder: &Path,
        frame: usize,
        scanned_vertices: &[usize],
    ) -> Result<FrameTruth> {
        let SceneOptions {
            seed, rate, size, ..
        } = self.options.scene;
        let Room {
            camera, lighting, ..
        } = &self.room;
        let paths = FramePaths::new(folder, &camera.name, frame);

        let (state, layers) = self.dancer.at_frame(frame, rate);
        let occluded_columns = self.occluded_columns(frame);
        let depths = DepthMap::new(camera, size, usize::MAX, std::slice::from_ref(&layers.mesh));
        let view = MeshView::new(camera, size, &layers.mesh);
        self.write_keypoints(&paths.keypoints, frame, &state, &depths)?;

        let mut radiance = self.room.render(&layers.mesh);
        view.paint_in_colour(&mut radiance, |hit| {
            self.dancer.shade(&layers, hit, lighting)
        });
        cover_with_board(&mut radiance, occluded_columns.clone());
        let image = self
            .room
            .expose(&radiance, &mut Random::new("film", &[seed, frame as u64]));
        files::write(&paths.image, encode_colour_jpeg(&image, JPEG_QUALITY)?)?;

        let silhouette = depths.silhouette();
        let is_occluded =
            (0..size[1]).any(|y| silhouette.row(y)[occluded_columns.clone()].contains(&1.0));
        if is_occluded {
            return Ok(FrameTruth { state, is_occluded });
        }

        write_gray_png(&paths.true_mask, &silhouette, BitDepth::Eight)?;
        if frame.is_multiple_of(LABEL_INTERVAL) {
            write_gray_png(
                &paths.true_labels,
                &label_image(&view, &layers, size),
                BitDepth::Eight,
            )?;
        }
        if frame.is_multiple_of(VERTEX_INTERVAL) {
            let vertices = scanned_vertices
                .iter()
                .map(|&vertex| layers.mesh.vertices[vertex])
                .collect();
            write_mesh(
                &paths.true_vertices,
                &Mesh {
                    vertices,
                    triangles: Vec::new(),
                },
                &[],
                &[],
            )?;
        }
        Ok(FrameTruth { state, is_occluded })
    }

    /// Writes the simulated detector's keypoints, without those behind the board.
    fn write_keypoints(
        &self,
        path: &Path,
        frame: usize,
        state: &PersonFrame,
        depths: &DepthMap,
    ) -> Result<()> {
        let detector = SimulatedDetector {
            camera: &self.room.camera,
            keypoints: &self.keypoints,
            seed: self.options.scene.seed,
        };
        let mut person = detector
            .detect(
                &state.biased_keypoints,
                depths,
                frame,
                self.options.scene.rate,
            )
            .unwrap_or_default();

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
        let people = if is_detected {
            vec![person]
        } else {
            Vec::new()
        };
        files::write(
            path,
            to_openpose_json(&people, self.options.keypoint_layout),
        )
    }

    fn write_true_take(&self, truth_folder: &Path, truths: &[FrameTruth]) -> Result<()> {
        let occluded_frames: Vec<usize> = (0..truths.len())
            .filter(|&frame| truths[frame].is_occluded)
            .collect();
        let mut manifest = truth_manifest(Method::Monocular, &self.options.scene)?;
        manifest.settings["keypoints"] = json!(self.options.keypoint_layout);
        manifest.quality = json!({ "empty_frames": occluded_frames });

        let states: Vec<&PersonFrame> = truths.iter().map(|truth| &truth.state).collect();
        self.dancer
            .person
            .write_truth(truth_folder, &states, &self.keypoints, &manifest)
    }
}

/// Returns a human parser's class for each pixel, scaled so that an 8-bit file holds the class
/// numbers.
fn label_image(view: &MeshView, layers: &LayeredMesh, [width, height]: [usize; 2]) -> GrayImage {
    GrayImage::from_fn(width, height, |x, y| {
        view.triangle_at(x, y).map_or(0.0, |triangle| {
            f32::from(parser_label(layers, triangle)) / 255.0
        })
    })
}
