//! A person in coloured clothes and a skirt, and the scan that is made of them.

use nalgebra::{Isometry3, Vector3};

use super::skirt::Skirt;
use crate::base::Result;
use crate::base::random::Random;
use crate::formats::rig::pinhole;
use crate::scene::{Camera, Colour, Garment, Material, Mesh, Point, Rotation};
use crate::synth::fabric::{Fabric, Layers};
use crate::synth::multiview::player::{Moment, Player};
use crate::synth::render::{Hit, Lighting};
use crate::synth::script::Script;
use crate::vision::raster::DepthMap;

pub struct Dancer {
    pub player: Player,
    skirt: Skirt,
    /// The skirt's particles in each frame.
    swings: Vec<Vec<Point>>,
    print: (Vec<Point>, Fabric),
    /// For each layer, from the skin to the skirt and its lining.
    hues: Vec<Colour>,
}

/// In the scanner's axes: metres, with Y up.
pub struct Scanned {
    pub mesh: Mesh,
    pub colours: Vec<Colour>,
    /// The skirt is loose, and the head is a head. All else is given as a top.
    pub materials: Vec<Material>,
    /// The dancer's own number of each vertex.
    pub numbers: Vec<usize>,
}

/// Metres on the body at rest: the chin, and the ankles.
const CHIN: f64 = 0.56;
const ANKLES: f64 = -0.76;

impl Dancer {
    pub fn new(script: &Script, wardrobe: &[Garment]) -> Result<Self> {
        let (player, random, mut layers) =
            (Player::new(script, [0, 1], wardrobe)?, &mut Random::new("dancer", &[script.seed]), Layers::default());
        let skeleton = &player.flesh.skeleton;
        player.moved(|_| skeleton.rest_pose(), 0.0, &mut layers);
        let skirt = Skirt::new(&layers.mesh.vertices, skeleton, random);
        let swings = skirt.worn(skeleton, |seconds| player.pose(seconds), script.frames, script.rate);
        let mut hues = vec![Colour::new(1.0, random.uniform(0.6..0.75), random.uniform(0.42..0.6))];
        hues.extend(
            (0..layers.count()).map(|_| Colour::from_fn(|_, _| random.uniform(0.1..1.0))).map(|own| own / own.max()),
        );
        hues.push(hues[hues.len() - 1]);
        Ok(Self { print: (Skirt::mesh(&skirt.rest).vertices, Fabric::printed(random)), player, skirt, swings, hues })
    }

    fn dress(&self, layers: &mut Layers, particles: &[Point]) {
        let mut mesh = Skirt::mesh(particles);
        layers.add(&mesh, &self.print.0, self.print.1);
        mesh.triangles.iter_mut().for_each(|own| own.swap(1, 2));
        layers.add(&mesh, &self.print.0, self.print.1);
    }

    pub fn at(&self, frame: usize, rate: f64) -> (Moment, Layers) {
        let mut layers = Layers::default();
        let moment = self.player.at(frame as f64 / rate, &mut layers);
        self.dress(&mut layers, &self.swings[frame]);
        (moment, layers)
    }

    pub fn colour(&self, layers: &Layers, hit: &Hit, lighting: &Lighting) -> Colour {
        self.hues[layers.layer_of(hit.triangle)] * layers.brightness(hit, lighting, &Vector3::z())
    }

    /// What a human parser calls a triangle, in the numbers of Look Into Person.
    pub fn label(&self, layers: &Layers, triangle: usize) -> u8 {
        let (layer, place) = (layers.layer_of(triangle), layers.rest[layers.mesh.triangles[triangle][0]]);
        match layer {
            _ if layer + 2 >= layers.count() => 12,
            _ if place.z > CHIN => {
                if layer == 0 {
                    13
                } else {
                    2
                }
            }
            0 => {
                if place.z < -0.2 {
                    16
                } else {
                    14
                }
            }
            _ if place.z < ANKLES => 18,
            _ => {
                if place.z < 0.0 {
                    9
                } else {
                    5
                }
            }
        }
    }

    /// What a ring of cameras sees of them as they stand still, in other light and a millimetre off.
    pub fn scan(&self, random: &mut Random) -> Scanned {
        let (skeleton, mut layers) = (&self.player.flesh.skeleton, Layers::default());
        let pose = self.player.stance(random);
        self.player.moved(|_| pose.clone(), 0.0, &mut layers);
        self.dress(&mut layers, &self.skirt.worn(skeleton, |_| pose.clone(), 1, 1.0)[0]);
        let (mesh, normals, lighting) = (&layers.mesh, layers.mesh.vertex_normals(), Lighting::even(random));
        let mut are_seen = vec![false; normals.len()];
        for view in 0..15 {
            let eye = Point::from(
                Rotation::new(Vector3::z() * 2.4 * f64::from(view))
                    * Vector3::new(2.6, 0.0, f64::from(view % 3) - 0.85),
            );
            let matrix = pinhole([640.0, 640.0, 200.0, 270.0]);
            let camera =
                Camera::new("", matrix, Isometry3::face_towards(&eye, &Point::origin(), &-Vector3::z()).inverse());
            let depths = DepthMap::new(&camera, [400, 540], usize::MAX, std::slice::from_ref(mesh));
            for ((is_seen, place), normal) in are_seen.iter_mut().zip(&mesh.vertices).zip(&normals) {
                *is_seen |= normal.dot(&(eye - place)) > 0.0
                    && camera
                        .project_for_drawing(place)
                        .is_some_and(|(pixel, depth)| depths.shows(&pixel, depth - 0.004));
            }
        }
        let is_kept = |triangle: &usize| {
            layers.layer_of(*triangle) + 1 < layers.count()
                && mesh.triangles[*triangle].iter().any(|&own| are_seen[own])
        };
        let triangles = (0..mesh.triangles.len()).filter(is_kept).map(|own| mesh.triangles[own]).collect();
        let ((mut scan, numbers), around) =
            (Mesh { vertices: mesh.vertices.clone(), triangles }.compacted(), mesh.triangles_at());
        let turn = Rotation::new(Vector3::x() * -std::f64::consts::FRAC_PI_2)
            * Rotation::new(Vector3::z() * f64::from(random.angle()));
        for (place, &own) in scan.vertices.iter_mut().zip(&numbers) {
            *place = turn * (*place + normals[own] * f64::from(random.normal(0.0005)));
        }
        let colour = |&vertex: &usize| {
            let (triangle, weights) =
                (around[vertex][0], mesh.triangles[around[vertex][0]].map(|own| f64::from(own == vertex)));
            self.colour(&layers, &Hit { triangle, weights, next_weights: [weights; 2] }, &lighting)
                .map(|own| own.min(1.0).powf(0.55))
        };
        let material = |&vertex: &usize| {
            Material::of_label(self.label(&layers, around[vertex][0]))
                .filter(|own| [Material::Loose, Material::Head].contains(own))
        };
        let materials = numbers.iter().map(|own| material(own).unwrap_or(Material::Top)).collect();
        Scanned { mesh: scan, colours: numbers.iter().map(colour).collect(), materials, numbers }
    }
}
