//! What a living body does and a fitted model cannot: breathing, muscles, flesh that lags and sags,
//! and skin that winds along the limbs. It keeps a score from showing only that code can invert itself.

use std::f64::consts::TAU;

use nalgebra::Vector3;

use crate::base::random::Random;
use crate::body::{Body, Bones, Figure, Influences, Posed, Range, Skinning, strongest};
use crate::scene::{Mesh, Point, Pose, Rotation, Skeleton};

/// Metres by which a physique leaves the body's shape space, along each axis in the root mean square.
const PHYSIQUE: f64 = 0.006;
/// The same for a joint.
const JOINT_PLAY: f32 = 0.006;
/// Metres that the chest rises.
const BREATH: f64 = 0.007;
/// A limb's bone, the joint whose bend swells it, and the metres that it swells for each radian.
const MUSCLES: [(&str, &str, f64); 3] = [("Arm", "ForeArm", -0.005), ("UpLeg", "Leg", 0.005), ("Leg", "Foot", 0.007)];
/// A bone, the next, and the share of its twist that the skin at its root does not follow.
const WINDINGS: [(&str, &str, f64); 3] = [("Arm", "ForeArm", 0.6), ("ForeArm", "Hand", 0.8), ("UpLeg", "Leg", 0.5)];
/// How freely the flesh on a bone swings, where 1 is 10 mm for each g.
const SOFTNESS: [(&str, f64); 7] =
    [("Hips", 0.8), ("Spine", 0.9), ("Spine1", 0.6), ("Spine2", 0.5), ("Arm", 0.5), ("UpLeg", 0.8), ("Leg", 0.35)];
/// Of the flesh, in hertz and as a share of critical damping.
const RESONANCE: [f64; 2] = [5.0, 0.22];
/// Metres that flesh can swing.
const WIDEST_SWING: f64 = 0.02;
const GRAVITY: f64 = 9.81;

/// A smooth random function of place, of unit variance, with waves of 25 to 70 cm.
struct Waves([(Vector3<f64>, f64); 6]);

impl Waves {
    fn random(random: &mut Random) -> Self {
        Self(std::array::from_fn(|_| {
            let direction = random.normal_vector(1.0).normalize();
            (direction * TAU / f64::from(random.uniform(0.25..0.7)), random.angle().into())
        }))
    }

    fn at(&self, place: &Point) -> f64 {
        self.0.iter().map(|(wave, phase)| (wave.dot(&place.coords) + phase).sin()).sum::<f64>() / 3f64.sqrt()
    }
}

struct Vertex {
    rest: Point,
    normal: Vector3<f64>,
    influences: Influences,
    breath: f64,
    /// How the flesh is spread, about one.
    plumpness: f64,
}

/// The upper or lower bone of a limb.
#[derive(Clone, Default)]
struct Segment {
    /// To the next joint.
    axis: Vector3<f64>,
    winding: f64,
    muscle: Option<(usize, f64)>,
    softness: f64,
}

pub struct Flesh {
    pub skeleton: Skeleton,
    ranges: Vec<Range>,
    segments: Vec<Segment>,
    /// The body's vertices, then its keypoints.
    vertices: Vec<Vertex>,
    keypoints: usize,
    /// The share of dual quaternions in the skinning; the rest is linear.
    roundness: f64,
    /// Breaths a second, and the phase at the start.
    breathing: [f64; 2],
}

/// The shape of someone who is filmed, without the extremes.
pub fn random_shape(random: &mut Random) -> Vec<f64> {
    (0..Body::built_in().shape_count()).map(|_| random.normal(0.9).clamp(-2.0, 2.0).into()).collect()
}

fn segments(skeleton: &Skeleton) -> Vec<Segment> {
    let mut segments = vec![Segment::default(); skeleton.joints.len()];
    for side in ["", "Left", "Right"] {
        let find = |part: &str| skeleton.find(&format!("{side}{part}"));
        for (part, softness) in SOFTNESS {
            find(part).into_iter().for_each(|bone| segments[bone].softness = softness);
        }
        let muscles = MUSCLES.map(|(part, next, swell)| (part, next, Some(swell), 0.0));
        for (part, next, swell, winding) in
            muscles.into_iter().chain(WINDINGS.map(|(part, next, share)| (part, next, None, share)))
        {
            let (Some(bone), Some(next)) = (find(part), find(next)) else { continue };
            let own = &mut segments[bone];
            own.axis = skeleton.joints[next].rest - skeleton.joints[bone].rest;
            (own.muscle, own.winding) = (own.muscle.or(swell.map(|swell| (next, swell))), own.winding + winding);
        }
    }
    segments
}

impl Flesh {
    pub fn random(figure: &Figure, random: &mut Random) -> Self {
        let (body, mut skeleton) = (figure.body, figure.skeleton.clone());
        let Posed { vertices, keypoints } = figure.posed(&skeleton.rest_pose());
        let mesh =
            Mesh { vertices: [vertices, keypoints].concat(), triangles: [&body.skin[..], &body.tights].concat() };
        let [x, y, z, plumpness] = [(); 4].map(|()| Waves::random(random));
        let grips: Vec<Waves> = skeleton.joints.iter().map(|_| Waves::random(random)).collect();
        let warp = |place: &Point| place + Vector3::new(x.at(place), y.at(place), z.at(place)) * PHYSIQUE;
        let (blur, chest) = (
            f64::from(random.uniform(0.65..0.9)),
            skeleton.find("Spine2").map_or(0.0, |joint| skeleton.joints[joint].rest.z),
        );
        let vertex = |((place, normal), influences): ((&Point, Vector3<f64>), &Influences)| {
            let on_trunk =
                influences.iter().filter(|(bone, _)| skeleton.joints[*bone].name.starts_with("Spine")).map(|own| own.1);
            Vertex {
                rest: warp(place),
                influences: strongest(
                    influences.map(|(bone, weight)| (bone, weight.powf(blur) * (0.3 * grips[bone].at(place)).exp())),
                ),
                breath: on_trunk.sum::<f64>() * (0.6 - 0.4 * normal.y) * (-((place.z - chest) / 0.2).powi(2)).exp(),
                plumpness: (1.0 + 0.35 * plumpness.at(place)).max(0.1),
                normal,
            }
        };
        let vertices = mesh.vertices.iter().zip(mesh.vertex_normals()).zip(&body.influences).map(vertex).collect();
        for (index, joint) in skeleton.joints.iter_mut().enumerate() {
            // A finger is hardly wider than the play of other joints.
            let play = if figure.skeleton.hand_above(index).is_some() { 0.25 * JOINT_PLAY } else { JOINT_PLAY };
            joint.rest = warp(&joint.rest) + random.normal_vector(play);
        }
        Self {
            ranges: Range::of_joints(&skeleton),
            segments: segments(&skeleton),
            keypoints: body.keypoint_names.len(),
            roundness: random.uniform(0.4..0.7).into(),
            breathing: [random.uniform(0.25..0.45), random.angle()].map(f64::from),
            skeleton,
            vertices,
        }
    }

    /// How far each bone's flesh is from its place: a damped spring's answer to the accelerations so far.
    fn swings(&self, bones: &Bones, pose_at: impl Fn(f64) -> Pose, seconds: f64) -> Vec<Vector3<f64>> {
        const STEP: f64 = 1.0 / 60.0;
        const MEMORY: u8 = 40;
        let middles = |step: u8| {
            let bones =
                Bones::new(&self.skeleton, &pose_at(seconds - STEP * (f64::from(step) - 1.0)), Skinning::Linear);
            Vec::from_iter(
                self.segments
                    .iter()
                    .enumerate()
                    .map(|(bone, own)| bones.joints[bone] + bones.axes[bone] * own.axis * 0.5),
            )
        };
        let (history, frequency) = (Vec::from_iter((0..MEMORY).map(middles)), TAU * RESONANCE[0]);
        let swing = |bone: usize| {
            let mut swing = (bones.axes[bone] * Vector3::z() - Vector3::z()) * GRAVITY / frequency.powi(2);
            for (step, [after, now, before]) in history.array_windows().enumerate() {
                let phase = frequency * STEP * step as f64;
                let answer = (-RESONANCE[1] * phase).exp() * phase.sin() / frequency;
                swing -= ((after[bone] - now[bone]) - (now[bone] - before[bone])) / STEP * answer;
            }
            swing * self.segments[bone].softness / (1.0 + (swing.norm() / WIDEST_SWING).powi(2)).sqrt()
        };
        (0..self.segments.len()).map(swing).collect()
    }

    /// The body at one instant of a motion.
    pub fn posed(&self, pose_at: impl Fn(f64) -> Pose, seconds: f64) -> Posed {
        let pose = pose_at(seconds);
        let [linear, round] =
            [Skinning::Linear, Skinning::DualQuaternion].map(|skinning| Bones::new(&self.skeleton, &pose, skinning));
        let swings = self.swings(&linear, pose_at, seconds);
        let breath = BREATH * (TAU * self.breathing[0] * seconds + self.breathing[1]).sin();
        let state = |(bone, segment): (usize, &Segment)| {
            let (turn, axis) = (pose.rotations[bone], segment.axis.try_normalize(0.0).unwrap_or_default());
            let swell = segment
                .muscle
                .map_or(0.0, |(joint, swell)| swell * self.ranges[joint].angles(&pose.rotations[joint]).x);
            // About the sine of the twist, which does not jump at half a turn.
            (axis * -segment.winding * 2.0 * turn.w * turn.imag().dot(&axis), swell)
        };
        let states: Vec<(Vector3<f64>, f64)> = self.segments.iter().enumerate().map(state).collect();
        let place = |vertex: &Vertex| {
            let (mut rest, mut swing) = (vertex.rest + vertex.normal * vertex.breath * breath, Vector3::zeros());
            for &(bone, weight) in &vertex.influences {
                let (axis, arm) = (self.segments[bone].axis, vertex.rest - self.skeleton.joints[bone].rest);
                swing += swings[bone] * weight * vertex.plumpness;
                if axis != Vector3::zeros() {
                    let (along, (unwinding, swell)) =
                        ((arm.dot(&axis) / axis.norm_squared()).clamp(0.0, 1.0), states[bone]);
                    let belly = (0.5 * TAU * along).sin().powi(2) * (0.4 + vertex.normal.y.powi(2));
                    rest +=
                        (Rotation::new(unwinding * (1.0 - along)) * arm - arm + vertex.normal * swell * belly) * weight;
                }
            }
            linear.skin(&rest, &vertex.influences).lerp(&round.skin(&rest, &vertex.influences), self.roundness) + swing
        };
        let mut vertices: Vec<Point> = self.vertices.iter().map(place).collect();
        Posed { keypoints: vertices.split_off(vertices.len() - self.keypoints), vertices }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_still_body_breathes_and_a_shaken_one_wobbles() {
        let flesh = Flesh::random(&Body::built_in().figure(&[], &[]), &mut Random::new("flesh", &[]));
        let widest = |height: fn(f64) -> f64| {
            let pose_at = |seconds| Pose { root: Point::new(0.0, 0.0, height(seconds)), ..flesh.skeleton.rest_pose() };
            let shape = |seconds: f64| {
                Vec::from_iter(
                    flesh.posed(pose_at, seconds).vertices.iter().map(|vertex| vertex - pose_at(seconds).root),
                )
            };
            let change =
                |seconds| shape(seconds).iter().zip(shape(0.0)).map(|(a, b)| (a - b).norm()).fold(0.0, f64::max);
            [0.9, 1.4, 2.1].map(change).into_iter().fold(0.0, f64::max)
        };
        let (still, shaken) = (widest(|_| 0.0), widest(|seconds| 0.03 * (TAU * 3.0 * seconds).sin()));
        assert!((0.003..0.015).contains(&still) && shaken > still + 0.004, "{still} {shaken}");
    }
}
