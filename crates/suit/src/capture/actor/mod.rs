//! The model of one actor in one suit (Chen et al. 2021, section 5).

mod examination;
mod registration;
mod unseen;

use std::path::Path;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::body::{ActorModel, BodyTemplate};
use embercap_core::scene::{OrientedPoint, Point, Pose, SuitLayout};
use embercap_core::statistics::{Histogram, Summary};
use embercap_core::{Error, Result};
use embercap_io::actor::{read_actor, write_actor};
use embercap_solve::nearest::SurfaceIndex;
use embercap_solve::remesh::remesh;

use self::examination::{check_frames, examine};
use super::lattice;
use super::settings::BodySettings;
use crate::solve::filling::{HoleFiller, MeasuredPoints};
use crate::solve::refinement::{PosedFrames, refine_model};
use crate::solve::tracking::PointTracker;

/// Metres of median error beyond which a body does not fit.
const POOREST_FIT: f64 = 0.03;
/// How often the mean of the filled displacements is moved into the rest shape.
const CENTRINGS: usize = 3;

/// A closed, skinned mesh of one person, whose first vertices are the corners of their suit.
///
/// Its stages take frames of corners by ID, as [`SuitReader::triangulate`](super::SuitReader::triangulate) gives them:
///
/// ```no_run
/// use embercap::{BodySettings, Point, SuitActor, read_layout};
///
/// # fn main() -> embercap::Result<()> {
/// # let frames: Vec<Vec<Option<Point>>> = Vec::new();
/// let (layout, settings) = (read_layout("layout.json".as_ref())?, BodySettings::default());
/// let actor = SuitActor::learn(&layout, &frames, &settings)?;
/// let poses = actor.poses(&frames, Some(30.0))?;
/// let vertices = actor.fill(&frames, &poses, Some(30.0), &settings)?;
/// # Ok(())
/// # }
/// ```
pub struct SuitActor {
    pub model: ActorModel,
    layout: SuitLayout,
    /// The usual side of a square, in metres.
    side: f64,
    is_placed: Vec<bool>,
    /// The errors on the frames that it was just learnt from, before and after refinement, in millimetres.
    pub learning_errors: Option<[Option<Summary>; 2]>,
}

/// Millimetres from the skinned model to each measured point.
fn errors(model: &ActorModel, examples: &PosedFrames) -> Option<Summary> {
    let mut errors = Histogram::default();
    for (pose, frame) in examples.poses.iter().zip(examples.frames) {
        let (bones, rest) = (model.bones(pose), model.mesh.vertices.iter().zip(&model.influences));
        for ((rest, influences), measured) in rest.zip(frame) {
            measured.iter().for_each(|measured| errors.add(1000.0 * (bones.skin(rest, influences) - measured).norm()));
        }
    }
    errors.summary()
}

/// The pose of each frame that has one, with its `wanted` corners.
fn pose_each(
    model: &ActorModel,
    frames: &[Vec<Option<OrientedPoint>>],
    wanted: &[bool],
) -> (Vec<Pose>, Vec<Vec<Option<Point>>>) {
    let tracker = PointTracker::new(model);
    let posed = |frame: &Vec<Option<OrientedPoint>>| {
        let points = only(lattice::places(frame), wanted);
        Some((tracker.fit_pose(&points)?, points))
    };
    frames.par_iter().filter_map(posed).unzip()
}

fn only(points: Vec<Option<Point>>, wanted: &[bool]) -> Vec<Option<Point>> {
    points.into_iter().zip(wanted).map(|(point, &is_wanted)| point.filter(|_| is_wanted)).collect()
}

fn count<T>(frames: &[Vec<Option<T>>]) -> usize {
    frames.iter().flatten().flatten().count()
}

/// For each point, whether it is in a triangle. It is not if no corner of its panel was seen while learning.
fn placed(model: &ActorModel) -> Vec<bool> {
    model.mesh.vertex_triangles().iter().take(model.point_labels.len()).map(|triangles| !triangles.is_empty()).collect()
}

impl SuitActor {
    /// Registers the suit to the built-in body, and refines that to the actor. A hundred frames of varied
    /// poses are plenty, and one will do; at least one should be upright with the limbs apart. Z is up.
    pub fn learn(layout: &SuitLayout, frames: &[Vec<Option<Point>>], settings: &BodySettings) -> Result<Self> {
        settings.check()?;
        let (side, sound) = examine(layout, frames)?;
        let no_body = || {
            Error::new("no body fits the points")
                .with_help("include a frame in which the actor stands with arms and legs apart")
        };
        let registration::Registration { shape, mut anchors } =
            registration::register(&sound, settings.skinning).ok_or_else(no_body)?;
        let is_bound: Vec<bool> = anchors.iter().map(Option::is_some).collect();
        let skin = ActorModel {
            skinning: settings.skinning,
            point_labels: layout.corner_names(),
            ..BodyTemplate::built_in().with_shape(&shape)
        };
        unseen::place(layout, &SurfaceIndex::new(&skin.mesh), side, &mut anchors);
        let initial = remesh(&skin, &anchors, side);

        let (poses, points) =
            pose_each(&initial, &sound, &Vec::from_iter(is_bound.iter().zip(placed(&initial)).map(|(a, b)| *a && b)));
        let mut examples = PosedFrames { frames: &points, poses };
        let is_mostly_bound = 10 * count(&points) > 7 * count(&sound);
        let before = errors(&initial, &examples)
            .filter(|errors| is_mostly_bound && errors.median < 1000.0 * POOREST_FIT)
            .ok_or_else(no_body)?;
        let mut actor = Self {
            model: refine_model(&initial, &mut examples, settings.refinement_rounds),
            layout: layout.clone(),
            side,
            is_placed: placed(&initial),
            learning_errors: None,
        };
        (0..CENTRINGS.min(settings.refinement_rounds)).for_each(|_| actor.centre(&examples));
        actor.learning_errors = Some([Some(before), errors(&actor.model, &examples)]);
        actor.park_unplaced();
        actor.stand_on_the_floor();
        Ok(actor)
    }

    /// Neighbouring corners are seen in different frames, so their means leave steps in the rest
    /// shape. Averaging the filled frames instead takes those out.
    fn centre(&mut self, examples: &PosedFrames) {
        let measured: Vec<_> = examples
            .frames
            .iter()
            .map(|points| MeasuredPoints { points: points.clone(), trusted: points.clone() })
            .collect();
        let filled = HoleFiller::new(&self.model, &Default::default(), None).fill(&examples.poses, &measured);
        for (vertex, place) in self.model.mesh.vertices.iter_mut().enumerate() {
            *place += filled.iter().map(|frame| frame.detail[vertex]).sum::<Vector3<f64>>() / filled.len() as f64;
        }
    }

    /// Layouts mostly number neighbours alike, so that is the best guess for a corner with no place.
    fn park_unplaced(&mut self) {
        for corner in self.unplaced() {
            let (placed, model) = ((0..self.is_placed.len()).filter(|&other| self.is_placed[other]), &mut self.model);
            let host = placed.min_by_key(|other| other.abs_diff(corner)).unwrap_or(corner);
            (model.mesh.vertices[corner], model.influences[corner]) =
                (model.mesh.vertices[host], model.influences[host]);
        }
    }

    /// So that the rest pose of an export does.
    fn stand_on_the_floor(&mut self) {
        let lowest = self.model.mesh.vertices.iter().map(|vertex| vertex.z).fold(f64::MAX, f64::min);
        let joints = self.model.skeleton.joints.iter_mut().map(|joint| &mut joint.rest);
        self.model.mesh.vertices.iter_mut().chain(joints).for_each(|place| place.z -= lowest);
    }

    /// Reads the `actor.safetensors` of a take that was captured in the suit of `layout`.
    pub fn read(path: &Path, layout: &SuitLayout) -> Result<Self> {
        let model = read_actor(path)?;
        let other_suit = |cause: String| {
            Error::at(path, cause).with_help("pass the layout that it was learnt with, or leave out `--actor`")
        };
        if model.point_labels != layout.corner_names() {
            return Err(other_suit(format!(
                "has {} points, but the layout has {} corners",
                model.point_labels.len(),
                layout.corner_count()
            )));
        }
        let is_placed = placed(&model);
        let corners = only(model.mesh.vertices.iter().copied().map(Some).collect(), &is_placed);
        let (side, _) =
            examine(layout, &[corners]).map_err(|_| other_suit("is of a suit with another layout".into()))?;
        Ok(Self { model, layout: layout.clone(), side, is_placed, learning_errors: None })
    }

    /// Checks that some frames of a take can be of this actor.
    pub(super) fn check_against(&self, frames: &[Vec<Option<Point>>]) -> Result<()> {
        let (side, sound) = examine(&self.layout, frames)?;
        let (poses, points) = pose_each(&self.model, &sound, &self.is_placed);
        if errors(&self.model, &PosedFrames { frames: &points, poses })
            .is_some_and(|errors| errors.median < 1000.0 * POOREST_FIT)
        {
            return Ok(());
        }
        let [theirs, own] = [side, self.side].map(|metres| 1000.0 * metres);
        Err(Error::new(format!(
            "the actor model does not fit these points, whose squares are {theirs:.0} mm wide to its {own:.0}"
        ))
        .with_help("check the unit, or leave out `--actor` to learn this person"))
    }

    /// Writes the file that [`Self::read`] and `--actor` read.
    pub fn write(&self, path: &Path) -> Result<()> {
        write_actor(path, &self.model)
    }

    /// Of the mesh, by vertex and anticlockwise from outside.
    pub fn triangles(&self) -> &[[usize; 3]] {
        &self.model.mesh.triangles
    }

    pub(super) fn unplaced(&self) -> Vec<usize> {
        (0..self.is_placed.len()).filter(|&corner| !self.is_placed[corner]).collect()
    }

    pub(super) fn measured(&self, points: Vec<Option<Point>>) -> MeasuredPoints {
        let sound = lattice::places(&lattice::sound_corners(&self.layout, self.side, &points));
        // Scattered points make no squares, and are left to the robust loss.
        let is_scattered = 4 * sound.iter().flatten().count() < points.iter().flatten().count();
        MeasuredPoints { trusted: only(if is_scattered { points.clone() } else { sound }, &self.is_placed), points }
    }

    fn all_measured(&self, frames: &[Vec<Option<Point>>]) -> Result<Vec<MeasuredPoints>> {
        check_frames(&self.layout, frames)?;
        Ok(frames.par_iter().map(|points| self.measured(points.clone())).collect())
    }

    /// A pose for every frame, also for one without points. `rate` is in frames a second, or `None`
    /// if the frames are unrelated.
    pub fn poses(&self, frames: &[Vec<Option<Point>>], rate: Option<f64>) -> Result<Vec<Pose>> {
        let measured = self.all_measured(frames)?;
        let trusted =
            |window: std::ops::Range<usize>| Ok(measured[window].iter().map(|frame| frame.trusted.clone()).collect());
        Ok(PointTracker::new(&self.model).track(frames.len(), rate, trusted)?.0)
    }

    /// Every vertex of the mesh in each frame. A measured corner keeps its place, unless it strays from the body.
    pub fn fill(
        &self,
        frames: &[Vec<Option<Point>>],
        poses: &[Pose],
        rate: Option<f64>,
        settings: &BodySettings,
    ) -> Result<Vec<Vec<Point>>> {
        settings.check()?;
        if poses.len() != frames.len()
            || poses.iter().any(|pose| pose.rotations.len() != self.model.skeleton.joints.len())
        {
            return Err(Error::new("the poses are not this actor's in these frames"));
        }
        let mut vertices = Vec::new();
        HoleFiller::new(&self.model, &settings.fill, rate).fill_take(
            poses,
            |window| self.all_measured(&frames[window]),
            |frame| {
                vertices.push(self.model.posed_vertices(&frame));
                Ok(())
            },
        )?;
        Ok(vertices)
    }
}
