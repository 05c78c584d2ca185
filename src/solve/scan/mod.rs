//! Finds the body in a cloud of oriented points without labels, from many starts, and binds a dressed surface to it.

mod binding;
mod limbs;
mod standing;

use std::collections::BTreeMap;
use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

pub use self::binding::Binding;
pub use self::limbs::search as search_limbs;
use super::fitter::{Fit, JointLimits, Planes, PosePrior, Spread, Subject, Terms};
use super::least_squares::Loss;
use super::nearest::Nearest;
use crate::body::{Bones, Site, Template, shaped};
use crate::scene::{Oriented, Point, Pose, Rotation, Skeleton};

/// Metres between samples of the skin.
const SAMPLE_SPACING: f64 = 0.03;
/// A cloud is thinned to about this many points.
const POINTS_USED: usize = 450;
const HEADINGS: usize = 8;
/// The starts that are followed to the end.
const FINALISTS: usize = 6;

/// A run of iterated closest points: the usual distance in metres, the rounds, and the components of shape.
type Stage = (f64, usize, usize);
/// Limbs are searched for afresh before each stage but the first.
const HEATS: [Stage; 2] = [(0.08, 4, 1), (0.04, 5, 2)];
const FINALS: [Stage; 2] = [(0.025, 6, 6), (0.015, 8, 10)];

/// Whether a site is of the head, the neck or a hand.
pub(super) fn is_bare(skeleton: &Skeleton, site: &Site) -> bool {
    ["Neck", "Head", "Hand"].iter().any(|part| skeleton.joints[site.influences[0].0].name.ends_with(part))
}

/// The skin, thinned to samples.
pub struct Mannequin<'a> {
    pub subject: &'a Subject<'a>,
    pub sites: Vec<Site>,
    normals: Vec<Vector3<f64>>,
    /// The samples that are not bare. A head that is free to match would take a raised arm.
    clothed: Vec<usize>,
}

impl<'a> Mannequin<'a> {
    pub fn new(template: &Template, subject: &'a Subject) -> Self {
        let (mesh, mut cells) = (&template.mean.mesh, BTreeMap::new());
        let normals = mesh.vertex_normals();
        for (vertex, (place, normal)) in
            mesh.vertices.iter().zip(&normals).enumerate().filter(|own| own.1.1.amax() > 0.0)
        {
            let cell: [i32; 3] = place.map(|metres| (metres / SAMPLE_SPACING).floor() as i32).into();
            cells.entry((cell, normal.iamax(), normal[normal.iamax()] > 0.0)).or_insert(vertex);
        }
        let (sites, normals): (Vec<Site>, _) =
            cells.into_values().map(|vertex| (template.vertex(vertex), normals[vertex])).unzip();
        let clothed = (0..sites.len()).filter(|&sample| !is_bare(subject.skeleton, &sites[sample])).collect();
        Self { clothed, subject, sites, normals }
    }

    pub fn bones(&self, pose: &Pose, shape: &[f64]) -> Bones {
        Bones::new(&self.subject.skeleton_with(shape), pose, self.subject.skinning)
    }

    /// The samples in a pose.
    pub fn posed(&self, pose: &Pose, shape: &[f64]) -> Vec<Oriented> {
        let bones = self.bones(pose, shape);
        let sample = |(site, normal): (&Site, &Vector3<f64>)| {
            let (matrix, shift) = bones.blend(&site.influences);
            let normal = (matrix * normal).try_normalize(0.0).unwrap_or_default();
            Oriented { place: matrix * shaped(&site.rest, &site.moves, shape) + shift, normal }
        };
        self.sites.iter().zip(&self.normals).map(sample).collect()
    }

    /// Searches the clothed samples that are `wanted`.
    fn nearest(&self, fit: &Fit, wanted: impl Fn(&Site) -> bool) -> Nearest {
        let samples = self.posed(&fit.poses[0], &fit.shape);
        Nearest::new(
            self.clothed.iter().filter(|&&sample| wanted(&self.sites[sample])).map(|&sample| (sample, samples[sample])),
        )
    }

    /// Fits of one pose to a cloud that is not empty, with their costs, the best first.
    pub fn find_in(&self, cloud: &[Oriented]) -> Vec<(Fit, f64)> {
        let cloud: Vec<Oriented> = cloud.iter().step_by(cloud.len().div_ceil(POINTS_USED)).copied().collect();
        let run = |starts: Vec<(Fit, f64)>, stages: [Stage; 2]| {
            let follow = |start: (Fit, f64)| {
                stages.iter().fold(start, |(mut fit, _), &stage| {
                    if stage != HEATS[0] {
                        limbs::search(self, &mut fit, &cloud);
                    }
                    self.settle(fit, &cloud, stage)
                })
            };
            let mut fits: Vec<(Fit, f64)> = starts.into_par_iter().map(follow).collect();
            fits.sort_by(|a, b| a.1.total_cmp(&b.1));
            fits.truncate(FINALISTS);
            fits
        };
        let starts = self.starts(&cloud).into_iter().map(|pose| (Fit::of(pose), 0.0));
        run(run(starts.collect(), HEATS), FINALS)
    }

    /// Every heading, upright and along the cloud's long axis.
    fn starts(&self, cloud: &[Oriented]) -> Vec<Pose> {
        let centre =
            Point::from(cloud.iter().map(|point| point.place.coords).sum::<Vector3<f64>>() / cloud.len() as f64);
        let scatter: Matrix3<f64> =
            cloud.iter().map(|point| point.place - centre).map(|arm| arm * arm.transpose()).sum();
        let eigen = (scatter / cloud.len() as f64).symmetric_eigen();
        let (axis, variance) = eigen.eigenvalues.argmax();
        let long = eigen.eigenvectors.column(axis).into_owned();
        let mut ups = vec![Vector3::z(), long, -long];
        ups.retain(|up| *up == Vector3::z() || up.z < 0.97);
        // Metres from the middle of the cloud up to the hips. A short cloud may be a shirt or trousers.
        let rises: &[f64] = if variance.sqrt() > 0.34 { &[0.03] } else { &[0.03, -0.25, 0.3] };
        let mut starts = Vec::new();
        for (up, rise) in ups.iter().flat_map(|up| rises.iter().map(move |rise| (up, *rise))) {
            let tilt =
                Rotation::rotation_between(&Vector3::z(), up).unwrap_or_else(|| Rotation::new(Vector3::x() * PI));
            starts.extend((0..HEADINGS).map(|heading| {
                let mut pose = Pose { root: centre + up * rise, ..self.subject.skeleton.rest_pose() };
                pose.rotations[0] = tilt * Rotation::new(Vector3::z() * TAU * heading as f64 / HEADINGS as f64);
                pose
            }));
        }
        starts
    }

    fn settle(&self, mut fit: Fit, cloud: &[Oriented], (deviation, rounds, components): Stage) -> (Fit, f64) {
        fit.shape.resize(components, 0.0);
        (0..rounds).fold((fit, 0.0), |(fit, _), _| {
            let nearest = self.nearest(&fit, |_| true);
            let pairs = cloud.iter().map(|point| (&self.sites[nearest.to(point).0], (point.place, point.normal)));
            let spread = Spread { deviation, loss: Loss::Cauchy, weight: POINTS_USED as f64 / cloud.len() as f64 };
            let terms: Terms = vec![
                Box::new(Planes { pairs: pairs.collect(), friction: 0.35, spread }),
                Box::new(PosePrior { towards: None }),
                Box::new(JointLimits),
            ];
            self.subject.fit(fit, vec![terms], 2)
        })
    }
}
