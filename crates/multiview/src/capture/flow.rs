//! Optical-flow propagation: each frame's mesh is carried into its neighbours (Joo et al. 2018, section 5.4).

use std::collections::BTreeMap;

use nalgebra::Vector2;
use rayon::prelude::*;

use embercap_core::scene::{Camera, Mesh, Pixel, Point};
use embercap_core::statistics::median;
use embercap_core::vision::Pyramid;
use embercap_core::vision::flow::track_patch;
use embercap_core::vision::raster::DepthMap;
use embercap_solve::rays::{Ray, WeightedRay};

use crate::solve::surface::sample_vertices;
use crate::solve::{FlowObservation, PersonFit};

const SAMPLES: usize = 200;
/// Metres of skin that are followed as one.
const PATCH: f64 = 0.04;
/// Seconds for which flow alone is trusted.
const LONGEST_BRIDGE: f64 = 1.0;

/// How far a vertex moves in a camera from one frame to the next.
struct Shift {
    vertex: usize,
    camera: usize,
    pixels: Vector2<f64>,
}

/// Of one person.
pub struct Flow {
    vertices: Vec<usize>,
    /// By the earlier frame.
    shifts: Vec<Vec<Shift>>,
    /// A frame with fewer points is bridged.
    enough: usize,
    /// The frames that were, ascending.
    pub bridged: Vec<usize>,
}

fn sight(cameras: &[Camera], camera: usize, pixel: Pixel, place: &Point) -> Option<WeightedRay> {
    /// Metres by which skin and cloth slide against the model in a frame.
    const SLIP: f64 = 0.0015;
    let ray = Ray::through_pixel(&cameras[camera], &pixel)?;
    Some(WeightedRay {
        camera,
        ray,
        deviation: SLIP.hypot(0.5 * (place - ray.origin).norm() / cameras[camera].matrix.m22),
    })
}

fn by_vertex(sights: impl Iterator<Item = (usize, WeightedRay)>) -> Vec<FlowObservation> {
    let mut steps: BTreeMap<usize, Vec<WeightedRay>> = BTreeMap::new();
    sights.for_each(|(vertex, sight)| steps.entry(vertex).or_default().push(sight));
    steps.into_iter().collect()
}

impl Flow {
    pub fn new(performer: &PersonFit) -> Self {
        let usual = median(
            (0..performer.poses.len())
                .map(|frame| performer.observations.body_point_count(frame) as f64)
                .filter(|count| *count > 0.0)
                .collect(),
        );
        Self {
            vertices: sample_vertices(&performer.model, SAMPLES),
            shifts: Vec::new(),
            enough: (0.7 * usual.unwrap_or(0.0)) as usize,
            bridged: Vec::new(),
        }
    }

    /// Measures the flow into the next frame from the `mesh` of the one before, in the cameras that have both images.
    /// `depths` are of everyone. A frame with too few keypoints is posed by it.
    pub fn advance(&mut self, performer: &mut PersonFit, mesh: &Mesh, pairs: &[Option<(Pyramid, Pyramid, DepthMap)>]) {
        let (frame, cameras, normals) = (self.shifts.len() + 1, &performer.observations.cameras, mesh.vertex_normals());
        let is_weak = |frame: usize| performer.observations.body_point_count(frame) < self.enough;
        let longest = (LONGEST_BRIDGE * performer.rate.unwrap_or(0.0)) as usize;
        let is_known = !is_weak(frame - 1) || self.bridged.last() == Some(&(frame - 1));
        let is_bridged = is_known && is_weak(frame) && !(frame.saturating_sub(longest)..frame).all(is_weak);
        // In a gap, the body is expected to move on as it did.
        let [from, to] = if is_bridged { [frame.saturating_sub(2), frame - 1] } else { [frame - 1, frame] }
            .map(|frame| performer.vertex_positions(frame));
        let shift = |index: usize| {
            let (vertex, camera) = (self.vertices[index / cameras.len()], index % cameras.len());
            let ((before, after, depths), place) = (pairs[camera].as_ref()?, mesh.vertices[vertex]);
            let (pixel, depth) = cameras[camera].project_for_drawing(&place)?;
            // Near the outline a patch has the background in it.
            if normals[vertex].dot(&(cameras[camera].centre() - place).normalize()) < 0.55
                || !depths.is_visible(&pixel, depth - 0.04)
            {
                return None;
            }
            let guess = cameras[camera].project(&(place + (to(vertex) - from(vertex))))?;
            Some(Shift {
                vertex,
                camera,
                pixels: track_patch(before, after, pixel, guess, PATCH * cameras[camera].matrix.m22 / depth)? - pixel,
            })
        };
        let shifts: Vec<Shift> = (0..self.vertices.len() * cameras.len() * usize::from(is_known))
            .into_par_iter()
            .filter_map(shift)
            .collect();
        drop((from, to));
        if is_bridged && shifts.len() >= SAMPLES / 8 {
            let onward = |own: &Shift| {
                let place = &mesh.vertices[own.vertex];
                Some((own.vertex, sight(cameras, own.camera, cameras[own.camera].project(place)? + own.pixels, place)?))
            };
            performer.propagate_pose(frame, by_vertex(shifts.iter().filter_map(onward)));
            self.bridged.push(frame);
        }
        self.shifts.push(shifts);
    }

    /// Halfway from where a frame has its vertices to where each neighbour would put them.
    pub fn steps(&self, performer: &PersonFit, frame: usize) -> Vec<FlowObservation> {
        let (cameras, own, mut sights) =
            (&performer.observations.cameras, performer.vertex_positions(frame), Vec::new());
        let neighbours = [frame.checked_sub(1).map(|before| (before, before, 1.0)), Some((frame + 1, frame, -1.0))];
        for (neighbour, pair, sign) in
            neighbours.into_iter().flatten().filter(|own| own.0 < performer.poses.len() && own.1 < self.shifts.len())
        {
            let theirs = performer.vertex_positions(neighbour);
            sights.extend(self.shifts[pair].iter().filter_map(|&Shift { vertex, camera, pixels }| {
                let [here, there] = [own(vertex), theirs(vertex)].map(|place| cameras[camera].project(&place));
                Some((
                    vertex,
                    sight(cameras, camera, nalgebra::center(&here?, &(there? + pixels * sign)), &own(vertex))?,
                ))
            }));
        }
        by_vertex(sights.into_iter())
    }
}
