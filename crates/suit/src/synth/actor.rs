//! One person in the suit: their shape, their handwriting, and how the cloth creases on them.

use std::collections::HashMap;
use std::path::Path;

use nalgebra::{Matrix2, Vector2, Vector3};

use embercap_core::Result;
use embercap_core::body::{Body, PosedPoints, ShapedBody, Triangle};
use embercap_core::random::Random;
use embercap_core::scene::{Annotation, CodedSquare, GridCell, Mesh, Pixel, Point};
use embercap_core::vision::rectify::corner_sines;
use embercap_synth::noise::value_noise;
use embercap_synth::render::{Lighting, MeshView, SurfaceHit};
use embercap_synth::soft_body::{SoftBody, random_shape};

use super::cloth::{self, Dyes};
use super::lettering::Inscription;
use super::suit::{self, LATTICE_STEPS, Suit};

/// The height of the folds of taut cloth, in metres.
const TAUT_FOLD_HEIGHT: f64 = 0.0005;
/// Metres by which folds grow where the cloth is compressed to nothing.
const FOLD_GROWTH: f64 = 0.005;
/// Half the width of a seam, in squares. The black thread is 4 mm wide.
const SEAM_HALF_WIDTH: f64 = 0.065;
/// Degrees from facing the camera beyond which a corner is unclear.
const MAX_CORNER_ANGLE: f64 = 70.0;
/// Degrees from facing the camera beyond which a square is not annotated.
const MAX_SQUARE_ANGLE: f64 = 60.0;

/// A random person in the built-in suit.
pub struct SuitedActor {
    pub body: SoftBody,
    pub suit: Suit,
    inscriptions: HashMap<GridCell, Inscription>,
    dyes: Dyes,
    skin_reflectance: f32,
    /// The triangles of the head and the hands, which index the body's vertices.
    bare_skin: Vec<Triangle>,
    /// One for each vertex of the suit.
    folds: Vec<VertexFold>,
}

/// How one vertex of the suit takes part in the folds.
struct VertexFold {
    /// From −1 in a trough to 1 on a crest.
    relative_height: f64,
    rest_area: f64,
}

/// The surface of a [`SuitedActor`] at one instant.
pub struct DressedActor {
    /// The suit's triangles come first, then the bare skin's.
    pub mesh: Mesh,
    pub keypoints: Vec<Point>,
    normals: Vec<Vector3<f64>>,
}

/// A lattice point of the suit that a camera sees.
struct VisiblePoint {
    pixel: Pixel,
    position: Point,
}

impl SuitedActor {
    /// Draws an actor. Without a `font`, the codes are in a handwriting that the networks are not
    /// trained on.
    pub fn random(font: Option<&Path>, random: &mut Random) -> Result<Self> {
        let model = Body::built_in();
        let suit = Suit::built_in()?;
        let shape = random_shape(random);
        let expression: Vec<f64> = (0..model.expression_count())
            .map(|_| random.uniform(0.0..1.0).powi(8).into())
            .collect();
        let shaped_body = model.with_shape(&shape, &expression);

        let inscriptions = Inscription::for_suit(suit.codes.values().copied(), font, random)?;
        let inscriptions = suit.codes.keys().copied().zip(inscriptions).collect();

        let rest_surface = suit.surface(
            &shaped_body
                .posed(&shaped_body.skeleton.rest_pose())
                .vertices,
        );
        let folds = fold_pattern(&rest_surface, random.next_seed() as u32);

        let dyes = Dyes::random(random);
        let skin_reflectance = random.uniform(0.12..0.6);
        let body = SoftBody::random(&shaped_body, random);
        Ok(Self {
            body,
            suit,
            inscriptions,
            dyes,
            skin_reflectance,
            bare_skin: bare_triangles(&shaped_body),
            folds,
        })
    }

    /// Returns the body without folds, in few triangles.
    pub fn coarse_mesh(&self, posed: &PosedPoints) -> Mesh {
        Mesh {
            vertices: posed.vertices.clone(),
            triangles: [&Body::built_in().tights[..], &self.bare_skin].concat(),
        }
    }

    /// Puts the suit on a posed body, with deeper folds where the cloth is compressed.
    pub fn dress(&self, posed: PosedPoints) -> DressedActor {
        let mut mesh = self.suit.surface(&posed.vertices);
        let normals = mesh.vertex_normals();
        let areas = mesh.vertex_areas();
        for (vertex, fold) in self.folds.iter().enumerate() {
            let compression = (1.0 - areas[vertex] / fold.rest_area).max(0.0);
            let amplitude = TAUT_FOLD_HEIGHT + FOLD_GROWTH * compression;
            mesh.vertices[vertex] += normals[vertex] * fold.relative_height * amplitude;
        }

        let first_skin_vertex = self.folds.len();
        mesh.triangles.extend(
            self.bare_skin
                .iter()
                .map(|triangle| triangle.map(|vertex| vertex + first_skin_vertex)),
        );
        mesh.vertices.extend(posed.vertices);
        DressedActor {
            normals: mesh.vertex_normals(),
            mesh,
            keypoints: posed.keypoints,
        }
    }

    /// Returns the brightness of the suit or the skin at a `hit`.
    pub fn brightness(&self, dressed: &DressedActor, lighting: &Lighting, hit: &SurfaceHit) -> f32 {
        let triangle = &dressed.mesh.triangles[hit.triangle];
        let normal: Vector3<f64> = (0..3)
            .map(|i| dressed.normals[triangle[i]] * hit.weights[i])
            .sum();
        self.reflectance(hit) * lighting.irradiance(&normal) as f32
    }

    fn reflectance(&self, hit: &SurfaceHit) -> f32 {
        let Some(corners) = self.suit.pattern.get(hit.triangle) else {
            return self.skin_reflectance;
        };
        let on_cloth = |weights: [f64; 3]| -> Vector2<f32> {
            (corners[0] * weights[0] + corners[1] * weights[1] + corners[2] * weights[2]).cast()
        };
        let position = on_cloth(hit.weights);
        let seam_distance = self.suit.distance_to_seam(hit.triangle, position.cast());
        if seam_distance.is_some_and(|distance| distance < SEAM_HALF_WIDTH) {
            return self.dyes.black;
        }

        // The steps are capped because, at the silhouette, a triangle's plane runs off to any
        // distance.
        let steps = hit
            .next_weights
            .map(|weights| (on_cloth(weights) - position).cap_magnitude(0.5));
        self.dyes
            .reflectance(position, Matrix2::from_columns(&steps), |cell| {
                self.inscriptions.get(&cell)
            })
    }

    /// Returns every visible corner, whether or not it has an ID, and every square that is wholly
    /// visible.
    pub fn annotate(&self, dressed: &DressedActor, view: &MeshView, eye: &Point) -> Annotation {
        let mut visible = HashMap::new();
        for (&point, anchor) in &self.suit.lattice {
            let position = dressed
                .mesh
                .point_in_triangle(anchor.triangle, anchor.weights);
            if let Some(pixel) = view.project_if_visible(anchor.triangle, &position) {
                visible.insert(point, VisiblePoint { pixel, position });
            }
        }

        let mut annotation = Annotation::default();
        for point in self
            .suit
            .lattice
            .keys()
            .filter(|point| suit::is_corner(point))
        {
            let Some(corner) = visible.get(point) else {
                continue;
            };
            if patch_faces_eye(&visible, *point, 1, eye, MAX_CORNER_ANGLE) {
                annotation.corners.push(corner.pixel);
            } else {
                annotation.unclear_corners.push(corner.pixel);
            }
        }

        for (&cell, &code) in &self.suit.codes {
            if !patch_faces_eye(
                &visible,
                suit::lattice_centre(cell),
                LATTICE_STEPS / 2,
                eye,
                MAX_SQUARE_ANGLE,
            ) {
                continue;
            }
            let corners =
                cloth::corners_of(cell).map(|corner| visible[&suit::lattice_point(corner)].pixel);
            if corner_sines(&corners).iter().all(|&sine| sine > 0.0) {
                annotation.squares.push(CodedSquare { corners, code });
            }
        }

        // A square's corners must be found, however steep the cloth beyond it.
        let is_on_a_square = |corner: &mut Pixel| {
            annotation
                .squares
                .iter()
                .any(|square| square.corners.contains(corner))
        };
        annotation
            .corners
            .extend(annotation.unclear_corners.extract_if(.., is_on_a_square));
        annotation
    }
}

/// Returns whether the lattice within `radius` steps of `centre` is all visible, and within
/// `max_degrees` of facing the `eye`.
fn patch_faces_eye(
    visible: &HashMap<GridCell, VisiblePoint>,
    centre: GridCell,
    radius: i32,
    eye: &Point,
    max_degrees: f64,
) -> bool {
    if !suit::lattice_patch(centre, radius, radius).all(|point| visible.contains_key(&point)) {
        return false;
    }
    let [x, y] = centre;
    let diagonal = |down: i32| {
        visible[&[x + radius, y + down]].position - visible[&[x - radius, y - down]].position
    };
    let normal = diagonal(radius).cross(&diagonal(-radius));
    normal.angle(&(eye - visible[&centre].position)) < max_degrees.to_radians()
}

/// Returns the triangles of the head and the hands, which the suit does not cover.
fn bare_triangles(shaped_body: &ShapedBody) -> Vec<Triangle> {
    let model = shaped_body.body;
    let is_bare_bone = |bone: usize| {
        ["Head", "Hand"]
            .iter()
            .any(|part| shaped_body.skeleton.joints[bone].name.contains(part))
    };
    let is_bare_vertex = |&vertex: &usize| {
        model.influences[vertex]
            .iter()
            .any(|influence| influence.weight > 0.02 && is_bare_bone(influence.bone))
    };
    model
        .skin
        .iter()
        .chain(&model.eyes)
        .filter(|triangle| triangle.iter().any(is_bare_vertex))
        .copied()
        .collect()
}

/// Returns folds that mostly run round the body, four centimetres apart, and that wander and fade.
fn fold_pattern(rest_surface: &Mesh, seed: u32) -> Vec<VertexFold> {
    let fold = |(vertex, rest_area): (&Point, f64)| {
        let [x, y, z] = <[f32; 3]>::from(vertex.cast::<f32>());
        let phase = 160.0 * z + 9.0 * value_noise(seed, 14.0 * x + 5.0 * z, 14.0 * y);
        let strength = value_noise(!seed, 11.0 * (x + y), 11.0 * z);
        VertexFold {
            relative_height: f64::from(phase.sin() * strength),
            rest_area,
        }
    };
    rest_surface
        .vertices
        .iter()
        .zip(rest_surface.vertex_areas())
        .map(fold)
        .collect()
}
