//! One dressed person who moves their body, their fingers and their face.

use std::collections::HashSet;
use std::f64::consts::{PI, TAU};
use std::path::Path;

use nalgebra::{Matrix3, Vector3};

use super::outfit::outfit;
use crate::base::Result;
use crate::base::random::Random;
use crate::body::{Body, Bones, Range, Skinning};
use crate::formats::c3d::write_frames;
use crate::formats::take;
use crate::scene::keypoints::{BODY, COUNT, labels};
use crate::scene::{Garment, Mesh, Point, Pose, Rotation, Take, Tracks};
use crate::synth::fabric::{Fabric, Layers};
use crate::synth::flesh::{Flesh, random_shape};
use crate::synth::performance::Performance;
use crate::synth::script::Script;
use crate::synth::truth::finish_truth;

/// Metres between people as they pass each other, and from the middle to where they start.
const PASSING: f64 = 0.55;
const APPROACH: f64 = 1.1;
/// Those that come and go: brows, blinks, the jaw, a pout and a smile.
const EXPRESSIONS: [&[usize]; 5] = [&[2, 3, 4], &[8, 9], &[24], &[37], &[43, 44]];

pub struct Player {
    pub flesh: Flesh,
    performance: Performance,
    /// Where they are at the start and how they go in a second, and their heading.
    path: (Vector3<f64>, Vector3<f64>, Rotation),
    ranges: Vec<Range>,
    /// Hertz and phase, for each finger and for each of the [`EXPRESSIONS`].
    rhythms: Vec<[f64; 2]>,
    rest: Vec<Point>,
    bare: (Mesh, Vec<usize>, Fabric),
    garments: Vec<(Garment, Vec<Point>, Fabric)>,
    /// Where a detector sees each keypoint of this person, from its true place.
    biases: Vec<Vector3<f64>>,
}

/// A player at one instant.
pub struct Moment {
    pub pose: Pose,
    pub keypoints: Vec<Point>,
    /// The same with the detector's biases.
    pub perceived: Vec<Point>,
}

impl Player {
    /// The one with this `index` among so many `people`. Several walk past each other.
    pub fn new(script: &Script, [index, people]: [usize; 2], wardrobe: &[Garment]) -> Result<Self> {
        let (random, body) = (&mut Random::new("player", &[script.seed, index as u64]), Body::built_in());
        let figure = body.figure(&random_shape(random), &[]);
        let (flesh, seconds) = (Flesh::random(&figure, random), script.frames as f64 / script.rate);
        let motion = script.motion.as_deref().or((people > 1).then_some("walk".as_ref()));
        let performance = Performance::new(motion, &flesh.skeleton, seconds, script.seed + 1000 * index as u64)?
            .pronated(&flesh.skeleton);
        let heading = Rotation::new(Vector3::z() * PI * (index % 2) as f64);
        let onward = heading * -Vector3::y() * if people > 1 { APPROACH.min(0.7 * seconds) } else { 0.0 };
        let lane = Vector3::x() * PASSING * (index as f64 - 0.5 * (people - 1) as f64);
        let (rest, garments) = (figure.rest_vertices().to_vec(), outfit(wardrobe, random));
        let hidden: HashSet<usize> = garments.iter().flat_map(|own| own.0.hidden.iter().copied()).collect();
        let shown = body.skin.iter().chain(&body.eyes).filter(|own| !own.iter().all(|vertex| hidden.contains(vertex)));
        let (bare, numbers) = Mesh { vertices: rest.clone(), triangles: shown.copied().collect() }.compacted();
        let at_rest = |(garment, fabric): (Garment, Fabric)| {
            let places = garment.worn(&rest, &rest, |_| Matrix3::identity()).vertices;
            (garment, places, fabric)
        };
        Ok(Self {
            path: (lane - onward, onward * 2.0 / seconds, heading),
            ranges: Range::of_joints(&flesh.skeleton),
            rhythms: (0..10 + EXPRESSIONS.len())
                .map(|_| [random.uniform(0.3..0.9), random.angle()].map(f64::from))
                .collect(),
            biases: (0..COUNT).map(|own| random.normal_vector(if own < BODY { 0.006 } else { 0.0015 })).collect(),
            bare: (bare, numbers, Fabric::skin(random)),
            garments: garments.into_iter().map(at_rest).collect(),
            flesh,
            performance,
            rest,
        })
    }

    fn wave(&self, rhythm: usize, seconds: f64) -> f64 {
        (TAU * self.rhythms[rhythm][0] * seconds + self.rhythms[rhythm][1]).sin()
    }

    pub fn pose(&self, seconds: f64) -> Pose {
        let (mut pose, (start, velocity, heading), skeleton) =
            (self.performance.pose(seconds), self.path, &self.flesh.skeleton);
        (pose.root, pose.rotations[0]) =
            (heading * pose.root + start + velocity * seconds, heading * pose.rotations[0]);
        for (order, joint) in
            (0..skeleton.joints.len()).filter(|&joint| skeleton.hand_above(joint).is_some()).enumerate()
        {
            let Range { usual, .. } = &self.ranges[joint];
            let [curl, spread] = [order / 3, (order / 3 + 1) % 10].map(|finger| self.wave(finger, seconds));
            pose.rotations[joint] =
                self.ranges[joint].rotation(Vector3::new(usual.x * (0.7 + curl), 0.6 * usual.y * spread, 0.0));
        }
        pose
    }

    /// Near the rest pose, as they stand to be scanned.
    pub fn stance(&self, random: &mut Random) -> Pose {
        let skeleton = &self.flesh.skeleton;
        let mut pose = skeleton.rest_pose();
        for (joint, own) in
            skeleton.joints.iter().enumerate().skip(1).filter(|own| skeleton.hand_above(own.0).is_none())
        {
            let play = if own.name.ends_with("Arm") { 0.18 } else { 0.03 };
            pose.rotations[joint] = Rotation::new(random.normal_vector(play));
        }
        pose
    }

    /// Also adds the person to some `layers`.
    pub fn at(&self, seconds: f64, layers: &mut Layers) -> Moment {
        self.moved(|seconds| self.pose(seconds), seconds, layers)
    }

    /// Writes the true take of some `moments`, with these `keypoints` as its points.
    pub fn write_truth(&self, truth: &Path, moments: &[&Moment], keypoints: &[usize], account: &Take) -> Result<()> {
        let (skeleton, &Take { rate, frames, .. }) = (&self.flesh.skeleton, account);
        let points = Vec::from_iter(
            moments.iter().map(|own| keypoints.iter().map(|&keypoint| Some(own.keypoints[keypoint])).collect()),
        );
        write_frames(&truth.join(take::POINTS), Tracks::new(labels(keypoints), rate, frames), &points)?;
        finish_truth(truth, skeleton, moments.iter().map(|own| own.pose.clone()).collect(), account)
    }

    /// As [`Self::at`], in another motion than their own.
    pub fn moved(&self, pose_at: impl Fn(f64) -> Pose, seconds: f64, layers: &mut Layers) -> Moment {
        let (body, pose, posed) = (Body::built_in(), pose_at(seconds), self.flesh.posed(&pose_at, seconds));
        let (bones, mut points) =
            (Bones::new(&self.flesh.skeleton, &pose, Skinning::Linear), [posed.vertices, posed.keypoints].concat());
        let turn = |point: usize| bones.blend(&body.influences[point]).0;
        for (rhythm, expressions) in (10..).zip(EXPRESSIONS) {
            let amount = 0.7 * self.wave(rhythm, seconds).max(0.0).powi(2);
            expressions
                .iter()
                .flat_map(|&own| body.expression(own))
                .for_each(|(point, step)| points[point] += turn(point) * step * amount);
        }
        let (bare, numbers, skin) = &self.bare;
        layers.add(
            &Mesh { vertices: numbers.iter().map(|&own| points[own]).collect(), triangles: bare.triangles.clone() },
            &bare.vertices,
            *skin,
        );
        self.garments
            .iter()
            .for_each(|(garment, rest, fabric)| layers.add(&garment.worn(&self.rest, &points, turn), rest, *fabric));
        points.extend(&bones.joints);
        points.extend((0..bones.joints.len()).map(|bone| bones.joints[bone] + bones.axes[bone] * body.bone(bone)));
        let keypoint = |keypoint: usize| {
            let own = body.landmark(keypoint);
            let place = Point::from(
                own.points.iter().map(|&(point, share)| points[point].coords * share).sum::<Vector3<f64>>(),
            );
            (place, place + bones.blend(&own.influences).0 * self.biases[keypoint])
        };
        let (keypoints, perceived) = (0..COUNT).map(keypoint).unzip();
        Moment { pose, keypoints, perceived }
    }
}
