//! A moving person of any build, seen from anywhere by a pose detector of any quality, with no image in between.

use nalgebra::{Isometry3, Vector2, Vector3};

use crate::base::random::Random;
use crate::body::{Bones, Skinning, Template, WholeBody, shaped};
use crate::scene::keypoints::{ANKLES, ELBOWS, FEET, HIPS, KNEES, SHOULDERS, WRISTS, twin};
use crate::scene::{Lifted, POSE_JOINTS, Point, Pose};

/// The nose, the eyes and the ears come first.
const OF_HEAD: usize = 5;

/// Where a detector takes some keypoints of one person to be, at rest. Detectors differ most about the trunk.
fn perceived(template: &Template, shape: &[f64], count: usize, random: &mut Random) -> Vec<Point> {
    let [hips, shoulders] = [0.018, 0.01].map(|play| random.normal_vector(play));
    let place = |keypoint: usize| {
        let mut place = shaped(&template.mean.mesh.vertices[keypoint], &template.vertex_moves[keypoint], shape);
        for (_, shift) in [(HIPS, hips), (SHOULDERS, shoulders)].into_iter().filter(|own| own.0.contains(&keypoint)) {
            place += Vector3::new(0.7 * shift.x * place.x.signum(), shift.y, shift.z);
        }
        place + random.normal_vector(0.006)
    };
    (0..count).map(place).collect()
}

/// A camera that looks at a `target`: mostly level or from a little above, and mostly upright.
fn viewpoint(target: Point, random: &mut Random) -> Isometry3<f64> {
    let elevation = if random.chance(0.15) { random.uniform(-0.3..1.1) } else { random.uniform(-0.15..0.55) };
    let roll = if random.chance(0.04) { random.angle() } else { random.normal(0.4) * random.uniform(0.0..1.0) };
    let [elevation, bearing, distance] = [elevation, random.angle(), random.log_uniform(2.0..9.0)].map(f64::from);
    let eye = target + Vector3::new(bearing.cos(), bearing.sin(), elevation.tan()).normalize() * distance;
    Isometry3::rotation(Vector3::z() * f64::from(roll))
        * Isometry3::face_towards(&eye, &target, &-Vector3::z()).inverse()
}

fn limbs() -> [Vec<usize>; 2] {
    [
        vec![SHOULDERS[0], ELBOWS[0], WRISTS[0]],
        [HIPS[0], KNEES[0], ANKLES[0]].iter().chain(&FEET[0][..3]).copied().collect(),
    ]
}

/// Leaves out and swaps keypoints, for a moment or throughout.
fn add_faults<const N: usize>(glimpses: &mut [[Option<Vector2<f64>>; N]], random: &mut Random) {
    let (rate, count) = (random.uniform(-0.06..0.14), glimpses.len());
    let mut lacking = Vec::from_iter((0..N).filter(|_| random.chance(0.5 * rate)));
    lacking.extend(if random.chance(0.3) { ANKLES[1] + 1..N } else { 0..0 });
    lacking.extend(if random.chance(0.04) { *random.pick(&[HIPS[0], KNEES[0], ANKLES[0]])..N } else { 0..0 });
    for limb in limbs() {
        let side = if random.chance(0.5) { twin } else { std::convert::identity };
        lacking
            .extend(limb.iter().skip(if random.chance(0.06) { 1 + random.below(2) } else { N }).map(|&own| side(own)));
        let swapped = if random.chance(0.05) { random.below(2)..1 + random.below(count) } else { 0..0 };
        for glimpse in &mut glimpses[swapped] {
            limb.iter().for_each(|&own| glimpse.swap(own, twin(own)));
        }
    }
    let known = if random.chance(0.15) { 1 + random.below(count) } else { count };
    for (age, glimpse) in glimpses.iter_mut().enumerate() {
        for (keypoint, own) in glimpse.iter_mut().enumerate() {
            own.take_if(|_| age >= known || lacking.contains(&keypoint) || random.chance(0.5 * rate));
        }
    }
}

/// The rays of the first `N` keypoints in some `poses`, and the truth of the first pose. Each pose comes with its age
/// in seconds. `noise` multiplies the detector's errors, and 0 also spares it all faults.
pub fn glimpses<const N: usize, const AGES: usize>(
    poses: [(Pose, f64); AGES],
    noise: f64,
    random: &mut Random,
) -> ([[Option<Vector2<f64>>; N]; AGES], Lifted) {
    let template = WholeBody::with_rigid_hands();
    let shape = Vec::from_iter((0..template.shape_count()).map(|_| f64::from(random.normal(0.9))));
    let mut skeleton = template.mean.skeleton.clone();
    let joints = skeleton.joints.iter_mut().zip(&template.joint_moves);
    joints.for_each(|(joint, moves)| joint.rest = shaped(&joint.rest, moves, &shape));
    let (rest, camera_from_world) = (perceived(template, &shape, N, random), viewpoint(poses[0].0.root, random));
    let [speed, level, zoom] = [random.uniform(-0.5..1.2).max(0.0), random.uniform(0.3..1.4), random.normal(0.1).exp()];
    let travel = Vector3::new(random.normal(speed), random.normal(speed), 0.0).cast::<f64>();
    let jitter = |metres: f32, random: &mut Random| random.normal_vector(metres) * noise;
    let plays: [f32; N] = std::array::from_fn(|own| {
        level * if own < OF_HEAD { 0.005 } else { 0.009 } * if random.chance(0.08) { 3.0 } else { 1.0 }
    });
    let lasting = plays.map(|play| jitter(play, random));
    // Some detectors guess what they cannot see of a head, and others leave it out.
    let sees_through = noise == 0.0 || random.chance(0.5);
    let bones = poses.each_ref().map(|own| Bones::new(&skeleton, &own.0, Skinning::Linear));
    let mut glimpses = std::array::from_fn(|age| {
        let place = |own: usize| bones[age].skin(&rest[own], &template.mean.influences[own]) - travel * poses[age].1;
        let places: [Point; N] = std::array::from_fn(|own| camera_from_world * place(own));
        let head = places[OF_HEAD - 2].lerp(&places[OF_HEAD - 1], 0.5);
        std::array::from_fn(|own| {
            let is_hidden = own < OF_HEAD && places[own].z > head.z + 0.04;
            let play = if random.chance(0.01) { 0.12 } else { plays[own] };
            let seen = places[own] + lasting[own] + jitter(play, random);
            (seen.z > 0.3 && (sees_through || !is_hidden)).then(|| seen.xy().coords / seen.z * f64::from(zoom))
        })
    });
    if noise > 0.0 {
        add_faults(&mut glimpses, random);
    }
    let size = skeleton.length() / template.mean.skeleton.length();
    let joint =
        |name| camera_from_world * (bones[0].joints[skeleton.find(name).unwrap_or(0)] - bones[0].joints[0]) / size;
    (
        glimpses,
        Lifted { joints: POSE_JOINTS.map(joint), errors: Default::default(), up: camera_from_world * Vector3::z() },
    )
}
