//! Calibrates the body to one actor: shape, limb lengths, joint centres, and where each marker sits.

use nalgebra::Vector3;

use super::{Marked, Poser};
use crate::base::statistics::median;
use crate::body::{ActorModel, MarkerSet, Moves, STRETCHES, Site, Skinning, Template, joint_sites, shaped, stretches};
use crate::scene::cloud::bounds;
use crate::scene::{POSE_JOINTS, Point, Pose, Skeleton};
use crate::solve::fitter::{Fit, Subject};
use crate::solve::remesh::remesh;

/// Metres by which a joint lies off its place under the skin, along each axis.
const JOINT_PLAY: f64 = 0.008;
/// Metres along each axis by which a body that is not yet fitted misses a marker, and the least for a fitted one.
const DEVIATIONS: [f64; 2] = [0.03, 0.006];

/// One actor in one placement of markers.
#[derive(Clone)]
pub struct Wearer {
    pub skeleton: Skeleton,
    pub sites: Vec<Site>,
    /// For each site, the metres by which it is usually missed along each axis.
    pub deviations: Vec<f64>,
    /// The tailor's components; empty for an actor that was read.
    amounts: Vec<f64>,
}

impl Wearer {
    /// Standard deviations from its usual place within which an operator puts a marker.
    pub const MOST_SLIP: f64 = 6.0;

    pub fn of_actor(model: &ActorModel) -> Self {
        let sites = model.point_sites();
        Self {
            skeleton: model.skeleton.clone(),
            deviations: vec![DEVIATIONS[0]; sites.len()],
            sites,
            amounts: Vec::new(),
        }
    }

    /// In metres, going by the skeleton.
    pub fn height(&self) -> f64 {
        let (mean, span) = (&Template::built_in().mean, |skeleton: &Skeleton| {
            bounds(skeleton.joints.iter().map(|joint| &joint.rest)).map_or(0.0, |[low, high]| high.z - low.z)
        });
        mean.height() * span(&self.skeleton) / span(&mean.skeleton)
    }

    /// The markers that a fit has moved further from their usual places than any operator would.
    pub fn misplaced(&self) -> Vec<usize> {
        let own = self.amounts.get(self.amounts.len().wrapping_sub(3 * self.sites.len())..).unwrap_or_default();
        let slips = own.chunks(3).map(|own| Tailor::UNIT * Vector3::from_row_slice(own).norm());
        slips.enumerate().filter(|(_, slip)| *slip > Self::MOST_SLIP).map(|own| own.0).collect()
    }

    /// Sets the deviations from how some poses miss their markers.
    fn gauge(&mut self, poses: &[Pose], frames: &[Marked]) {
        // The median length of a unit normal vector is 1.54, and a fit takes up a part of each miss.
        const PER_MEDIAN: f64 = 1.3 / 1.54;
        let (poser, mut misses) = (Poser::new(self), vec![Vec::new(); self.sites.len()]);
        for (pose, frame) in poses.iter().zip(frames) {
            for ((place, measured), misses) in poser.places(pose).iter().zip(frame).zip(&mut misses) {
                misses.extend(measured.map(|measured| PER_MEDIAN * (measured - place).norm()));
            }
        }
        let all = median(misses.concat()).unwrap_or(DEVIATIONS[0]);
        let deviation = |own: Vec<f64>| {
            let own = if own.len() < 3 { 3.0 * all } else { median(own).unwrap_or(all).min(3.0 * all) };
            (own.hypot(all) / 2f64.sqrt()).clamp(DEVIATIONS[1], DEVIATIONS[0])
        };
        self.deviations = misses.into_iter().map(deviation).collect();
    }
}

/// Its components are the body's shapes, its stretches, three for each joint and three for each marker.
pub struct Tailor {
    sites: Vec<Site>,
    joint_moves: Vec<Moves>,
    markers: usize,
    /// Of an actor that is not to be changed.
    given: Option<Wearer>,
}

impl Tailor {
    pub const KEY_FRAMES: usize = 32;
    /// Standard deviations in a unit of a component, which the fitter holds by a unit normal prior. Skin slides
    /// alike in alike poses, so this makes the key frames count for a quarter of their number.
    const UNIT: f64 = 0.5;

    /// If frames come `with_joints`, these hold the skeleton, and it keeps its place under the skin.
    pub fn new(set: &MarkerSet, with_joints: bool) -> Self {
        let (joints, spots) = (joint_sites(), set.spots());
        let (shared, joint_play) = (joints[0].moves.len(), if with_joints { 0.0 } else { JOINT_PLAY });
        let with_own = |mut site: Site, slot: usize, own: [Vector3<f64>; 3]| {
            site.moves.resize(shared + 3 * (joints.len() + spots.len()), Vector3::zeros());
            site.moves[shared + 3 * slot..][..3].copy_from_slice(&own);
            site.moves.iter_mut().for_each(|step| *step *= Self::UNIT);
            site
        };
        let joint =
            |index: usize| with_own(joints[index].clone(), index, [0, 1, 2].map(|axis| Vector3::ith(axis, joint_play)));
        let marker = |index: usize| {
            let (spot, play) = (&spots[index], set.markers[index].play);
            let along = spot.normal.cross(&Vector3::ith(spot.normal.iamin(), 1.0)).normalize();
            // Skin curves, so a marker that slips along it also sinks.
            let lift = spot.lift_play().hypot(0.3 * play);
            with_own(
                spot.site(),
                joints.len() + index,
                [along * play, spot.normal.cross(&along) * play, spot.normal * lift],
            )
        };
        let posed_joints =
            POSE_JOINTS.iter().filter(|_| with_joints).filter_map(|name| Template::built_in().mean.skeleton.find(name));
        Self {
            sites: (0..spots.len()).map(marker).chain(posed_joints.map(joint)).collect(),
            joint_moves: (0..joints.len()).map(|index| joint(index).moves).collect(),
            markers: spots.len(),
            given: None,
        }
    }

    /// It changes nothing but the deviations.
    pub fn of_actor(model: &ActorModel) -> Self {
        Self { sites: Vec::new(), joint_moves: Vec::new(), markers: 0, given: Some(Wearer::of_actor(model)) }
    }

    fn subject(&self) -> Subject<'_> {
        Poser::supple(Subject::new(&Template::built_in().mean.skeleton, Skinning::Linear, &self.joint_moves))
    }

    fn wearer(&self, amounts: Vec<f64>) -> Wearer {
        let settled = |site: &Site| Site {
            rest: shaped(&site.rest, &site.moves, &amounts),
            influences: site.influences,
            moves: Vec::new(),
        };
        let (sites, deviations) = (self.sites.iter().map(settled).collect(), vec![DEVIATIONS[0]; self.sites.len()]);
        Wearer { skeleton: self.subject().skeleton_with(&amounts), sites, deviations, amounts }
    }

    /// Before any fit: someone who is `size` times as tall as the mean.
    pub fn first_guess(&self, size: f64) -> Wearer {
        // The first shape is height: the mean height, in its standard deviations.
        const HEIGHT: f64 = 16.8;
        self.given.clone().unwrap_or_else(|| {
            let others = std::iter::repeat_n(0.0, self.joint_moves[0].len() - 1);
            self.wearer([(size - 1.0) * HEIGHT / Self::UNIT].into_iter().chain(others).collect())
        })
    }

    /// Improves a wearer, and the poses of some frames with it.
    pub fn fit(&self, start: &Wearer, poses: Vec<Pose>, frames: &[Marked]) -> (Wearer, Vec<Pose>) {
        let (mut wearer, poses) = if self.given.is_some() || poses.is_empty() {
            (start.clone(), poses)
        } else {
            let weight = Self::KEY_FRAMES as f64 / frames.len() as f64;
            let terms =
                frames.iter().map(|frame| Poser::terms(&self.sites, &start.deviations, frame, [1.0, weight], None));
            let Fit { poses, shape } =
                self.subject().fit(Fit { poses, shape: start.amounts.clone() }, terms.collect(), 8).0;
            (self.wearer(shape), poses)
        };
        wearer.gauge(&poses, frames);
        (wearer, poses)
    }

    /// For each marker, its place on the mean body as this wearer has it.
    pub fn placement(&self, wearer: &Wearer) -> Vec<Point> {
        let first = wearer.amounts.len() - 3 * self.markers;
        let marker = |(index, site): (usize, &Site)| {
            let own = &wearer.amounts[first + 3 * index..][..3];
            shaped(&site.rest, &site.moves[first + 3 * index..], own)
        };
        self.sites.iter().take(self.markers).enumerate().map(marker).collect()
    }

    /// The markers, as loose vertices, then the skin.
    pub fn model(wearer: &Wearer, labels: Vec<String>) -> ActorModel {
        // Metres. No longer side is made as the skin is thinned.
        const SPACING: f64 = 0.05;
        let (template, amounts) =
            (Template::built_in(), Vec::from_iter(wearer.amounts.iter().map(|amount| amount * Self::UNIT)));
        let (mut skin, lengths) = (template.with_shape(&amounts), &amounts[template.shape_count()..][..STRETCHES]);
        for ((place, mean), influences) in
            skin.mesh.vertices.iter_mut().zip(&template.mean.mesh.vertices).zip(&skin.influences)
        {
            *place = shaped(place, &stretches(mean, influences), lengths);
        }
        let mut model = remesh(&skin, &vec![None; labels.len()], SPACING);
        for (index, site) in wearer.sites.iter().take(labels.len()).enumerate() {
            (model.mesh.vertices[index], model.influences[index]) = (site.rest, site.influences);
        }
        ActorModel { skeleton: wearer.skeleton.clone(), points: labels, ..model }
    }
}
