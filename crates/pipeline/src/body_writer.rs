//! Writes the files of a take that every method makes from a moving body, and flags what was not measured.

use std::path::{Path, PathBuf};

use nalgebra::Vector3;
use serde_json::{Value, json};

use embercap_core::Result;
use embercap_core::body::{ActorModel, BodyFrame, PointSource};
use embercap_core::scene::{Point, TakeManifest, TrackHeader};
use embercap_core::statistics::{Histogram, fraction_of};
use embercap_io::actor::write_actor;
use embercap_io::body_frames::BodyFramesWriter;
use embercap_io::c3d::{C3dReader, C3dWriter};
use embercap_io::take::{self, TakeBody};
use embercap_io::{bvh, glb};

use crate::BodyQuality;
use crate::loose_points::Strays;
use crate::remarks::counted;

/// In metres.
const USUAL_HEIGHTS: std::ops::Range<f64> = 1.1..2.2;

pub struct BodyWriter<'a> {
    folder: PathBuf,
    model: &'a ActorModel,
    frames: BodyFramesWriter,
    joints: C3dWriter,
    /// Millimetres from the skinned model to the measured points.
    errors: Histogram,
    /// For each point, the frames in which it was measured on the body, and off it.
    counts: Vec<[usize; 2]>,
    strays: Strays,
    /// The sum of the hips' up directions.
    upright: Vector3<f64>,
    /// Of a scanned actor: for each joint, whether it is out of view.
    unseen_joints: Option<Vec<bool>>,
}

impl<'a> BodyWriter<'a> {
    /// The folder has the take's measured points, which are those of the model. So many `vertices` have detail.
    pub fn create(folder: &Path, model: &'a ActorModel, vertices: usize) -> Result<Self> {
        let points = C3dReader::open(&folder.join(take::POINTS))?.header;
        let joints = TrackHeader { labels: model.skeleton.joint_names(), ..points };
        Ok(Self {
            folder: folder.to_owned(),
            frames: BodyFramesWriter::create(&folder.join(take::BODY_FRAMES), model, vertices)?,
            strays: Strays::default(),
            joints: C3dWriter::create(&folder.join(take::JOINTS), joints)?,
            errors: Histogram::default(),
            counts: vec![[0; 2]; model.point_labels.len()],
            upright: Vector3::zeros(),
            unseen_joints: None,
            model,
        })
    }

    /// The `unseen_joints` get no places. No scanner sees the soles or the crown, so such points are not flagged.
    pub fn of_scans(self, unseen_joints: Vec<bool>) -> Self {
        Self { unseen_joints: Some(unseen_joints), ..self }
    }

    pub fn push(&mut self, frame: &BodyFrame, measured: &[Option<Point>]) -> Result<()> {
        let (model, bones) = (self.model, self.model.bones(&frame.pose));
        for (point, (&source, place)) in frame.sources.iter().zip(measured).enumerate() {
            let Some(place) = place else { continue };
            self.counts[point][usize::from(source == PointSource::Outlier)] += 1;
            if source == PointSource::Outlier {
                self.strays.add(point, place, &bones);
            }
        }
        model.skinning_errors(frame).for_each(|(_, metres)| self.errors.add(1000.0 * metres));
        self.upright += frame.pose.rotations[0] * Vector3::z();
        let place = |(joint, place)| Some(place).filter(|_| !self.unseen_joints.as_ref().is_some_and(|all| all[joint]));
        self.joints.push_with_measured(&Vec::from_iter(bones.joints.into_iter().enumerate().map(place)), |_| false)?;
        self.frames.push(frame)
    }

    /// For one of the take's `empty_frames`. It has no joints, but `body.bin` needs a body that is `held` there.
    pub fn push_nobody(&mut self, held: BodyFrame) -> Result<()> {
        self.joints.push(&vec![None; self.model.skeleton.joints.len()])?;
        self.frames.push(&BodyFrame { sources: vec![PointSource::Filled; self.model.point_labels.len()], ..held })
    }

    // OBSOLETE: use `finish_with_quality`.
    pub fn finish(
        self,
        unposed: &[usize],
        unplaced: &[usize],
        poor_fit: f64,
        take: &mut TakeManifest,
    ) -> Result<Value> {
        Ok(json!(self.finish_with_quality(unposed, unplaced, poor_fit, take)?))
    }

    /// The body's figures. `unposed` frames had too few points, and `unplaced` points are not on the mesh.
    /// Beyond `poor_fit` millimetres of mean error, the model is hardly this actor's.
    pub fn finish_with_quality(
        self,
        unposed: &[usize],
        unplaced: &[usize],
        poor_fit: f64,
        take: &mut TakeManifest,
    ) -> Result<BodyQuality> {
        write_actor(&self.folder.join(take::ACTOR), self.model)?;
        self.joints.finish()?;
        self.frames.finish()?;
        let mut body = TakeBody::open(&self.folder, take)?;
        let tether = |point: usize| self.strays.tether(point, take.frames).filter(|_| self.counts[point][0] == 0);
        write_filled_points(&self.folder, &mut body, &Vec::from_iter((0..self.counts.len()).map(tether)))?;
        bvh::write(&self.folder.join(take::MOTION), &body.motion()?)?;
        let glb_error = glb::write(&self.folder.join(take::GLB), &mut body)?;

        let names = |is_wanted: &dyn Fn(usize) -> bool| -> Vec<&String> {
            (0..self.counts.len())
                .filter(|&point| is_wanted(point))
                .map(|point| &self.model.point_labels[point])
                .collect()
        };
        let never_seen = names(&|point| self.counts[point] == [0, 0] && self.unseen_joints.is_none());
        let strays = names(&|point| self.counts[point][1] > 0 && !unplaced.contains(&point));
        let unplaced = names(&|point| unplaced.contains(&point));
        let (errors, stray_count) = (self.errors.summary(), self.counts.iter().map(|count| count[1]).sum::<usize>());
        let places = (take.frames - body.empty_frames.len()) * self.counts.len();
        let flagged = [
            counted(unposed, "frame(s) have too few points on the body for a pose, and are filled in whole"),
            counted(&never_seen, "point(s) are never seen, and are filled in throughout"),
            counted(&unplaced, "point(s) have no place on the actor model, which saw nothing next to them"),
            counted(&strays, "point(s) stray from the body at times; the point files keep them, the mesh does not"),
        ];
        take.warnings.extend(flagged.into_iter().flatten());
        take.warnings.extend(doubts(
            self.model,
            errors.map(|errors| errors.mean).filter(|error| *error > poor_fit),
            self.upright / (take.frames - body.empty_frames.len()) as f64,
        ));
        let owned = |labels: Vec<&String>| labels.into_iter().cloned().collect();
        Ok(BodyQuality {
            vertices: self.model.mesh.vertices.len(),
            triangles: self.model.mesh.triangles.len(),
            fit_mm: errors,
            filled_fraction: fraction_of(places - self.errors.count() - stray_count, places),
            glb_error_mm: glb_error,
            filled_frames: unposed.to_vec(),
            never_seen: owned(never_seen),
            unplaced: owned(unplaced),
            outliers: owned(strays),
            learning_fit_mm: None,
        })
    }
}

/// What suggests a wrong actor, unit or axis, given a poor mean error and the hips' mean up direction.
fn doubts(model: &ActorModel, error: Option<f64>, upright: Vector3<f64>) -> impl Iterator<Item = String> {
    // A template from the waist up has legs in its skeleton alone.
    let soles = model.skeleton.joints.iter().map(|joint| joint.rest.z).fold(f64::MAX, f64::min);
    let height = model.mesh.vertices.iter().map(|own| own.z - soles).fold(model.height(), f64::max);
    let doubts = [
        error.map(|mm| format!("the model misses the points by {mm:.0} mm on average; check that it is this actor's")),
        (!USUAL_HEIGHTS.contains(&height))
            .then(|| format!("the actor is {height:.2} m tall; check the unit, or the scale of the calibration")),
        (upright.y.abs().max(-upright.z) > 0.9)
            .then(|| "the actor lies along Y or is upside down throughout; check the input's up axis (`--up`)".into()),
    ];
    doubts.into_iter().flatten()
}

/// A gap gets its vertex of the mesh, or the place of its point's tether on a bone.
fn write_filled_points(folder: &Path, body: &mut TakeBody, tethers: &[Option<(usize, Point)>]) -> Result<()> {
    let points = C3dReader::open(&folder.join(take::POINTS))?;
    let mut writer = C3dWriter::create(&folder.join(take::FILLED_POINTS), points.header.clone())?;
    for (index, measured) in points.enumerate() {
        let (measured, frame) = (measured?, body.frames.read(index)?);
        let (bones, vertices) = (body.model.bones(&frame.pose), body.model.posed_vertices(&frame));
        let place = |point: usize| {
            let filled = tethers[point].map_or(vertices[point], |(bone, rest)| bones.transform_point(bone, &rest));
            measured[point].or(body.empty_frames.binary_search(&index).is_err().then_some(filled))
        };
        writer
            .push_with_measured(&Vec::from_iter((0..measured.len()).map(place)), |point| measured[point].is_some())?;
    }
    writer.finish()
}
