//! Images of feet: bare, in socks or in shoes, under trousers or not, on any floor.

use std::ops::Range;

use nalgebra::{Isometry3, Matrix3, Vector3};

use embercap_core::body::{Body, BodyTemplate, PosedBones, ShapedBody, Skinning};
use embercap_core::random::Random;
use embercap_core::scene::keypoints::{ANKLES, FEET, KNEES};
use embercap_core::scene::{AnnotatedFoot, Camera, Garment, LowerLeg, Mesh, Point, Pose, Rotation};
use embercap_core::vision::{GrayImage, filter};
use embercap_io::rig::pinhole_matrix;
use embercap_synth::clutter::{ClutterShape, background};
use embercap_synth::noise::value_noise;
use embercap_synth::poses::PoseSampler;
use embercap_synth::render::{Lighting, MeshView};
use embercap_synth::sensor::SensorModel;
use embercap_synth::texture::{LayeredMesh, ProceduralTexture};

// Heights on the mean body at rest, in metres from the root.
const MID_THIGH_HEIGHT: f64 = -0.25;
const ANKLE_HEIGHT: f64 = -0.8;
const SOLE_HEIGHT: f64 = -0.888;
const BELOW_SOLE: f64 = -1.0;
/// Metres by which a layer continues under the one that covers it.
const OVERLAP: f64 = 0.03;
/// The side of an image, in lengths of the shin.
const FIELD_OF_VIEW: f64 = 1.45;

/// The legs of one of the body's meshes.
struct LegMesh {
    /// On the mean body.
    rest: Mesh,
    /// For each vertex, its index in the body.
    body_vertices: Vec<usize>,
}

impl LegMesh {
    fn new(triangles: &[[usize; 3]], mean_vertices: &[Point]) -> Self {
        let is_on_a_leg = |triangle: &[usize; 3]| {
            triangle
                .iter()
                .all(|&vertex| mean_vertices[vertex].z < MID_THIGH_HEIGHT)
        };
        let triangles = triangles.iter().copied().filter(is_on_a_leg).collect();
        let (rest, body_vertices) = Mesh {
            vertices: mean_vertices.to_vec(),
            triangles,
        }
        .without_unused_vertices();
        Self {
            rest,
            body_vertices,
        }
    }

    /// Returns the part between two `heights` at rest, on a posed body. `offset_at` gives the
    /// metres by which it is lifted off the body, for a position at rest.
    fn offset_surface_mesh(
        &self,
        posed: &[Point],
        heights: Range<f64>,
        offset_at: impl Fn(&Point) -> f64,
    ) -> Mesh {
        let mut mesh = Mesh {
            vertices: self
                .body_vertices
                .iter()
                .map(|&vertex| posed[vertex])
                .collect(),
            triangles: self.rest.triangles.clone(),
        };
        for (vertex, normal) in mesh.vertex_normals().into_iter().enumerate() {
            mesh.vertices[vertex] += normal * offset_at(&self.rest.vertices[vertex]);
        }
        mesh.triangles.retain(|triangle| {
            triangle
                .iter()
                .any(|&vertex| heights.contains(&self.rest.vertices[vertex].z))
        });
        mesh
    }
}

struct Shoes {
    garment: Garment,
    /// The vertices on the mean body.
    rest_positions: Vec<Point>,
}

/// A person in one pose.
struct PosedPerson<'a> {
    shaped_body: &'a ShapedBody<'a>,
    vertices: &'a [Point],
    bones: &'a PosedBones,
}

/// Renders feet with known keypoints, to train and test the foot network.
pub struct FootRenderer {
    poses: PoseSampler,
    shoes: Vec<Shoes>,
    skin: LegMesh,
    tights: LegMesh,
    /// For each vertex of the skin, its ambient occlusion from 0 to 1. It is high between the toes.
    occlusion: Vec<f32>,
}

impl FootRenderer {
    /// Makes a renderer for some `poses` of the template. Of the `garments`, only the shoes are
    /// used.
    pub fn new(poses: Vec<Pose>, garments: Vec<Garment>) -> Self {
        let body = Body::built_in();
        let shaped_body = body.with_shape(&[], &[]);
        let mean = shaped_body.rest_vertices();

        let mut shoes = Vec::new();
        for garment in garments {
            let rest_positions = garment
                .fit_to_body(mean, mean, |_| Matrix3::identity())
                .vertices;
            if rest_positions
                .iter()
                .all(|vertex| vertex.z < MID_THIGH_HEIGHT)
            {
                shoes.push(Shoes {
                    garment,
                    rest_positions,
                });
            }
        }

        let skin = LegMesh::new(&body.skin, mean);
        let tights = LegMesh::new(&body.tights, mean);
        Self {
            poses: PoseSampler::new(poses),
            shoes,
            occlusion: ambient_occlusion(&skin.rest),
            skin,
            tights,
        }
    }

    /// Renders each foot of one random person, from two directions.
    pub fn render(&self, random: &mut Random) -> Vec<(GrayImage, AnnotatedFoot)> {
        let shape: Vec<f64> = (0..8).map(|_| random.normal(1.0).into()).collect();
        let shaped_body = Body::built_in().with_shape(&shape, &[]);
        let pose = self.random_pose(&shaped_body, random);
        let posed = shaped_body.posed(&pose);
        let bones = PosedBones::new(&shaped_body.skeleton, &pose, Skinning::Linear);
        let layers = self.dress(
            &PosedPerson {
                shaped_body: &shaped_body,
                vertices: &posed.vertices,
                bones: &bones,
            },
            random,
        );
        let shadow_caster =
            self.tights
                .offset_surface_mesh(&posed.vertices, BELOW_SOLE..0.0, |_| 0.0);

        let position_of =
            |keypoint: usize| Some(posed.keypoints[shaped_body.body.keypoint_index(keypoint)?]);
        let render_foot = |side: usize| {
            let ball = shaped_body
                .skeleton
                .find(["LeftToeBase", "RightToeBase"][side])
                .map(|joint| bones.joints[joint]);
            let points = FEET[side].map(|keypoint| position_of(keypoint).or(ball));
            let ankle = position_of(ANKLES[side])?;
            let knee = position_of(KNEES[side])?;
            let FootView {
                camera,
                size,
                shin_px,
            } = FootView::random(&ankle, &knee, random)?;
            let leg = LowerLeg {
                is_left: side == 0,
                ankle: camera.project(&ankle)?,
                knee: camera.project(&knee)?,
                shin_length_px: shin_px,
            };
            let foot = AnnotatedFoot {
                leg,
                points: points.map(|point| camera.project(&point?)),
            };
            Some((
                photograph(&layers, &shadow_caster, &camera, size, random),
                foot,
            ))
        };
        [0, 1, 0, 1].into_iter().filter_map(render_foot).collect()
    }

    /// Draws a pose, with more noise in the ankles.
    fn random_pose(&self, shaped_body: &ShapedBody, random: &mut Random) -> Pose {
        let template_pose = if random.chance(0.55) {
            self.poses.sample_recorded(random)
        } else {
            self.poses.sample_augmented(random)
        };
        let mut pose = shaped_body
            .skeleton
            .copy_pose_from(&BodyTemplate::built_in().mean.skeleton, &template_pose);
        for (joint, rotation) in shaped_body.skeleton.joints.iter().zip(&mut pose.rotations) {
            let deviations = if joint.name.ends_with("Foot") {
                [0.15, 0.1, 0.2]
            } else {
                [0.0; 3]
            };
            *rotation *= Rotation::new(Vector3::from(
                deviations.map(|deviation| f64::from(random.normal(deviation))),
            ));
        }
        pose
    }

    /// Returns the legs' skin, with any of socks, trousers and shoes.
    fn dress(&self, person: &PosedPerson, random: &mut Random) -> LayeredMesh {
        let footwear = random.uniform(0.0..1.0);
        let is_barefoot = footwear < 0.42;
        let has_shoes = footwear > 0.56;
        let sock_top = ANKLE_HEIGHT + f64::from(random.uniform(-0.02..0.2));
        let has_socks = !is_barefoot && (!has_shoes || random.chance(0.6));
        let sock_bottom = if has_shoes {
            ANKLE_HEIGHT - OVERLAP
        } else {
            BELOW_SOLE
        };
        let skin_bottom = if has_socks {
            sock_top - OVERLAP
        } else {
            sock_bottom
        };

        let mut layers = LayeredMesh::default();
        self.add_skin(&mut layers, person, skin_bottom, random);
        if has_socks {
            self.add_cloth(
                &mut layers,
                &self
                    .tights
                    .offset_surface_mesh(person.vertices, sock_bottom..sock_top, |_| 0.001),
                random,
            );
        }
        if random.chance(0.4) {
            self.add_trousers(&mut layers, person, random);
        }
        if has_shoes {
            self.add_shoes(&mut layers, person, random);
        }
        if random.chance(0.35) {
            add_stains(&mut layers, random);
        }
        layers
    }

    /// Adds the skin above the height `bottom`. It must be the first layer.
    fn add_skin(
        &self,
        layers: &mut LayeredMesh,
        person: &PosedPerson,
        bottom: f64,
        random: &mut Random,
    ) {
        let rest_positions = &self.skin.rest.vertices;
        layers.add(
            &self
                .skin
                .offset_surface_mesh(person.vertices, bottom..0.0, |_| 0.0),
            rest_positions,
            ProceduralTexture::skin(random),
        );

        let occlusion_strength = random.uniform(0.2..0.9);
        let sole_tint = random.uniform(0.7..1.6);
        for ((tint, occlusion), rest) in layers
            .tints
            .iter_mut()
            .zip(&self.occlusion)
            .zip(rest_positions)
        {
            let is_on_sole = rest.z < SOLE_HEIGHT + 0.012;
            *tint =
                (1.0 - occlusion_strength * occlusion) * if is_on_sole { sole_tint } else { 1.0 };
        }
    }

    /// Adds a `shell` of the tights, in a random cloth.
    fn add_cloth(&self, layers: &mut LayeredMesh, shell: &Mesh, random: &mut Random) {
        layers.add(
            shell,
            &self.tights.rest.vertices,
            ProceduralTexture::cloth(random),
        );
    }

    fn add_trousers(&self, layers: &mut LayeredMesh, person: &PosedPerson, random: &mut Random) {
        let hem = ANKLE_HEIGHT + 0.02 + f64::from(random.uniform(-0.02..0.22).max(0.0));
        let looseness = random.uniform(0.004..0.04);
        let seed = random.next_seed() as u32;
        let offset_at = |rest: &Point| {
            let fold = value_noise(seed, 40.0 * (rest.x + rest.y) as f32, 15.0 * rest.z as f32);
            f64::from(looseness * (0.6 + 0.8 * fold))
        };
        self.add_cloth(
            layers,
            &self
                .tights
                .offset_surface_mesh(person.vertices, hem..0.0, offset_at),
            random,
        );
    }

    /// Adds one of the given pairs of shoes or a made-up pair, with soles of another shade.
    fn add_shoes(&self, layers: &mut LayeredMesh, person: &PosedPerson, random: &mut Random) {
        let first_vertex = layers.rest_positions.len();
        if self.shoes.is_empty() || random.chance(0.25) {
            let collar = ANKLE_HEIGHT + f64::from(random.uniform(-0.03..0.05));
            let thickness = f64::from(random.uniform(0.004..0.014));
            self.add_cloth(
                layers,
                &self
                    .tights
                    .offset_surface_mesh(person.vertices, BELOW_SOLE..collar, |_| thickness),
                random,
            );
        } else {
            let shoes = random.choose(&self.shoes);
            let rotation_at = |vertex: usize| {
                person
                    .bones
                    .blended_transform(&person.shaped_body.body.influences[vertex])
                    .matrix
            };
            let mesh = shoes.garment.fit_to_body(
                person.shaped_body.rest_vertices(),
                person.vertices,
                rotation_at,
            );
            layers.add(
                &mesh,
                &shoes.rest_positions,
                ProceduralTexture::cloth(random),
            );
        }

        let sole_top = SOLE_HEIGHT + f64::from(random.uniform(0.0..0.025));
        let sole_tint = random.log_uniform(0.15..6.0);
        for (rest, tint) in layers
            .rest_positions
            .iter()
            .zip(&mut layers.tints)
            .skip(first_vertex)
        {
            if rest.z < sole_top {
                *tint = sole_tint;
            }
        }
    }
}

/// Estimates each vertex's ambient occlusion from the number of vertices within a centimetre in
/// front of it.
fn ambient_occlusion(mesh: &Mesh) -> Vec<f32> {
    let occlusion = |(position, normal): (&Point, Vector3<f64>)| {
        let occludes = |offset: &Vector3<f64>| {
            offset.norm_squared() < 1e-4 && offset.dot(&normal) > 0.4 * offset.norm()
        };
        let occluder_count = mesh
            .vertices
            .iter()
            .map(|vertex| vertex - position)
            .filter(occludes)
            .count();
        (occluder_count as f32 / 8.0).min(1.0)
    };
    mesh.vertices
        .iter()
        .zip(mesh.vertex_normals())
        .map(occlusion)
        .collect()
}

/// Tints small spots on both feet, which stand for markers, plasters and stains.
fn add_stains(layers: &mut LayeredMesh, random: &mut Random) {
    const STAIN_COUNT: usize = 16;
    let left_foot = Point::new(0.19, -0.06, SOLE_HEIGHT + 0.05);
    for _ in 0..STAIN_COUNT {
        let mut centre = left_foot
            + Vector3::from([0.05, 0.12, 0.05].map(|max| f64::from(random.symmetric(max))));
        centre.x *= random.choose(&[-1.0, 1.0]);
        let stain_tint = random.log_uniform(0.15..3.0);
        for (rest, tint) in layers.rest_positions.iter().zip(&mut layers.tints) {
            if (rest - centre).norm_squared() < 1.5e-4 {
                *tint = stain_tint;
            }
        }
    }
}

/// A camera whose image is little more than the crop around a foot.
struct FootView {
    camera: Camera,
    size: [usize; 2],
    /// The length of the shin in the image, if it is not foreshortened.
    shin_px: f64,
}

impl FootView {
    /// Draws a view in which the shin is upright. Returns `None` if it would look along the shin.
    fn random(ankle: &Point, knee: &Point, random: &mut Random) -> Option<Self> {
        let azimuth = f64::from(random.angle());
        let elevation = f64::from(random.uniform(-0.05..0.85));
        let distance = f64::from(random.uniform(1.5..5.0));
        let shin_px = f64::from(random.log_uniform(28.0..66.0));

        let shin = knee - ankle;
        let to_camera = Vector3::new(
            azimuth.cos() * elevation.cos(),
            azimuth.sin() * elevation.cos(),
            elevation.sin(),
        );
        let up = (shin - to_camera * to_camera.dot(&shin)).try_normalize(1e-6)?;
        let target = ankle - up * 0.1 * shin.norm();
        let camera_from_world =
            Isometry3::face_towards(&(target + to_camera * distance), &target, &-up).inverse();

        let side = (FIELD_OF_VIEW * shin_px) as usize;
        let focal = shin_px * distance / shin.norm();
        let centre = 0.5 * (side - 1) as f64;
        let camera = Camera::new(
            "",
            pinhole_matrix([focal, focal, centre, centre]),
            camera_from_world,
        );
        Some(Self {
            camera,
            size: [side; 2],
            shin_px,
        })
    }
}

/// Renders the legs on a random floor, with random lighting and a random sensor.
fn photograph(
    layers: &LayeredMesh,
    shadow_caster: &Mesh,
    camera: &Camera,
    size: [usize; 2],
    random: &mut Random,
) -> GrayImage {
    let side = size[0] as f32;
    let mut image = background(size, random.index(9), 0.1 * side..4.0 * side, random);
    let sun = Vector3::new(random.normal(0.5), random.normal(0.5), 1.0).cast::<f64>();
    if random.chance(0.7) {
        paint_shadow(&mut image, shadow_caster, camera, &sun, random);
    }

    let lighting =
        Lighting::random(random).with_lamp(sun.normalize() * f64::from(random.uniform(0.0..1.2)));
    let to_camera = (camera.centre() - shadow_caster.vertices[0]).normalize();
    let half_vector = (sun.normalize() + to_camera).normalize();
    MeshView::new(camera, size, &layers.mesh).paint(&mut image, |hit| {
        layers.brightness(hit, &lighting, &half_vector)
    });
    if random.chance(0.1) {
        ClutterShape::random(size, 0.1 * side..side, random).paint(&mut image);
    }

    let mut sensor = SensorModel::random(0.9, random);
    sensor.motion_blur = sensor.motion_blur.map(|pixels| 3.0 * pixels);
    sensor.noise *= 0.5;
    sensor.gain *= 0.75;
    sensor.gamma = random.uniform(0.45..1.1);
    sensor.record(&image, random)
}

/// Darkens the floor with a soft shadow. `sun` points towards the light, and its z is one.
fn paint_shadow(
    image: &mut GrayImage,
    caster: &Mesh,
    camera: &Camera,
    sun: &Vector3<f64>,
    random: &mut Random,
) {
    let lowest = caster
        .vertices
        .iter()
        .map(|vertex| vertex.z)
        .fold(f64::MAX, f64::min);
    let floor = lowest - f64::from(random.uniform(-0.2..0.1).max(0.0));
    let on_floor = Mesh {
        vertices: caster
            .vertices
            .iter()
            .map(|vertex| vertex - sun * (vertex.z - floor))
            .collect(),
        triangles: caster.triangles.clone(),
    };

    let size @ [width, height] = image.size();
    let shadow_level = random.uniform(0.2..0.9);
    let mut shadow = GrayImage::filled(width, height, 1.0);
    MeshView::new(camera, size, &on_floor).paint(&mut shadow, |_| shadow_level);
    let shadow = filter::gaussian_blur(&shadow, width as f32 * random.log_uniform(0.006..0.06));
    for (pixel, factor) in image.pixels_mut().iter_mut().zip(shadow.pixels()) {
        *pixel *= factor;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_foot_lies_in_its_image_with_the_toes_farther_from_the_heel_than_from_each_other() {
        let renderer = FootRenderer::new(Vec::new(), Vec::new());
        let mut total_length = 0.0;
        let mut total_width = 0.0;
        for (image, foot) in
            (0..10).flat_map(|seed| renderer.render(&mut Random::new("test", &[seed])))
        {
            let points @ [big_toe, small_toe, heel, _] = foot.points.map(Option::unwrap);
            for point in points {
                assert!(
                    point
                        .iter()
                        .all(|coordinate| (0.0..image.width() as f64).contains(coordinate))
                );
            }
            total_length += (big_toe - heel).norm();
            total_width += (big_toe - small_toe).norm();
        }
        assert!(total_width > 0.0);
        assert!(total_length > 2.5 * total_width);
    }
}
