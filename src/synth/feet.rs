//! Pictures of feet: bare, in socks or in shoes, under trousers or not, on any floor.

use nalgebra::{Isometry3, Matrix3, Vector3};

use super::cloth::mottle;
use super::clutter::{Thing, background};
use super::fabric::{Fabric, Layers};
use super::poses::Repertoire;
use super::render::{Lighting, Sight};
use super::sensor::Sensor;
use crate::base::random::Random;
use crate::body::{Body, Bones, Figure, Skinning, Template};
use crate::formats::rig::pinhole;
use crate::scene::keypoints::{ANKLES, FEET, KNEES};
use crate::scene::{Camera, Garment, KnownFoot, Leg, Mesh, Point, Pose, Rotation};
use crate::vision::{GrayImage, filter};

/// Heights on the mean body at rest, in metres: the middle of the thigh, the ankle, the sole.
const THIGH: f64 = -0.25;
const ANKLE: f64 = -0.8;
const SOLE: f64 = -0.888;
/// The side of a picture, in shins.
const FIELD: f64 = 1.45;

/// The legs of one of the body's meshes, at rest, with the body's number of each vertex.
struct Piece(Mesh, Vec<usize>);

impl Piece {
    fn of(triangles: &[[usize; 3]], mean: &[Point]) -> Self {
        let low = triangles.iter().filter(|own| own.iter().all(|&vertex| mean[vertex].z < THIGH));
        let (mesh, vertices) = Mesh { vertices: mean.to_vec(), triangles: low.copied().collect() }.compacted();
        Self(mesh, vertices)
    }

    /// Between two heights at rest, lifted off the body.
    fn posed(&self, posed: &[Point], heights: std::ops::Range<f64>, lift: impl Fn(&Point) -> f64) -> Mesh {
        let mut mesh = Mesh {
            vertices: self.1.iter().map(|&vertex| posed[vertex]).collect(),
            triangles: self.0.triangles.clone(),
        };
        for (vertex, normal) in mesh.vertex_normals().into_iter().enumerate() {
            mesh.vertices[vertex] += normal * lift(&self.0.vertices[vertex]);
        }
        mesh.triangles.retain(|own| own.iter().any(|&vertex| heights.contains(&self.0.vertices[vertex].z)));
        mesh
    }
}

pub struct FootStudio {
    repertoire: Repertoire,
    /// Each with its vertices on the mean body.
    shoes: Vec<(Garment, Vec<Point>)>,
    skin: Piece,
    tights: Piece,
    /// For each vertex of the skin, how hidden from the light it is, as between the toes: from 0 to 1.
    creases: Vec<f32>,
}

impl FootStudio {
    /// `poses` are of the template. Of the `garments`, the shoes are worn.
    pub fn new(poses: Vec<Pose>, garments: Vec<Garment>) -> Self {
        let (body, figure) = (Body::built_in(), Body::built_in().figure(&[], &[]));
        let mean = figure.rest_vertices();
        let at_rest = garments.into_iter().map(|own| (own.worn(mean, mean, |_| Matrix3::identity()).vertices, own));
        let shoes = at_rest.filter(|own| own.0.iter().all(|vertex| vertex.z < THIGH)).map(|(rest, own)| (own, rest));
        let skin = Piece::of(&body.skin, mean);
        let crease = |(place, normal): (&Point, Vector3<f64>)| {
            let faces = |away: Vector3<f64>| away.norm_squared() < 1e-4 && away.dot(&normal) > 0.4 * away.norm();
            (skin.0.vertices.iter().filter(|&other| faces(other - place)).count() as f32 / 8.0).min(1.0)
        };
        let creases = skin.0.vertices.iter().zip(skin.0.vertex_normals()).map(crease).collect();
        Self {
            repertoire: Repertoire::new(poses),
            shoes: shoes.collect(),
            tights: Piece::of(&body.tights, mean),
            skin,
            creases,
        }
    }

    fn pose(&self, figure: &Figure, random: &mut Random) -> Pose {
        let pose = if random.chance(0.55) { self.repertoire.plain(random) } else { self.repertoire.varied(random) };
        let mut pose = figure.skeleton.pose_like(&Template::built_in().mean.skeleton, &pose);
        for (joint, own) in figure.skeleton.joints.iter().zip(&mut pose.rotations) {
            let reach = if joint.name.ends_with("Foot") { [0.15, 0.1, 0.2] } else { [0.0; 3] };
            *own *= Rotation::new(Vector3::from(reach.map(|reach| f64::from(random.normal(reach)))));
        }
        pose
    }

    fn dress(&self, figure: &Figure, posed: &[Point], bones: &Bones, random: &mut Random) -> Layers {
        let (mut layers, footwear) = (Layers::default(), random.uniform(0.0..1.0));
        let (is_bare, has_shoes) = (footwear < 0.42, footwear > 0.56);
        let cuff = ANKLE + f64::from(random.uniform(-0.02..0.2));
        let has_socks = !is_bare && (!has_shoes || random.chance(0.6));
        let covered = if has_socks {
            cuff - 0.03
        } else if has_shoes {
            ANKLE - 0.03
        } else {
            -1.0
        };
        layers.add(&self.skin.posed(posed, covered..0.0, |_| 0.0), &self.skin.0.vertices, Fabric::skin(random));
        let (depth, pallor) = (random.uniform(0.2..0.9), random.uniform(0.7..1.6));
        for ((tint, crease), rest) in layers.tints.iter_mut().zip(&self.creases).zip(&self.skin.0.vertices) {
            *tint = (1.0 - depth * crease) * if rest.z < SOLE + 0.012 { pallor } else { 1.0 };
        }
        let mut wrap = |heights, lift: &dyn Fn(&Point) -> f64, random: &mut Random| {
            layers.add(&self.tights.posed(posed, heights, lift), &self.tights.0.vertices, Fabric::cloth(random));
        };
        if has_socks {
            wrap(if has_shoes { ANKLE - 0.03 } else { -1.0 }..cuff, &|_| 0.001, random);
        }
        if random.chance(0.4) {
            let (hem, width, seed) =
                (random.uniform(-0.02..0.22).max(0.0), random.uniform(0.004..0.04), random.seed() as u32);
            let folds = |rest: &Point| {
                width * (0.6 + 0.8 * mottle(seed, 40.0 * (rest.x + rest.y) as f32, 15.0 * rest.z as f32))
            };
            wrap(ANKLE + 0.02 + f64::from(hem)..0.0, &|rest| folds(rest).into(), random);
        }
        if has_shoes {
            let first = layers.rest.len();
            if self.shoes.is_empty() || random.chance(0.25) {
                let (collar, bulk) =
                    (ANKLE + f64::from(random.uniform(-0.03..0.05)), f64::from(random.uniform(0.004..0.014)));
                layers.add(
                    &self.tights.posed(posed, -1.0..collar, |_| bulk),
                    &self.tights.0.vertices,
                    Fabric::cloth(random),
                );
            } else {
                let (shoes, rest) = random.pick(&self.shoes);
                let turn = |vertex: usize| bones.blend(&figure.body.influences[vertex]).0;
                layers.add(&shoes.worn(figure.rest_vertices(), posed, turn), rest, Fabric::cloth(random));
            }
            let (welt, tint) = (SOLE + f64::from(random.uniform(0.0..0.025)), random.log_uniform(0.15..6.0));
            (first..layers.rest.len())
                .filter(|&vertex| layers.rest[vertex].z < welt)
                .for_each(|vertex| layers.tints[vertex] = tint);
        }
        // Markers, plasters and stains.
        for _ in 0..if random.chance(0.35) { 16 } else { 0 } {
            let spot = Point::new(0.19, -0.06, SOLE + 0.05)
                + Vector3::from([0.05, 0.12, 0.05].map(|reach| f64::from(random.around(reach))));
            let (spot, tint) =
                (Point::new(spot.x * random.pick(&[-1.0, 1.0]), spot.y, spot.z), random.log_uniform(0.15..3.0));
            layers
                .rest
                .iter()
                .zip(&mut layers.tints)
                .filter(|own| (own.0 - spot).norm_squared() < 1.5e-4)
                .for_each(|own| *own.1 = tint);
        }
        layers
    }

    /// Each foot of one person, from two sides.
    pub fn pictures(&self, random: &mut Random) -> Vec<(GrayImage, KnownFoot)> {
        let figure = Body::built_in().figure(&Vec::from_iter((0..8).map(|_| f64::from(random.normal(1.0)))), &[]);
        let pose = self.pose(&figure, random);
        let (posed, bones) = (figure.posed(&pose), Bones::new(&figure.skeleton, &pose, Skinning::Linear));
        let layers = self.dress(&figure, &posed.vertices, &bones, random);
        let outline = self.tights.posed(&posed.vertices, -1.0..0.0, |_| 0.0);
        let place = |keypoint: usize| Some(posed.keypoints[figure.body.keypoint(keypoint)?]);
        let picture = |side: usize| {
            let ball = figure.skeleton.find(["LeftToeBase", "RightToeBase"][side]).map(|joint| bones.joints[joint]);
            let points = FEET[side].map(|keypoint| place(keypoint).or(ball));
            let (ankle, knee) = (place(ANKLES[side])?, place(KNEES[side])?);
            let (camera, size, shin) = camera_on(&ankle, &knee, random)?;
            let leg = Leg { is_left: side == 0, ankle: camera.project(&ankle)?, knee: camera.project(&knee)?, shin };
            let foot = KnownFoot { leg, points: points.map(|point| camera.project(&point?)) };
            Some((photograph(&layers, &outline, &camera, size, random), foot))
        };
        [0, 1, 0, 1].into_iter().filter_map(picture).collect()
    }
}

/// A camera whose picture is little more than the foot's crop, with its size and the pixels of a shin.
fn camera_on(ankle: &Point, knee: &Point, random: &mut Random) -> Option<(Camera, [usize; 2], f64)> {
    let (bearing, height) = (f64::from(random.angle()), f64::from(random.uniform(-0.05..0.85)));
    let (distance, shin) = (f64::from(random.uniform(1.5..5.0)), f64::from(random.log_uniform(28.0..66.0)));
    let towards = Vector3::new(bearing.cos() * height.cos(), bearing.sin() * height.cos(), height.sin());
    let up = (knee - ankle - towards * towards.dot(&(knee - ankle))).try_normalize(1e-6)?;
    let (length, side) = ((knee - ankle).norm(), (FIELD * shin) as usize);
    let target = ankle - up * 0.1 * length;
    let pose = Isometry3::face_towards(&(target + towards * distance), &target, &-up).inverse();
    let (focal, middle) = (shin * distance / length, 0.5 * (side - 1) as f64);
    Some((Camera::new("", pinhole([focal, focal, middle, middle]), pose), [side; 2], shin))
}

/// `outline` casts the shadow.
fn photograph(layers: &Layers, outline: &Mesh, camera: &Camera, size: [usize; 2], random: &mut Random) -> GrayImage {
    let side = size[0] as f32;
    let mut image = background(size, random.below(9), 0.1 * side..4.0 * side, random);
    let sun = Vector3::new(random.normal(0.5), random.normal(0.5), 1.0).cast::<f64>();
    if random.chance(0.7) {
        let floor = outline.vertices.iter().map(|vertex| vertex.z).fold(f64::MAX, f64::min)
            - f64::from(random.uniform(-0.2..0.1).max(0.0));
        let flat = Mesh {
            vertices: outline.vertices.iter().map(|own| own - sun * (own.z - floor)).collect(),
            triangles: outline.triangles.clone(),
        };
        let (mut shade, darkness) = (GrayImage::filled(size[0], size[1], 1.0), random.uniform(0.2..0.9));
        Sight::new(camera, size, &flat).paint(&mut shade, |_| darkness);
        let shade = filter::blur(&shade, side * random.log_uniform(0.006..0.06));
        image.pixels_mut().iter_mut().zip(shade.pixels()).for_each(|(pixel, shade)| *pixel *= shade);
    }
    let lighting = Lighting::random(random).with_lamp(sun.normalize() * f64::from(random.uniform(0.0..1.2)));
    let shine = (sun.normalize() + (camera.centre() - outline.vertices[0]).normalize()).normalize();
    Sight::new(camera, size, &layers.mesh).paint(&mut image, |hit| layers.brightness(hit, &lighting, &shine));
    if random.chance(0.1) {
        Thing::random(size, 0.1 * side..side, random).paint(&mut image);
    }
    let sensor = Sensor::random(0.9, random);
    let smear = sensor.smear.map(|pixels| 3.0 * pixels);
    Sensor { smear, noise: 0.5 * sensor.noise, gamma: random.uniform(0.45..1.1), gain: 0.75 * sensor.gain, ..sensor }
        .record(&image, random)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_foot_lies_in_its_picture_with_the_toes_farther_from_the_heel_than_from_each_other() {
        let studio = FootStudio::new(Vec::new(), Vec::new());
        let pictures = (0..10).flat_map(|seed| studio.pictures(&mut Random::new("test", &[seed])));
        let (mut lengths, mut widths) = (0.0, 0.0);
        for (image, foot) in pictures {
            let [big, small, heel, ball] = foot.points.map(Option::unwrap);
            assert!(
                [big, small, heel, ball]
                    .iter()
                    .flat_map(|point| point.iter())
                    .all(|at| (0.0..image.width() as f64).contains(at))
            );
            (lengths, widths) = (lengths + (big - heel).norm(), widths + (big - small).norm());
        }
        assert!(widths > 0.0 && lengths > 2.5 * widths);
    }
}
