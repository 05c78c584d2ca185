//! A person in coloured clothes and a skirt, and a simulated 3D scan of them.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Vector3};

use embercap_core::Result;
use embercap_core::random::Random;
use embercap_core::scene::{
    Camera, Colour, Garment, Material, Mesh, PixelWithDepth, Point, Rotation,
};
use embercap_core::vision::raster::DepthMap;
use embercap_io::rig::pinhole_matrix;
use embercap_synth::options::SceneOptions;
use embercap_synth::person::{PersonFrame, SyntheticPerson};
use embercap_synth::render::{Lighting, SurfaceHit};
use embercap_synth::texture::{LayeredMesh, ProceduralTexture};

use super::skirt::Skirt;

/// Heights on the body at rest, in metres.
const CHIN_HEIGHT: f64 = 0.56;
const THIGH_HEIGHT: f64 = -0.2;
const ANKLE_HEIGHT: f64 = -0.76;

/// The number of cameras in the scanner's ring.
const SCANNER_VIEWS: i32 = 15;

/// Class numbers of the Look Into Person data set, as human parsers give them.
mod lip {
    pub const HAIR: u8 = 2;
    pub const UPPER_CLOTHES: u8 = 5;
    pub const TROUSERS: u8 = 9;
    pub const SKIRT: u8 = 12;
    pub const FACE: u8 = 13;
    pub const ARM: u8 = 14;
    pub const LEG: u8 = 16;
    pub const SHOE: u8 = 18;
}

/// A synthetic person who wears a simulated skirt over their clothes.
pub struct Dancer {
    pub person: SyntheticPerson,
    skirt: Skirt,
    /// The skirt's particles in each frame.
    skirt_particles: Vec<Vec<Point>>,
    /// The vertices of the skirt's mesh at rest, at which its texture is sampled.
    skirt_rest_vertices: Vec<Point>,
    skirt_texture: ProceduralTexture,
    /// The tint of each layer, from the skin to the skirt and its lining.
    layer_colours: Vec<Colour>,
}

/// A scan of a [`Dancer`], in the scanner's axes: metres, with Y up.
pub struct DancerScan {
    pub mesh: Mesh,
    pub colours: Vec<Colour>,
    /// The material of each vertex: loose on the skirt, head on the head, and top everywhere else.
    pub materials: Vec<Material>,
    /// The index of each vertex in the dancer's mesh.
    pub source_vertices: Vec<usize>,
}

impl Dancer {
    /// Dresses a person, and simulates their skirt through all frames of the `script`.
    pub fn new(script: &SceneOptions, wardrobe: &[Garment]) -> Result<Self> {
        let person = SyntheticPerson::new(script, [0, 1], wardrobe)?;
        let random = &mut Random::new("dancer", &[script.seed]);
        let skeleton = &person.body.skeleton;

        let mut layers = LayeredMesh::default();
        person.animate_with(|_| skeleton.rest_pose(), 0.0, &mut layers);
        let skirt = Skirt::new(&layers.mesh.vertices, skeleton, random);
        let skirt_particles = skirt.simulate(
            skeleton,
            |seconds| person.pose_at(seconds),
            script.frames,
            script.rate,
        );

        let skin_colour = Colour::new(1.0, random.uniform(0.6..0.75), random.uniform(0.42..0.6));
        let mut layer_colours = vec![skin_colour];
        for _ in 0..layers.layer_count() {
            let colour = Colour::from_fn(|_, _| random.uniform(0.1..1.0));
            layer_colours.push(colour / colour.max());
        }
        let lining_colour = layer_colours[layer_colours.len() - 1];
        layer_colours.push(lining_colour);

        let skirt_rest_vertices = Skirt::mesh(&skirt.rest).vertices;
        let skirt_texture = ProceduralTexture::printed(random);
        Ok(Self {
            person,
            skirt,
            skirt_particles,
            skirt_rest_vertices,
            skirt_texture,
            layer_colours,
        })
    }

    /// Adds two layers: the skirt, and its lining, which faces inwards.
    fn add_skirt(&self, layers: &mut LayeredMesh, particles: &[Point]) {
        let mut mesh = Skirt::mesh(particles);
        layers.add(&mesh, &self.skirt_rest_vertices, self.skirt_texture);

        for triangle in &mut mesh.triangles {
            triangle.swap(1, 2);
        }
        layers.add(&mesh, &self.skirt_rest_vertices, self.skirt_texture);
    }

    /// Returns the true state of the dancer in a frame, and their surface.
    pub fn at_frame(&self, frame: usize, rate: f64) -> (PersonFrame, LayeredMesh) {
        let mut layers = LayeredMesh::default();
        let state = self.person.animate(frame as f64 / rate, &mut layers);
        self.add_skirt(&mut layers, &self.skirt_particles[frame]);
        (state, layers)
    }

    /// Returns the linear colour of the surface at a `hit`.
    pub fn shade(&self, layers: &LayeredMesh, hit: &SurfaceHit, lighting: &Lighting) -> Colour {
        self.layer_colours[layers.layer_of(hit.triangle)]
            * layers.brightness(hit, lighting, &Vector3::z())
    }

    /// Scans the dancer as they stand still. The light differs from the video's, and the vertices
    /// are up to about a millimetre off.
    pub fn scan(&self, random: &mut Random) -> DancerScan {
        let layers = self.stand_still(random);
        let mesh = &layers.mesh;
        let normals = mesh.vertex_normals();
        let lighting = Lighting::random_diffuse(random);

        let is_visible = visible_to_scanner(mesh, &normals);
        let is_scanned = |&triangle: &usize| {
            let is_lining = layers.layer_of(triangle) + 1 >= layers.layer_count();
            !is_lining
                && mesh.triangles[triangle]
                    .iter()
                    .any(|&vertex| is_visible[vertex])
        };
        let triangles = (0..mesh.triangles.len())
            .filter(is_scanned)
            .map(|index| mesh.triangles[index])
            .collect();
        let (mut scan, source_vertices) = Mesh {
            vertices: mesh.vertices.clone(),
            triangles,
        }
        .without_unused_vertices();

        let heading = Rotation::new(Vector3::z() * f64::from(random.angle()));
        let scanner_from_world = Rotation::new(Vector3::x() * -FRAC_PI_2) * heading;
        for (position, &vertex) in scan.vertices.iter_mut().zip(&source_vertices) {
            let noise = normals[vertex] * f64::from(random.normal(0.0005));
            *position = scanner_from_world * (*position + noise);
        }

        let adjacent_triangles = mesh.vertex_triangles();
        let colour_of = |&vertex: &usize| {
            let triangle = adjacent_triangles[vertex][0];
            let weights = mesh.triangles[triangle].map(|corner| f64::from(corner == vertex));
            let hit = SurfaceHit {
                triangle,
                weights,
                next_weights: [weights; 2],
            };
            self.shade(&layers, &hit, &lighting)
                .map(|channel| channel.min(1.0).powf(0.55))
        };
        let material_of = |&vertex: &usize| {
            let label = parser_label(&layers, adjacent_triangles[vertex][0]);
            match Material::from_label(label) {
                Some(material @ (Material::Loose | Material::Head)) => material,
                _ => Material::Top,
            }
        };
        let colours = source_vertices.iter().map(colour_of).collect();
        let materials = source_vertices.iter().map(material_of).collect();
        DancerScan {
            mesh: scan,
            colours,
            materials,
            source_vertices,
        }
    }

    /// Returns the dancer's surface in a random pose for scanning, with the skirt settled.
    fn stand_still(&self, random: &mut Random) -> LayeredMesh {
        let pose = self.person.scan_pose(random);
        let mut layers = LayeredMesh::default();
        self.person.animate_with(|_| pose.clone(), 0.0, &mut layers);

        let particles = self
            .skirt
            .simulate(&self.person.body.skeleton, |_| pose.clone(), 1, 1.0);
        self.add_skirt(&mut layers, &particles[0]);
        layers
    }
}

/// Returns the class that a human parser would give a triangle of a dancer's `layers`.
pub fn parser_label(layers: &LayeredMesh, triangle: usize) -> u8 {
    let layer = layers.layer_of(triangle);
    let height = layers.rest_positions[layers.mesh.triangles[triangle][0]].z;

    if layer + 2 >= layers.layer_count() {
        lip::SKIRT
    } else if layer == 0 {
        skin_label(height)
    } else {
        clothing_label(height)
    }
}

fn skin_label(height: f64) -> u8 {
    if height > CHIN_HEIGHT {
        lip::FACE
    } else if height < THIGH_HEIGHT {
        lip::LEG
    } else {
        lip::ARM
    }
}

fn clothing_label(height: f64) -> u8 {
    if height > CHIN_HEIGHT {
        lip::HAIR
    } else if height < ANKLE_HEIGHT {
        lip::SHOE
    } else if height < 0.0 {
        lip::TROUSERS
    } else {
        lip::UPPER_CLOTHES
    }
}

/// Returns, for each vertex, whether any camera of the scanner's ring sees it.
fn visible_to_scanner(mesh: &Mesh, normals: &[Vector3<f64>]) -> Vec<bool> {
    let mut is_visible = vec![false; normals.len()];
    for view in 0..SCANNER_VIEWS {
        let bearing = Rotation::new(Vector3::z() * 2.4 * f64::from(view));
        let eye = Point::from(bearing * Vector3::new(2.6, 0.0, f64::from(view % 3) - 0.85));
        let world_from_camera = Isometry3::face_towards(&eye, &Point::origin(), &-Vector3::z());
        let camera = Camera::new(
            "",
            pinhole_matrix([640.0, 640.0, 200.0, 270.0]),
            world_from_camera.inverse(),
        );
        let depths = DepthMap::new(&camera, [400, 540], usize::MAX, std::slice::from_ref(mesh));

        for ((is_visible, position), normal) in
            is_visible.iter_mut().zip(&mesh.vertices).zip(normals)
        {
            let faces_camera = normal.dot(&(eye - position)) > 0.0;
            if faces_camera
                && let Some(PixelWithDepth { pixel, depth }) = camera.project_for_drawing(position)
            {
                *is_visible |= depths.is_visible(&pixel, depth - 0.004);
            }
        }
    }
    is_visible
}
