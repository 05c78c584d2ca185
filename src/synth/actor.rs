//! One person in the suit: their shape, their handwriting, and how the cloth creases on them.

use std::collections::HashMap;
use std::path::Path;

use nalgebra::{Matrix2, Vector2, Vector3};

use super::cloth::{self, Dyes};
use super::flesh::{Flesh, random_shape};
use super::lettering::Inscription;
use super::render::{Hit, Lighting, Sight};
use super::suit::{self, STEPS, Suit};
use crate::base::Result;
use crate::base::random::Random;
use crate::body::{Body, Posed, Triangle};
use crate::scene::{Annotation, Cell, CodedSquare, Mesh, Pixel, Point};
use crate::vision::rectify::corner_sines;

/// Metres: the folds of taut cloth, and what they grow by where it is squeezed to nothing.
const FOLD_HEIGHT: [f64; 2] = [0.0005, 0.005];
/// In squares: the black thread is 4 mm wide.
const SEAM_HALF_WIDTH: f64 = 0.065;
/// Degrees from facing the camera beyond which a corner is unclear.
const STEEPEST_CORNER: f64 = 70.0;
/// The same for a square.
const STEEPEST_SQUARE: f64 = 60.0;

pub struct Actor {
    pub flesh: Flesh,
    pub suit: Suit,
    inscriptions: HashMap<Cell, Inscription>,
    dyes: Dyes,
    complexion: f32,
    /// The head and the hands, by vertex of the body.
    bare_skin: Vec<Triangle>,
    /// For each vertex of the suit: its place in the folds, from −1 to 1, and its area at rest.
    folds: Vec<(f64, f64)>,
}

/// An actor at one instant.
pub struct Dressed {
    /// The suit's triangles come first, then the bare skin's.
    pub mesh: Mesh,
    pub keypoints: Vec<Point>,
    normals: Vec<Vector3<f64>>,
}

impl Actor {
    /// Without a `font`, the hand that writes the codes is none of those that train the networks.
    pub fn random(font: Option<&Path>, random: &mut Random) -> Result<Self> {
        let (body, suit) = (Body::built_in(), Suit::built_in()?);
        let shape = random_shape(random);
        let expression: Vec<f64> =
            (0..body.expression_count()).map(|_| random.uniform(0.0..1.0).powi(8).into()).collect();
        let figure = body.figure(&shape, &expression);
        let inscriptions = suit
            .codes
            .keys()
            .copied()
            .zip(Inscription::of_one_suit(suit.codes.values().copied(), font, random)?)
            .collect();
        let is_bare = |vertex: &usize| {
            let moves = |&(bone, weight): &(usize, f64)| {
                weight > 0.02 && ["Head", "Hand"].iter().any(|part| figure.skeleton.joints[bone].name.contains(part))
            };
            body.influences[*vertex].iter().any(moves)
        };
        let bare_skin =
            body.skin.iter().chain(&body.eyes).filter(|triangle| triangle.iter().any(is_bare)).copied().collect();
        let (rest, seed) = (suit.surface(&figure.posed(&figure.skeleton.rest_pose()).vertices), random.seed() as u32);
        let fold = |vertex: &Point| {
            let [x, y, z] = <[f32; 3]>::from(vertex.cast::<f32>());
            // Mostly round the body, four centimetres apart, wandering and fading.
            let phase = 160.0 * z + 9.0 * cloth::mottle(seed, 14.0 * x + 5.0 * z, 14.0 * y);
            f64::from(phase.sin() * cloth::mottle(!seed, 11.0 * (x + y), 11.0 * z))
        };
        let folds = rest.vertices.iter().map(fold).zip(rest.vertex_areas()).collect();
        Ok(Self {
            dyes: Dyes::random(random),
            complexion: random.uniform(0.12..0.6),
            flesh: Flesh::random(&figure, random),
            suit,
            inscriptions,
            bare_skin,
            folds,
        })
    }

    /// The body without its folds, in few triangles.
    pub fn outline(&self, posed: &Posed) -> Mesh {
        Mesh { vertices: posed.vertices.clone(), triangles: [&Body::built_in().tights[..], &self.bare_skin].concat() }
    }

    pub fn dressed(&self, Posed { vertices, keypoints }: Posed) -> Dressed {
        let mut mesh = self.suit.surface(&vertices);
        let (normals, areas) = (mesh.vertex_normals(), mesh.vertex_areas());
        for (index, &(fold, rest_area)) in self.folds.iter().enumerate() {
            let squeeze = (1.0 - areas[index] / rest_area).max(0.0);
            mesh.vertices[index] += normals[index] * fold * (FOLD_HEIGHT[0] + FOLD_HEIGHT[1] * squeeze);
        }
        mesh.triangles.extend(self.bare_skin.iter().map(|triangle| triangle.map(|vertex| vertex + self.folds.len())));
        mesh.vertices.extend(vertices);
        Dressed { normals: mesh.vertex_normals(), mesh, keypoints }
    }

    pub fn brightness(&self, dressed: &Dressed, lighting: &Lighting, hit: &Hit) -> f32 {
        let normal: Vector3<f64> =
            (0..3).map(|i| dressed.normals[dressed.mesh.triangles[hit.triangle][i]] * hit.weights[i]).sum();
        let reflectance = self.suit.pattern.get(hit.triangle).map_or(self.complexion, |corners| {
            let place = |weights: [f64; 3]| -> Vector2<f32> {
                (corners[0] * weights[0] + corners[1] * weights[1] + corners[2] * weights[2]).cast()
            };
            let here = place(hit.weights);
            // At the outline a triangle's plane runs off to any distance.
            let footprint =
                Matrix2::from_columns(&hit.next_weights.map(|next| (place(next) - here).cap_magnitude(0.5)));
            if self.suit.distance_to_seam(hit.triangle, here.cast()).is_some_and(|distance| distance < SEAM_HALF_WIDTH)
            {
                return self.dyes.black;
            }
            self.dyes.reflectance(here, footprint, |cell| self.inscriptions.get(&cell))
        });
        reflectance * lighting.on(&normal) as f32
    }

    /// Every corner that shows, whether or not it has an ID, and every square that shows whole.
    pub fn annotate(&self, dressed: &Dressed, sight: &Sight, eye: &Point) -> Annotation {
        let seen: HashMap<Cell, (Pixel, Point)> = (self.suit.lattice.iter())
            .filter_map(|(&point, anchor)| {
                let place = dressed.mesh.point_in(anchor.triangle, anchor.weights);
                Some((point, (sight.find(anchor.triangle, &place)?, place)))
            })
            .collect();
        let faces_within = |degrees: f64, centre: Cell, reach: i32| {
            let diagonal = |down: i32| {
                seen[&[centre[0] + reach, centre[1] + down]].1 - seen[&[centre[0] - reach, centre[1] - down]].1
            };
            suit::around(centre, reach, reach).all(|point| seen.contains_key(&point))
                && diagonal(reach).cross(&diagonal(-reach)).angle(&(eye - seen[&centre].1)) < degrees.to_radians()
        };
        let mut annotation = Annotation::default();
        for point in self
            .suit
            .lattice
            .keys()
            .filter(|point| point.iter().all(|coordinate| coordinate % STEPS == 0) && seen.contains_key(*point))
        {
            if faces_within(STEEPEST_CORNER, *point, 1) {
                &mut annotation.corners
            } else {
                &mut annotation.unclear_corners
            }
            .push(seen[point].0);
        }
        for (&cell, &code) in &self.suit.codes {
            if faces_within(
                STEEPEST_SQUARE,
                suit::lattice_point(cell).map(|coordinate| coordinate + STEPS / 2),
                STEPS / 2,
            ) {
                annotation.squares.push(CodedSquare {
                    corners: cloth::corners_of(cell).map(|corner| seen[&suit::lattice_point(corner)].0),
                    code,
                });
            }
        }
        annotation.squares.retain(|square| corner_sines(&square.corners).iter().all(|&sine| sine > 0.0));
        // A square's corners are to be found, however steep the cloth beyond it.
        let is_on_a_square =
            |corner: &mut Pixel| annotation.squares.iter().any(|square| square.corners.contains(corner));
        annotation.corners.extend(annotation.unclear_corners.extract_if(.., is_on_a_square));
        annotation
    }
}
