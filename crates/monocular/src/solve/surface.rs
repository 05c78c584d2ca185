//! Stage two: each vertex's displacement from the skinned template (Habermann et al. 2019, section
//! 3.4).

use nalgebra::{Matrix2x3, Matrix3, Vector3};

use embercap_core::scene::{Camera, Colour, Material, Pixel, Point};
use embercap_core::vision::RgbPlanes;
use embercap_solve::edges::fade_into_gaps;
use embercap_solve::least_squares::Loss;
use embercap_solve::mesh_equations::MeshNormalEquations;

use super::ActorTemplate;
use super::photometry::{LitVertex, colour_pyramid, linearise_colour_error};
use super::projection::ContourVertex;
use super::settings::SurfaceSettings;
use super::silhouette::{ContourMatcher, ContourTarget};
use crate::solve::block_matching::{PatternMatch, VertexSample, match_pattern};

/// The weight of the photometric term, which has no unit.
const PHOTOMETRIC_WEIGHT: f64 = 15.0;
/// The weights of the other terms, in inverse square metres.
const PATTERN_WEIGHT: f64 = 20_000.0;
const SILHOUETTE_WEIGHT: f64 = 40_000.0;
const SMOOTHNESS_WEIGHT: f64 = 7200.0;
const EDGE_LENGTH_WEIGHT: f64 = 7500.0;
const VELOCITY_WEIGHT: f64 = 25.0;
const ACCELERATION_WEIGHT: f64 = 10.0;
/// The usual displacement from the skinned template in metres: of loose clothes, and of anything
/// else.
const LOOSE_DEVIATION: f64 = 0.2;
const TIGHT_DEVIATION: f64 = 0.04;
/// The metres from the silhouette beyond which a vertex is pulled no harder.
const SILHOUETTE_LOSS_SCALE: f64 = 0.01;
/// The iterations of conjugate gradients on each level of the pyramid, from the finest.
const ITERATIONS: [usize; 3] = [6, 8, 10];
/// The metres from the silhouette within which a vertex is snapped onto it.
const MAX_SNAP_DISTANCE: f64 = 0.015;
/// The rings of neighbours that follow a snapped vertex.
const SNAP_RINGS: usize = 2;

/// A displacement for each vertex, in metres and in the camera's frame.
pub type Displacements = Vec<Vector3<f64>>;

/// The input of stage two in one frame.
pub struct SurfaceFrame<'a> {
    pub camera: &'a Camera,
    pub pyramid: &'a [RgbPlanes; 3],
    /// The skinned vertices, without displacements.
    pub skinned: &'a [Point],
    pub lit_vertices: &'a [LitVertex],
    pub matcher: ContourMatcher<'a>,
    pub contour: &'a [ContourVertex],
    /// The displacements of up to two previous frames, the newer first.
    pub history: &'a [Displacements],
}

/// The signed distance of a vertex from its target on the silhouette.
struct ContourResidual {
    target: ContourTarget,
    metres: f64,
    /// The derivative by the vertex's position.
    jacobian: Vector3<f64>,
}

/// What a data term adds to the normal equations of one vertex.
struct VertexBlock {
    vertex: usize,
    hessian: Matrix3<f64>,
    gradient: Vector3<f64>,
}

/// The regularisers of one edge.
struct Spring {
    ends: [usize; 2],
    smoothness_weight: f64,
    sqrt_length_weight: f64,
    /// The length at rest, for free-hanging cloth, whose skinned length means nothing.
    rest_length: Option<f64>,
}

/// The non-rigid registration of a template, with all that stays the same from frame to frame.
pub struct SurfaceSolver {
    springs: Vec<Spring>,
    /// For each vertex, the weight that holds it to the skinned template.
    anchor_weights: Vec<f64>,
    /// The vertices' colours for each level of the pyramid.
    colours: [Vec<Colour>; 3],
    settings: SurfaceSettings,
}

impl SurfaceFrame<'_> {
    /// Returns a displaced vertex's pixel, and its Jacobian by the vertex's position.
    fn project(
        &self,
        vertex: usize,
        displacements: &[Vector3<f64>],
    ) -> Option<(Pixel, Matrix2x3<f64>)> {
        self.camera
            .project_with_jacobian(&(self.skinned[vertex] + displacements[vertex]))
    }

    fn pixels_per_metre(&self) -> f64 {
        self.matcher.projection.pixels_per_metre
    }

    fn contour_residuals(
        &self,
        displacements: &[Vector3<f64>],
    ) -> impl Iterator<Item = ContourResidual> {
        self.contour.iter().filter_map(|contour| {
            let (pixel, jacobian) = self.project(contour.vertex, displacements)?;
            let target = self.matcher.find_target(contour, pixel)?;
            let normal = target.normal / self.pixels_per_metre();
            let metres = normal.dot(&(pixel - target.pixel));
            Some(ContourResidual {
                target,
                metres,
                jacobian: jacobian.tr_mul(&normal),
            })
        })
    }
}

impl SurfaceSolver {
    pub fn new(template: &ActorTemplate, settings: &SurfaceSettings) -> Self {
        let rest = &template.model.mesh.vertices;
        let vertex_stiffness = |vertex: usize| {
            if settings.stiffness > 0.0 {
                settings.stiffness
            } else {
                template.materials[vertex].stiffness()
            }
        };
        let spring = |&[start, end]: &[usize; 2]| {
            let stiffness = 0.5 * (vertex_stiffness(start) + vertex_stiffness(end));
            let hangs_free = template.hangs_free(start) && template.hangs_free(end);
            Spring {
                ends: [start, end],
                smoothness_weight: SMOOTHNESS_WEIGHT * settings.smoothness * stiffness,
                sqrt_length_weight: (EDGE_LENGTH_WEIGHT * settings.edge_length * stiffness).sqrt(),
                rest_length: hangs_free.then(|| (rest[start] - rest[end]).norm()),
            }
        };
        let anchor_weight = |vertex: usize| {
            let deviation = if template.is_loose(vertex) {
                LOOSE_DEVIATION
            } else {
                TIGHT_DEVIATION
            };
            settings.anchor / deviation.powi(2)
        };
        Self {
            springs: template.edges.iter().map(spring).collect(),
            anchor_weights: (0..rest.len()).map(anchor_weight).collect(),
            colours: colour_pyramid(template),
            settings: settings.clone(),
        }
    }

    /// Refines `displacements` by one Gauss-Newton step on each level of the pyramid, from the
    /// coarsest.
    pub fn register(
        &self,
        frame: &SurfaceFrame,
        mut displacements: Displacements,
    ) -> Displacements {
        let mut pattern_matches = None;
        for (level, iterations) in ITERATIONS.into_iter().enumerate().rev() {
            let (blocks, mut equations) = rayon::join(
                || {
                    let matches = pattern_matches
                        .get_or_insert_with(|| self.match_loose_cloth(frame, &displacements));
                    self.data_terms(frame, matches, level, &displacements)
                },
                || self.regularisers(frame, &displacements),
            );
            for block in blocks {
                equations.add_vertex_term(block.vertex, block.hessian, block.gradient);
            }
            for (displacement, step) in displacements.iter_mut().zip(equations.solve(iterations)) {
                *displacement += step;
            }
        }
        displacements
    }

    /// Moves the vertices that are nearly on the silhouette onto it, and lets their neighbours
    /// follow.
    pub fn snap(
        &self,
        template: &ActorTemplate,
        frame: &SurfaceFrame,
        displacements: &mut [Vector3<f64>],
    ) {
        let mut snaps = vec![None; displacements.len()];
        for ContourResidual {
            target,
            metres,
            jacobian,
        } in frame.contour_residuals(displacements)
        {
            if metres.abs() < MAX_SNAP_DISTANCE {
                let snap = jacobian * (-metres * target.weight / jacobian.norm_squared());
                snaps[target.vertex] = Some(<[f32; 3]>::from(snap.cast()));
            }
        }
        for (displacement, shift) in
            displacements
                .iter_mut()
                .zip(fade_into_gaps(&template.edges, &snaps, SNAP_RINGS))
        {
            *displacement += Vector3::from(shift).cast();
        }
    }

    /// Returns the normal equations of the spatial and temporal regularisers (eq. 12 to 15).
    /// Velocity and acceleration are those of the displacements, so that a fast limb does not lag.
    fn regularisers(
        &self,
        frame: &SurfaceFrame,
        displacements: &[Vector3<f64>],
    ) -> MeshNormalEquations {
        let mut equations = MeshNormalEquations::new(frame.skinned.len(), self.springs.len());
        for spring in &self.springs {
            let [start, end] = spring.ends;
            let deformation = displacements[start] - displacements[end];
            let skinned_edge = frame.skinned[start] - frame.skinned[end];
            let edge = skinned_edge + deformation;
            let [length, skinned_length] =
                [edge, skinned_edge].map(|edge| (edge.norm_squared() as f32).sqrt().max(1e-9));
            let stretch = f64::from(length) - spring.rest_length.unwrap_or(skinned_length.into());
            let direction = edge * f64::from(length.recip());
            equations.add_spring(
                spring.ends,
                (spring.smoothness_weight, deformation),
                (spring.sqrt_length_weight, stretch, direction),
            );
        }

        for (vertex, displacement) in displacements.iter().enumerate() {
            let mut total_weight = 0.0;
            let mut gradient = Vector3::zeros();
            let mut pull_towards = |target: Vector3<f64>, weight: f64| {
                total_weight += weight;
                gradient += (displacement - target) * weight;
            };
            pull_towards(Vector3::zeros(), self.anchor_weights[vertex]);
            if let [last, ..] = frame.history {
                pull_towards(last[vertex], VELOCITY_WEIGHT * self.settings.velocity);
            }
            if let [last, before_last, ..] = frame.history {
                pull_towards(
                    last[vertex] * 2.0 - before_last[vertex],
                    ACCELERATION_WEIGHT * self.settings.acceleration,
                );
            }
            equations.add_vertex_term(
                vertex,
                Matrix3::from_diagonal_element(total_weight),
                gradient,
            );
        }
        equations
    }

    /// Searches the image for the pattern of the visible loose clothes.
    fn match_loose_cloth(
        &self,
        frame: &SurfaceFrame,
        displacements: &[Vector3<f64>],
    ) -> Vec<PatternMatch> {
        if !self.settings.search {
            return Vec::new();
        }
        let sample = |&LitVertex { vertex, light }: &LitVertex| {
            let (pixel, _) = frame.project(vertex, displacements)?;
            Some(VertexSample {
                vertex,
                pixel,
                colour: self.colours[0][vertex].component_mul(&light),
            })
        };
        let loose = frame
            .lit_vertices
            .iter()
            .filter(|lit| frame.matcher.materials[lit.vertex] == Material::Loose);
        let samples: Vec<VertexSample> = loose.filter_map(sample).collect();
        match_pattern(&samples, &frame.pyramid[0], frame.pixels_per_metre())
    }

    /// Linearises the silhouette, pattern and photometric terms on one `level` of the pyramid (eq.
    /// 9 and 10).
    fn data_terms(
        &self,
        frame: &SurfaceFrame,
        pattern_matches: &[PatternMatch],
        level: usize,
        displacements: &[Vector3<f64>],
    ) -> Vec<VertexBlock> {
        let silhouette_block = |ContourResidual {
                                    target,
                                    metres,
                                    jacobian,
                                }| {
            let (_, robust_weight) = Loss::Huber.evaluate((metres / SILHOUETTE_LOSS_SCALE).powi(2));
            let weight =
                SILHOUETTE_WEIGHT * self.settings.silhouette * target.weight * robust_weight;
            VertexBlock {
                vertex: target.vertex,
                hessian: jacobian * jacobian.transpose() * weight,
                gradient: jacobian * (metres * weight),
            }
        };
        let pattern_block = |matched: &PatternMatch| {
            let (pixel, jacobian) = frame.project(matched.vertex, displacements)?;
            let weight = PATTERN_WEIGHT * matched.confidence / frame.pixels_per_metre().powi(2);
            Some(VertexBlock {
                vertex: matched.vertex,
                hessian: jacobian.tr_mul(&jacobian) * weight,
                gradient: jacobian.tr_mul(&(pixel - matched.pixel)) * weight,
            })
        };
        let photometric_block = |&LitVertex { vertex, light }: &LitVertex| {
            let (pixel, jacobian) = frame.project(vertex, displacements)?;
            let colour = self.colours[level][vertex].component_mul(&light);
            let (hessian, gradient) = linearise_colour_error(frame.pyramid, level, pixel, colour)?;
            let weight = PHOTOMETRIC_WEIGHT * self.settings.photometric;
            Some(VertexBlock {
                vertex,
                hessian: jacobian.tr_mul(&(hessian * weight)) * jacobian,
                gradient: jacobian.tr_mul(&gradient) * weight,
            })
        };

        let mut blocks: Vec<VertexBlock> = frame
            .contour_residuals(displacements)
            .map(silhouette_block)
            .collect();
        if level > 0 {
            blocks.extend(pattern_matches.iter().filter_map(pattern_block));
        }
        blocks.extend(frame.lit_vertices.iter().filter_map(photometric_block));
        blocks
    }
}
