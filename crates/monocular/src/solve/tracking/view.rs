//! Compares the posed template with one frame's image: its contour, the rotation of its clothes,
//! and its surface.

use nalgebra::Vector3;

use embercap_core::body::{BlendedTransform, BodyPoint};
use embercap_core::scene::Pose;
use embercap_core::vision::RgbPlanes;

use super::{FrameState, MonocularObservation, MonocularSolver, SilhouetteOverlap};
use crate::solve::garment_rotation::BandAngles;
use crate::solve::photometry::{LitVertex, estimate_lighting};
use crate::solve::projection::{ContourVertex, ProjectedTemplate, subsample_contour};
use crate::solve::segmentation::{Segmenter, Silhouette};
use crate::solve::silhouette::{ContourMatcher, ContourTarget};
use crate::solve::skinned::SkinnedVertices;
use crate::solve::surface::{Displacements, SurfaceFrame};

/// The metres within which a contour vertex counts as lying on the silhouette.
const SUPPORT_DISTANCE: f64 = 0.025;
/// The weight of loose clothes in the pose. It is low because they swing by themselves.
const LOOSE_POSE_WEIGHT: f64 = 0.2;

/// The template, drawn in the pose that the keypoints alone give. Both stages reuse its visibility
/// and its contour, since drawing it again would take a tenth of a frame's time.
pub(super) struct TemplateView<'a> {
    projection: ProjectedTemplate<'a>,
    silhouette: Silhouette,
    contour: Vec<ContourVertex>,
    lit_vertices: Vec<LitVertex>,
}

/// The contour vertices that constrain a pose, with their targets on the silhouette.
pub(super) struct ContourMatches {
    pub sites: Vec<BodyPoint>,
    pub targets: Vec<ContourTarget>,
    /// The fraction of the contour that lies on the silhouette.
    pub support: f64,
}

impl TemplateView<'_> {
    pub fn has_colours(&self) -> bool {
        !self.lit_vertices.is_empty()
    }

    /// Returns the silhouette's source, and its intersection over union with the template.
    pub fn silhouette_overlap(&self) -> SilhouetteOverlap {
        SilhouetteOverlap {
            source: self.silhouette.source,
            iou: self
                .projection
                .intersection_over_union(&self.silhouette.outline),
        }
    }
}

impl MonocularSolver {
    /// Draws the template in a `pose`, with `offsets` in the rest pose, and segments the image
    /// around it.
    pub(super) fn view_template(
        &self,
        observation: &MonocularObservation,
        segmenter: &mut Segmenter,
        pose: &Pose,
        offsets: &[Vector3<f64>],
    ) -> Option<TemplateView<'_>> {
        let template = &self.template;
        let positions = SkinnedVertices::new(template, pose, offsets).positions;
        let projection = ProjectedTemplate::new(&self.camera, &positions, template)?;

        let elapsed = observation.person.is_some().then_some(self.frame_interval);
        let needs_colours =
            self.settings.surface.enabled && self.settings.surface.photometric > 0.0;
        let light_vertices = || {
            if needs_colours {
                estimate_lighting(template, &projection, &positions, &observation.pyramid[0])
            } else {
                Vec::new()
            }
        };
        let (silhouette, (contour, lit_vertices)) = rayon::join(
            || {
                segmenter.segment(
                    template,
                    &projection,
                    &observation.image,
                    observation.cue.as_ref(),
                    elapsed,
                )
            },
            || (projection.contour(), light_vertices()),
        );
        Some(TemplateView {
            projection,
            silhouette,
            contour,
            lit_vertices,
        })
    }

    /// Matches a subsample of the contour, in a `pose`, to the silhouette.
    pub(super) fn match_contour(
        &self,
        view: &TemplateView,
        pose: &Pose,
        offsets: &[Vector3<f64>],
    ) -> ContourMatches {
        let matcher = self.matcher(view);
        let bones = self.template.model.bones(pose);
        let contour = subsample_contour(&view.contour);
        let match_vertex = |contour: &ContourVertex| {
            let site = self.template.site(contour.vertex, offsets[contour.vertex]);
            let pixel = self.camera.project(&bones.position_of(&site))?;
            Some((site, matcher.find_target(contour, pixel)?))
        };
        let (sites, mut targets): (Vec<BodyPoint>, Vec<ContourTarget>) =
            contour.iter().filter_map(match_vertex).unzip();

        let supported = targets
            .iter()
            .filter(|target| target.distance < SUPPORT_DISTANCE);
        let support =
            supported.map(|target| target.weight).sum::<f64>() / contour.len().max(1) as f64;
        for target in &mut targets {
            if self.template.is_loose(target.vertex) {
                target.weight *= LOOSE_POSE_WEIGHT;
            }
        }
        ContourMatches {
            sites,
            targets,
            support,
        }
    }

    /// Returns the angles of the loose clothes in a `pose`, near the `predicted` ones that the
    /// `offsets` include.
    pub(super) fn search_garment_angles(
        &self,
        half_size_image: &RgbPlanes,
        view: &TemplateView,
        pose: &Pose,
        predicted: &BandAngles,
        offsets: &[Vector3<f64>],
    ) -> BandAngles {
        let model = &self.template.model;
        let bones = model.bones(pose);
        let visible: Vec<_> = view
            .lit_vertices
            .iter()
            .map(|lit| {
                (
                    lit.vertex,
                    model.colours[lit.vertex].component_mul(&lit.light),
                )
            })
            .collect();

        self.garment.search(predicted, &visible, |vertex| {
            let BlendedTransform {
                matrix,
                translation,
            } = bones.blended_transform(&model.influences[vertex]);
            let position = matrix * (model.mesh.vertices[vertex] + offsets[vertex]) + translation;
            let projected = self.camera.project_with_jacobian(&position);
            let linearised = projected.map(|(pixel, jacobian)| (pixel, jacobian * matrix));
            move |offset| {
                let (pixel, jacobian) = linearised?;
                let moved = pixel + jacobian * offset;
                Some(half_size_image.sample(moved.map(|coordinate| 0.5 * coordinate - 0.25)))
            }
        })
    }

    /// Runs stage two from the `predicted_detail`. Returns the displacements before snapping, which
    /// later frames start from, and after it.
    pub(super) fn deform(
        &self,
        observation: &MonocularObservation,
        view: &TemplateView,
        skinned: &SkinnedVertices,
        predicted_detail: &[Vector3<f64>],
    ) -> [Displacements; 2] {
        let settings = &self.settings.surface;
        let in_current_pose = |state: &FrameState| {
            if settings.warping {
                skinned.warp(&state.detail)
            } else {
                state.displacements.clone()
            }
        };
        let history: Vec<Displacements> = self.history.iter().map(in_current_pose).collect();
        let frame = SurfaceFrame {
            camera: &self.camera,
            pyramid: &observation.pyramid,
            skinned: &skinned.positions,
            lit_vertices: &view.lit_vertices,
            matcher: self.matcher(view),
            contour: &view.contour,
            history: &history,
        };

        let registered = self
            .surface_solver
            .register(&frame, skinned.warp(predicted_detail));
        let mut snapped = registered.clone();
        if settings.snapping {
            self.surface_solver
                .snap(&self.template, &frame, &mut snapped);
        }
        [registered, snapped]
    }

    fn matcher<'a>(&'a self, view: &'a TemplateView) -> ContourMatcher<'a> {
        ContourMatcher {
            projection: &view.projection,
            silhouette: &view.silhouette,
            materials: &self.template.materials,
            parts: self.settings.surface.part_masks.then_some(&self.parts[..]),
            direction_sign: self.settings.pose.direction_sign,
        }
    }
}
