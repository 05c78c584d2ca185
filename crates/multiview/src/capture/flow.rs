//! Optical-flow propagation: each frame's mesh is carried into its neighbours (Joo et al. 2018,
//! section 5.4).

use std::collections::BTreeMap;

use nalgebra::{Vector2, Vector3};
use rayon::prelude::*;

use embercap_core::scene::{Camera, Mesh, Pixel, PixelWithDepth, Point};
use embercap_core::statistics::median;
use embercap_core::vision::flow::track_patch;
use embercap_core::vision::raster::DepthMap;
use embercap_core::vision::{GrayImage, Pyramid};
use embercap_solve::rays::{Ray, WeightedRay};

use crate::solve::surface::sample_vertices;
use crate::solve::{FlowObservation, PersonFit};

/// The number of vertices that are followed.
const SAMPLE_COUNT: usize = 200;
/// Metres of skin that are followed as one patch.
const PATCH_SIZE: f64 = 0.04;
/// Seconds for which flow alone is trusted.
const MAX_BRIDGE_SECONDS: f64 = 1.0;
/// Flow poses a frame only if it has this many displacements.
const MIN_BRIDGE_DISPLACEMENTS: usize = SAMPLE_COUNT / 8;
/// A frame is weak if it has less than this fraction of the median number of keypoints.
const MIN_KEYPOINT_FRACTION: f64 = 0.7;
/// The smallest cosine between a vertex's normal and the view. Nearer the outline a patch has the
/// background in it.
const MIN_FACING_COSINE: f64 = 0.55;
/// Metres that a vertex may lie behind the depth map and still be visible.
const DEPTH_TOLERANCE: f64 = 0.04;
/// The resolution of the depth maps, in pixels.
const DEPTH_MAP_SIZE: usize = 480;
/// Metres by which skin and cloth slide against the model in a frame.
const SKIN_SLIDE: f64 = 0.0015;
/// The error of a tracked patch, in pixels.
const TRACKING_ERROR: f64 = 0.5;

/// Two successive images of one camera.
pub struct ImagePair<'a> {
    earlier: Pyramid<'a>,
    later: Pyramid<'a>,
    /// The depths of all the people in the earlier image.
    depths: DepthMap,
}

impl<'a> ImagePair<'a> {
    /// `meshes` are of everyone, as they stand in the `earlier` image.
    pub fn new(
        camera: &Camera,
        earlier: &'a GrayImage,
        later: &'a GrayImage,
        meshes: &[Mesh],
    ) -> Self {
        Self {
            earlier: Pyramid::new(earlier),
            later: Pyramid::new(later),
            depths: DepthMap::new(camera, earlier.size(), DEPTH_MAP_SIZE, meshes),
        }
    }

    /// Returns the pixels by which the patch around a vertex moves, if the camera sees it well.
    /// `expected_motion` is in metres, and only starts the search.
    fn track_vertex(
        &self,
        camera: &Camera,
        position: Point,
        normal: &Vector3<f64>,
        expected_motion: impl FnOnce() -> Vector3<f64>,
    ) -> Option<Vector2<f64>> {
        let PixelWithDepth { pixel, depth } = camera.project_for_drawing(&position)?;
        let to_camera = (camera.centre() - position).normalize();
        if normal.dot(&to_camera) < MIN_FACING_COSINE
            || !self.depths.is_visible(&pixel, depth - DEPTH_TOLERANCE)
        {
            return None;
        }

        let guess = camera.project(&(position + expected_motion()))?;
        let patch_pixels = PATCH_SIZE * camera.matrix.m22 / depth;
        Some(track_patch(&self.earlier, &self.later, pixel, guess, patch_pixels)? - pixel)
    }
}

/// How far a vertex moves in a camera from one frame to the next.
struct Displacement {
    vertex: usize,
    camera: usize,
    pixels: Vector2<f64>,
}

/// The optical flow of one person, as far as it has been measured.
pub struct PersonFlow {
    /// The vertices that are followed.
    vertices: Vec<usize>,
    /// For each frame, the displacements into the next.
    displacements: Vec<Vec<Displacement>>,
    /// A frame with fewer triangulated keypoints is weak.
    min_keypoints: usize,
    /// The weak frames that flow posed, in ascending order.
    pub bridged_frames: Vec<usize>,
}

impl PersonFlow {
    pub fn new(fit: &PersonFit) -> Self {
        let keypoint_counts =
            (0..fit.poses.len()).map(|frame| fit.observations.body_point_count(frame) as f64);
        let median_count =
            median(keypoint_counts.filter(|&count| count > 0.0).collect()).unwrap_or(0.0);
        Self {
            vertices: sample_vertices(&fit.model, SAMPLE_COUNT),
            displacements: Vec::new(),
            min_keypoints: (MIN_KEYPOINT_FRACTION * median_count) as usize,
            bridged_frames: Vec::new(),
        }
    }

    /// Measures the flow into the next frame from the `mesh` of the one before, in the cameras that
    /// have both images. If that frame has too few keypoints, the flow poses it.
    pub fn advance(&mut self, fit: &mut PersonFit, mesh: &Mesh, image_pairs: &[Option<ImagePair>]) {
        let frame = self.displacements.len() + 1;
        let is_weak = |frame: usize| fit.observations.body_point_count(frame) < self.min_keypoints;
        let is_previous_known =
            !is_weak(frame - 1) || self.bridged_frames.last() == Some(&(frame - 1));
        if !is_previous_known {
            self.displacements.push(Vec::new());
            return;
        }

        let max_bridge_frames = (MAX_BRIDGE_SECONDS * fit.rate.unwrap_or(0.0)) as usize;
        let needs_bridge =
            is_weak(frame) && !(frame.saturating_sub(max_bridge_frames)..frame).all(is_weak);
        // In a gap, the body is expected to move on as it did.
        let motion_frames = if needs_bridge {
            [frame.saturating_sub(2), frame - 1]
        } else {
            [frame - 1, frame]
        };
        let displacements = self.measure(fit, mesh, image_pairs, motion_frames);

        if needs_bridge && displacements.len() >= MIN_BRIDGE_DISPLACEMENTS {
            fit.propagate_pose(
                frame,
                displaced_rays(&fit.observations.cameras, mesh, &displacements),
            );
            self.bridged_frames.push(frame);
        }
        self.displacements.push(displacements);
    }

    /// Tracks the vertices of a `mesh`. Each is expected to move as it does between the two
    /// `motion_frames`.
    fn measure(
        &self,
        fit: &PersonFit,
        mesh: &Mesh,
        image_pairs: &[Option<ImagePair>],
        motion_frames: [usize; 2],
    ) -> Vec<Displacement> {
        let cameras = &fit.observations.cameras;
        let normals = mesh.vertex_normals();
        let [start_of, end_of] = motion_frames.map(|frame| fit.vertex_positions(frame));

        let track = |index: usize| {
            let vertex = self.vertices[index / cameras.len()];
            let camera = index % cameras.len();
            let images = image_pairs[camera].as_ref()?;
            let motion = || end_of(vertex) - start_of(vertex);
            let pixels = images.track_vertex(
                &cameras[camera],
                mesh.vertices[vertex],
                &normals[vertex],
                motion,
            )?;
            Some(Displacement {
                vertex,
                camera,
                pixels,
            })
        };
        (0..self.vertices.len() * cameras.len())
            .into_par_iter()
            .filter_map(track)
            .collect()
    }

    /// Returns rays that lie halfway from where a frame has its vertices to where each neighbour
    /// would put them.
    pub fn observations(&self, fit: &PersonFit, frame: usize) -> Vec<FlowObservation> {
        let cameras = &fit.observations.cameras;
        let position_of = fit.vertex_positions(frame);

        let mut rays = RaysByVertex::default();
        for neighbour in frame.checked_sub(1).into_iter().chain([frame + 1]) {
            let Some(displacements) = self.displacements.get(neighbour.min(frame)) else {
                continue;
            };
            if neighbour >= fit.poses.len() {
                continue;
            }
            let neighbour_position_of = fit.vertex_positions(neighbour);
            let direction = if neighbour < frame { 1.0 } else { -1.0 };

            for &Displacement {
                vertex,
                camera,
                pixels,
            } in displacements
            {
                let position = position_of(vertex);
                if let Some(current) = cameras[camera].project(&position)
                    && let Some(in_neighbour) =
                        cameras[camera].project(&neighbour_position_of(vertex))
                {
                    let halfway = nalgebra::center(&current, &(in_neighbour + pixels * direction));
                    rays.add(vertex, &position, cameras, camera, halfway);
                }
            }
        }
        rays.into_observations()
    }
}

/// Returns the rays on which some `displacements` put the vertices of a `mesh` in the next frame.
fn displaced_rays(
    cameras: &[Camera],
    mesh: &Mesh,
    displacements: &[Displacement],
) -> Vec<FlowObservation> {
    let mut rays = RaysByVertex::default();
    for &Displacement {
        vertex,
        camera,
        pixels,
    } in displacements
    {
        let position = &mesh.vertices[vertex];
        if let Some(pixel) = cameras[camera].project(position) {
            rays.add(vertex, position, cameras, camera, pixel + pixels);
        }
    }
    rays.into_observations()
}

#[derive(Default)]
struct RaysByVertex(BTreeMap<usize, Vec<WeightedRay>>);

impl RaysByVertex {
    /// Adds the ray through a camera's `pixel` to a vertex that lies near `position`.
    fn add(
        &mut self,
        vertex: usize,
        position: &Point,
        cameras: &[Camera],
        camera: usize,
        pixel: Pixel,
    ) {
        let Some(ray) = Ray::through_pixel(&cameras[camera], &pixel) else {
            return;
        };
        let tracking_error =
            TRACKING_ERROR * (position - ray.origin).norm() / cameras[camera].matrix.m22;
        self.0.entry(vertex).or_default().push(WeightedRay {
            camera,
            ray,
            deviation: SKIN_SLIDE.hypot(tracking_error),
        });
    }

    fn into_observations(self) -> Vec<FlowObservation> {
        self.0
            .into_iter()
            .map(|(vertex, rays)| FlowObservation { vertex, rays })
            .collect()
    }
}
