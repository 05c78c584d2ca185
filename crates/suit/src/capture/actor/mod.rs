//! The model of one actor in one suit (Chen et al. 2021, section 5).

mod registration;
mod unseen;
mod validation;

use std::ops::Range;
use std::path::Path;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::body::{ActorModel, BodyTemplate};
use embercap_core::scene::{Point, Pose, SuitLayout};
use embercap_core::statistics::{Histogram, Summary};
use embercap_core::{Error, Result};
use embercap_io::actor::{read_actor, write_actor};
use embercap_pipeline::LearningFit;
use embercap_solve::nearest::SurfaceIndex;
use embercap_solve::remesh::remesh;

use self::registration::{Registration, register};
use self::unseen::anchor_unseen_corners;
use self::validation::{ValidFrames, check_well_formed, validate_frames};
use super::lattice::{self, OrientedFrame};
use crate::solve::filling::{HoleFiller, MeasuredPoints};
use crate::solve::refinement::{PosedFrames, refine_model};
use crate::solve::tracking::PointTracker;
use crate::{BodySettings, FillSettings};

/// The median error beyond which a body does not fit.
const MAX_MEDIAN_ERROR_MM: f64 = 30.0;
/// How often the mean of the filled displacements is moved into the rest shape.
const CENTRING_ROUNDS: usize = 3;

/// A closed, skinned mesh of one person, whose first vertices are the corners of their suit.
///
/// Its stages take frames of corners by ID, as
/// [`SuitReader::triangulate`](crate::SuitReader::triangulate) gives them:
///
/// ```no_run
/// use embercap_io::suit_layout::read_layout;
/// use embercap_suit::{BodySettings, SuitActor};
///
/// # let frames = Vec::new();
/// let layout = read_layout("layout.json".as_ref())?;
/// let settings = BodySettings::default();
///
/// let actor = SuitActor::learn(&layout, &frames, &settings)?;
/// let poses = actor.poses(&frames, Some(30.0))?;
/// let vertices = actor.fill(&frames, &poses, Some(30.0), &settings)?;
/// # Ok::<(), embercap_core::Error>(())
/// ```
pub struct SuitActor {
    pub(crate) model: ActorModel,
    layout: SuitLayout,
    /// The median side of a square, in metres.
    square_side: f64,
    /// Whether each corner is in a triangle of the mesh.
    is_placed: Vec<bool>,
    /// The errors on the frames that it was learnt from, unless it was read from a file.
    pub(crate) learning_fit: Option<LearningFit>,
}

impl SuitActor {
    /// Registers the suit to the built-in body, and refines that to the actor. A hundred frames of
    /// varied poses are plenty, and one will do; at least one should be upright with the limbs
    /// apart. Z is up.
    pub fn learn(
        layout: &SuitLayout,
        frames: &[Vec<Option<Point>>],
        settings: &BodySettings,
    ) -> Result<Self> {
        settings.validate()?;
        let ValidFrames {
            square_side,
            frames,
        } = validate_frames(layout, frames)?;
        let registration = register(&frames, settings.skinning).ok_or_else(no_body_fits)?;
        let is_registered: Vec<bool> = registration.anchors.iter().map(Option::is_some).collect();

        let initial = build_initial_model(registration, layout, square_side, settings);
        let is_placed = find_placed_corners(&initial);
        let is_usable: Vec<bool> = is_registered
            .iter()
            .zip(&is_placed)
            .map(|(&is_registered, &is_placed)| is_registered && is_placed)
            .collect();

        let (poses, points) = pose_frames(&initial, &frames, &is_usable);
        let mut examples = PosedFrames {
            frames: &points,
            poses,
        };
        let is_mostly_used = 10 * count_points(&points) > 7 * count_points(&frames);
        let initial_errors = fit_errors_mm(&initial, &examples)
            .filter(|errors| is_mostly_used && errors.median < MAX_MEDIAN_ERROR_MM)
            .ok_or_else(no_body_fits)?;

        let mut model = refine(&initial, &mut examples, settings.refinement_rounds);
        let learning_fit = LearningFit::new(Some(initial_errors), fit_errors_mm(&model, &examples));
        move_unplaced_corners_onto_mesh(&mut model, &is_placed);
        stand_on_floor(&mut model);
        Ok(Self {
            model,
            layout: layout.clone(),
            square_side,
            is_placed,
            learning_fit: Some(learning_fit),
        })
    }

    /// Reads the `actor.safetensors` of a take that was captured in the suit of `layout`.
    pub fn read(path: &Path, layout: &SuitLayout) -> Result<Self> {
        let model = read_actor(path)?;
        let wrong_suit = |cause: &str| {
            Error::at(path, cause)
                .with_help("pass the layout that it was learnt with, or leave out `--actor`")
        };
        if model.point_labels != layout.corner_names() {
            let points = model.point_labels.len();
            return Err(wrong_suit(&format!(
                "has {points} points, but the layout has {} corners",
                layout.corner_count()
            )));
        }

        let is_placed = find_placed_corners(&model);
        let corners_at_rest = keep_only(
            model.mesh.vertices.iter().copied().map(Some).collect(),
            &is_placed,
        );
        let Ok(ValidFrames { square_side, .. }) = validate_frames(layout, &[corners_at_rest])
        else {
            return Err(wrong_suit("is of a suit with another layout"));
        };
        Ok(Self {
            model,
            layout: layout.clone(),
            square_side,
            is_placed,
            learning_fit: None,
        })
    }

    /// Writes the file that [`Self::read`] and `--actor` read.
    pub fn write(&self, path: &Path) -> Result<()> {
        write_actor(path, &self.model)
    }

    /// Returns the mesh's triangles as indices of vertices, anticlockwise from outside.
    pub fn triangles(&self) -> &[[usize; 3]] {
        &self.model.mesh.triangles
    }

    /// Returns a pose for every frame, also for one without points. `rate` is in frames a second,
    /// or `None` if the frames are unrelated.
    pub fn poses(&self, frames: &[Vec<Option<Point>>], rate: Option<f64>) -> Result<Vec<Pose>> {
        let measured = self.check_frames(frames)?;
        let trusted = |window: Range<usize>| {
            Ok(measured[window]
                .iter()
                .map(|frame| frame.trusted.clone())
                .collect())
        };
        let (poses, _) = PointTracker::new(&self.model).track(frames.len(), rate, trusted)?;
        Ok(poses)
    }

    /// Returns every vertex of the mesh in each frame. A measured corner keeps its position, unless
    /// it lies far from the body.
    pub fn fill(
        &self,
        frames: &[Vec<Option<Point>>],
        poses: &[Pose],
        rate: Option<f64>,
        settings: &BodySettings,
    ) -> Result<Vec<Vec<Point>>> {
        settings.validate()?;
        let joint_count = self.model.skeleton.joints.len();
        if poses.len() != frames.len()
            || poses.iter().any(|pose| pose.rotations.len() != joint_count)
        {
            return Err(Error::new("the poses are not this actor's in these frames"));
        }

        let mut vertices = Vec::new();
        HoleFiller::new(&self.model, &settings.fill, rate).fill_take(
            poses,
            |window| self.check_frames(&frames[window]),
            |frame| {
                vertices.push(self.model.posed_vertices(&frame));
                Ok(())
            },
        )?;
        Ok(vertices)
    }

    /// Fails unless some frames of a take can be of this actor.
    pub(super) fn check_fits(&self, frames: &[Vec<Option<Point>>]) -> Result<()> {
        let ValidFrames {
            square_side,
            frames,
        } = validate_frames(&self.layout, frames)?;
        let (poses, points) = pose_frames(&self.model, &frames, &self.is_placed);
        let errors = fit_errors_mm(
            &self.model,
            &PosedFrames {
                frames: &points,
                poses,
            },
        );
        if errors.is_some_and(|errors| errors.median < MAX_MEDIAN_ERROR_MM) {
            return Ok(());
        }

        let measured_mm = 1000.0 * square_side;
        let model_mm = 1000.0 * self.square_side;
        Err(Error::new(format!(
            "the actor model does not fit these points, whose squares are {measured_mm:.0} mm wide to its {model_mm:.0}"
        ))
        .with_help("check the unit, or leave out `--actor` to learn this person"))
    }

    /// Returns the IDs of the corners that are in no triangle of the mesh.
    pub(super) fn unplaced_corners(&self) -> Vec<usize> {
        (0..self.is_placed.len())
            .filter(|&corner| !self.is_placed[corner])
            .collect()
    }

    /// Decides which of a frame's points the fit can trust.
    pub(super) fn check_points(&self, points: Vec<Option<Point>>) -> MeasuredPoints {
        let plausible = lattice::positions(&lattice::orient_corners(
            &self.layout,
            self.square_side,
            &points,
        ));
        // Scattered points make no squares, and are left to the robust loss.
        let is_scattered = 4 * plausible.iter().flatten().count() < points.iter().flatten().count();
        let trusted = if is_scattered {
            points.clone()
        } else {
            plausible
        };
        MeasuredPoints {
            trusted: keep_only(trusted, &self.is_placed),
            points,
        }
    }

    fn check_frames(&self, frames: &[Vec<Option<Point>>]) -> Result<Vec<MeasuredPoints>> {
        check_well_formed(&self.layout, frames)?;
        Ok(frames
            .par_iter()
            .map(|points| self.check_points(points.clone()))
            .collect())
    }
}

fn no_body_fits() -> Error {
    Error::new("no body fits the points")
        .with_help("include a frame in which the actor stands with arms and legs apart")
}

/// Remeshes the registered body, so that the suit's corners are its first vertices.
fn build_initial_model(
    Registration { shape, mut anchors }: Registration,
    layout: &SuitLayout,
    square_side: f64,
    settings: &BodySettings,
) -> ActorModel {
    let _span = tracing::info_span!("remesh");
    let body = ActorModel {
        skinning: settings.skinning,
        point_labels: layout.corner_names(),
        ..BodyTemplate::built_in().with_shape(&shape)
    };
    anchor_unseen_corners(
        layout,
        &SurfaceIndex::new(&body.mesh),
        square_side,
        &mut anchors,
    );
    remesh(&body, &anchors, square_side)
}

fn refine(initial: &ActorModel, examples: &mut PosedFrames, rounds: usize) -> ActorModel {
    let _span = tracing::info_span!("refine the actor");
    let mut model = refine_model(initial, examples, rounds);
    for _ in 0..CENTRING_ROUNDS.min(rounds) {
        centre_rest_shape(&mut model, examples);
    }
    model
}

/// Moves the mean displacement of the filled frames into the rest shape. Neighbouring corners are
/// seen in different frames, so the means of their measurements alone leave steps in it.
fn centre_rest_shape(model: &mut ActorModel, examples: &PosedFrames) {
    let trust_all = |points: &Vec<Option<Point>>| MeasuredPoints {
        points: points.clone(),
        trusted: points.clone(),
    };
    let measured: Vec<MeasuredPoints> = examples.frames.iter().map(trust_all).collect();
    let filled =
        HoleFiller::new(model, &FillSettings::default(), None).fill(&examples.poses, &measured);

    for (vertex, position) in model.mesh.vertices.iter_mut().enumerate() {
        *position += filled
            .iter()
            .map(|frame| frame.detail[vertex])
            .sum::<Vector3<f64>>()
            / filled.len() as f64;
    }
}

/// Puts each corner that is in no triangle on the placed one with the nearest ID. That is the best
/// guess, since layouts mostly number neighbours alike.
fn move_unplaced_corners_onto_mesh(model: &mut ActorModel, is_placed: &[bool]) {
    let (placed, unplaced): (Vec<usize>, Vec<usize>) =
        (0..is_placed.len()).partition(|&corner| is_placed[corner]);
    for corner in unplaced {
        if let Some(&host) = placed.iter().min_by_key(|host| host.abs_diff(corner)) {
            model.mesh.vertices[corner] = model.mesh.vertices[host];
            model.influences[corner] = model.influences[host];
        }
    }
}

/// Moves the rest shape so that its lowest vertex is at height 0, as the rest pose of an export
/// should be.
fn stand_on_floor(model: &mut ActorModel) {
    let lowest = model
        .mesh
        .vertices
        .iter()
        .map(|vertex| vertex.z)
        .fold(f64::MAX, f64::min);
    for vertex in &mut model.mesh.vertices {
        vertex.z -= lowest;
    }
    for joint in &mut model.skeleton.joints {
        joint.rest.z -= lowest;
    }
}

/// Returns whether each corner is in a triangle. It is not if no corner of its panel was seen while
/// learning.
fn find_placed_corners(model: &ActorModel) -> Vec<bool> {
    let triangles_by_vertex = model.mesh.vertex_triangles();
    triangles_by_vertex
        .iter()
        .take(model.point_labels.len())
        .map(|triangles| !triangles.is_empty())
        .collect()
}

/// Fits a pose to the usable corners of each frame. Returns the poses that were found, and those
/// corners.
fn pose_frames(
    model: &ActorModel,
    frames: &[OrientedFrame],
    is_usable: &[bool],
) -> (Vec<Pose>, Vec<Vec<Option<Point>>>) {
    let tracker = PointTracker::new(model);
    let pose_frame = |frame: &OrientedFrame| {
        let points = keep_only(lattice::positions(frame), is_usable);
        Some((tracker.fit_pose(&points)?, points))
    };
    frames.par_iter().filter_map(pose_frame).unzip()
}

/// Summarises the distances from the skinned model to the measured points.
fn fit_errors_mm(model: &ActorModel, examples: &PosedFrames) -> Option<Summary> {
    let mut errors = Histogram::default();
    for (pose, frame) in examples.poses.iter().zip(examples.frames) {
        let bones = model.bones(pose);
        for ((rest, influences), measured) in
            model.mesh.vertices.iter().zip(&model.influences).zip(frame)
        {
            if let Some(measured) = measured {
                errors.add(1000.0 * (bones.skin(rest, influences) - measured).norm());
            }
        }
    }
    errors.summary()
}

fn keep_only(points: Vec<Option<Point>>, is_kept: &[bool]) -> Vec<Option<Point>> {
    points
        .into_iter()
        .zip(is_kept)
        .map(|(point, &is_kept)| point.filter(|_| is_kept))
        .collect()
}

fn count_points<T>(frames: &[Vec<Option<T>>]) -> usize {
    frames.iter().flatten().flatten().count()
}
