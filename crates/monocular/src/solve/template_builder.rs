//! Builds a template's shape, colours and material classes from a few frames of the video.

use nalgebra::{Vector3, Vector4};

use embercap_core::body::{ActorModel, BodyFrame, BodyPoint, Skinning, WholeBody};
use embercap_core::scene::{Camera, Material, Mesh, Pixel, Pose};
use embercap_core::vision::RgbPlanes;
use embercap_core::vision::background::MAX_LOG_ODDS;
use embercap_core::{Error, Result};
use embercap_io::label_image::LabelImage;
use embercap_solve::decimation::decimate;
use embercap_solve::edges::stitched_edges;
use embercap_solve::fitter::{ArticulatedBody, BodyFit, CostTerms, WeightedTerms};
use embercap_solve::least_squares::Loss;

use super::posing::MonocularPoseSolver;
use super::projection::{ProjectedTemplate, subsample_contour};
use super::segmentation::{Segmenter, Silhouette};
use super::silhouette::{ContourMatcher, ContourTarget};
use super::{ActorTemplate, ForegroundCue, MonocularSettings, PersonObservation};
use crate::solve::template::{BodyLandmarks, guess_material};

/// The number of independent views that all key frames together count for.
const INDEPENDENT_VIEWS: f64 = 4.0;
/// The median keypoint error in metres beyond which a key frame is dropped.
const MAX_KEYPOINT_ERROR: f64 = 0.1;
/// The cosine of the viewing angle below which a vertex is not observed.
const MIN_FACING_COSINE: f64 = 0.25;

/// A frame in which the actor is seen.
struct KeyFrame {
    image: RgbPlanes,
    cue: Option<ForegroundCue>,
    person: PersonObservation,
    labels: Option<LabelImage>,
}

impl KeyFrame {
    /// Returns the material that the labels give a `pixel` of the image. They may have another size
    /// than the image.
    fn material_at(&self, pixel: Pixel) -> Option<Material> {
        let LabelImage { size, materials } = self.labels.as_ref()?;
        let [x, y] = [0, 1].map(|axis| {
            ((pixel[axis] + 0.5) * size[axis] as f64 / self.image.size()[axis] as f64) as usize
        });
        *materials.get(y * size[0] + x.min(size[0] - 1))?
    }
}

/// The posed template in one key frame.
struct KeyFrameView<'a> {
    mesh: Mesh,
    projection: ProjectedTemplate<'a>,
    silhouette: Silhouette,
}

impl KeyFrameView<'_> {
    /// Matches a subsample of the template's contour to the silhouette.
    fn contour_targets(&self, materials: &[Material], parts: &[usize]) -> Vec<ContourTarget> {
        let Self {
            projection,
            silhouette,
            ..
        } = self;
        let matcher = ContourMatcher {
            projection,
            silhouette,
            materials,
            parts: Some(parts),
            direction_sign: true,
        };
        let contour = subsample_contour(&projection.contour());
        contour
            .iter()
            .filter_map(|contour| matcher.find_target(contour, projection.pixel(contour.vertex)?))
            .collect()
    }

    /// Returns whether a pixel is inside the silhouette by a margin, and does not look like the
    /// background.
    fn shows_actor(&self, pixel: Pixel) -> bool {
        let Silhouette {
            outline, log_odds, ..
        } = &self.silhouette;
        let [x, y] = outline.region.local_coordinates(&pixel);
        outline.distance(&pixel).is_some_and(|pixels| pixels < -1.0)
            && log_odds.sample(x, y) > -0.5 * MAX_LOG_ODDS
    }
}

/// Collects frames that show the actor, and builds or completes a template from them.
pub struct TemplateBuilder<'a> {
    camera: &'a Camera,
    settings: &'a MonocularSettings,
    frames: Vec<KeyFrame>,
}

impl<'a> TemplateBuilder<'a> {
    /// Creates a builder without frames. The `camera` stands at the origin, and has the size of the
    /// frames' images.
    pub fn new(camera: &'a Camera, settings: &'a MonocularSettings) -> Self {
        Self {
            camera,
            settings,
            frames: Vec::new(),
        }
    }

    /// Adds a frame, with the material `labels` of its pixels if it has any.
    pub fn add_frame(
        &mut self,
        image: RgbPlanes,
        cue: Option<ForegroundCue>,
        person: PersonObservation,
        labels: Option<LabelImage>,
    ) {
        self.frames.push(KeyFrame {
            image,
            cue,
            person,
            labels,
        });
    }

    /// Returns the body that fits the frames' keypoints and silhouettes. Its size is the likeliest
    /// for that build.
    pub fn build(&mut self) -> Result<ActorTemplate> {
        let body_model = WholeBody::with_rigid_hands();
        let mean = &body_model.mean;
        let (mesh, source_vertices) = decimate(&mean.mesh, self.settings.vertices);
        let edges = stitched_edges(&mesh);
        let influences: Vec<_> = source_vertices
            .iter()
            .map(|&vertex| mean.influences[vertex])
            .collect();
        let materials: Vec<Material> = influences
            .iter()
            .map(|[strongest, ..]| guess_material(&mean.skeleton.joints[strongest.bone].name, 0.0))
            .collect();
        let template_with_shape = |shape: &[f64]| {
            let body = body_model.with_shape(shape);
            let vertices = source_vertices
                .iter()
                .map(|&vertex| body.mesh.vertices[vertex])
                .collect();
            let mesh = Mesh {
                vertices,
                triangles: mesh.triangles.clone(),
            };
            let model = ActorModel {
                mesh,
                influences: influences.clone(),
                point_labels: Vec::new(),
                ..body
            };
            ActorTemplate::new(model, shape, materials.clone(), edges.clone())
        };

        let poses = self.find_poses(&template_with_shape(&[]))?;
        let mut fit = BodyFit {
            poses,
            shape: vec![0.0; body_model.shape_count()],
        };
        let body = ArticulatedBody::from_template(body_model, Skinning::Linear);
        let landmarks = BodyLandmarks::of_mean_body();
        let solver = self.pose_solver(&body, &landmarks);
        for uses_silhouettes in [false, true, true, true] {
            let template = template_with_shape(&fit.shape);
            let views = if uses_silhouettes {
                self.views(&template, &fit.poses)
            } else {
                Vec::new()
            };
            fit = self.refine(&solver, fit, &template, &views, |vertex| {
                body_model.point_at_vertex(source_vertices[vertex])
            });
        }

        let mut template = template_with_shape(&fit.shape);
        self.assign_colours_and_materials(&mut template, &fit.poses);
        Ok(template)
    }

    /// Gives the template of a scan its colours, if it has none, and the classes that the frames'
    /// labels vote for.
    pub fn complete(&mut self, template: &mut ActorTemplate) -> Result<()> {
        let mut fit = BodyFit {
            poses: self.find_poses(template)?,
            shape: Vec::new(),
        };
        let body = ArticulatedBody::from_actor(&template.model);
        let solver = self.pose_solver(&body, &template.landmarks);
        for _ in 0..2 {
            let views = self.views(template, &fit.poses);
            fit = self.refine(&solver, fit, template, &views, |vertex| {
                template.site(vertex, Vector3::zeros())
            });
        }
        self.assign_colours_and_materials(template, &fit.poses);
        Ok(())
    }

    fn pose_solver<'b>(
        &'b self,
        body: &'b ArticulatedBody,
        landmarks: &'b BodyLandmarks,
    ) -> MonocularPoseSolver<'b> {
        MonocularPoseSolver {
            camera: self.camera,
            body,
            landmarks,
            settings: &self.settings.pose,
        }
    }

    /// Returns the pose in each frame, from its keypoints. Frames that give none are dropped.
    fn find_poses(&mut self, template: &ActorTemplate) -> Result<Vec<Pose>> {
        let body = ArticulatedBody::from_actor(&template.model);
        let mut frames = std::mem::take(&mut self.frames);
        let solver = self.pose_solver(&body, &template.landmarks);
        let mut poses = Vec::new();
        frames.retain(|frame| match solver.find_pose(&frame.person) {
            Some(found)
                if solver.median_error(&found.state, &frame.person) < MAX_KEYPOINT_ERROR =>
            {
                poses.push(found.state);
                true
            }
            _ => false,
        });
        self.frames = frames;

        if poses.is_empty() {
            return Err(Error::new("no body fits the keypoints")
                .with_help("check their layout, as `--keypoints` states it"));
        }
        Ok(poses)
    }

    /// Draws the template in each frame, and segments the image around it.
    fn views<'b>(
        &self,
        template: &'b ActorTemplate,
        poses: &[Pose],
    ) -> Vec<Option<KeyFrameView<'b>>> {
        let model = &template.model;
        let mut segmenter = Segmenter::default();
        let view = |(frame, pose): (&KeyFrame, &Pose)| {
            let vertices = model.posed_vertices(&BodyFrame {
                pose: pose.clone(),
                detail: Vec::new(),
                sources: Vec::new(),
            });
            let projection = ProjectedTemplate::new(self.camera, &vertices, template)?;
            let silhouette = segmenter.segment(
                template,
                &projection,
                &frame.image,
                frame.cue.as_ref(),
                Some(1.0),
            );
            let mesh = Mesh {
                vertices,
                triangles: model.mesh.triangles.clone(),
            };
            Some(KeyFrameView {
                mesh,
                projection,
                silhouette,
            })
        };
        self.frames.iter().zip(poses).map(view).collect()
    }

    /// Refines the poses, and the shape if the solver's subject has one, by the keypoints and by
    /// any `views`. `vertex_site` gives the fitter's site for a vertex of the template.
    fn refine(
        &self,
        solver: &MonocularPoseSolver,
        fit: BodyFit,
        template: &ActorTemplate,
        views: &[Option<KeyFrameView>],
        vertex_site: impl Fn(usize) -> BodyPoint,
    ) -> BodyFit {
        let parts = template.body_parts();
        let match_contour = |view: &KeyFrameView| {
            let targets = view.contour_targets(&template.materials, &parts);
            let sites: Vec<BodyPoint> = targets
                .iter()
                .map(|target| vertex_site(target.vertex))
                .collect();
            (sites, targets)
        };
        let contours: Vec<_> = views
            .iter()
            .map(|view| view.as_ref().map(match_contour))
            .collect();

        let weight = (INDEPENDENT_VIEWS / self.frames.len() as f64).min(1.0);
        let mut frame_terms: Vec<CostTerms> = Vec::new();
        for (index, (frame, pose)) in self.frames.iter().zip(&fit.poses).enumerate() {
            let mut terms = solver.terms(Some(&frame.person), pose, Loss::Cauchy);
            if let Some(Some((sites, targets))) = contours.get(index) {
                terms.push(solver.silhouette_term(sites, targets, pose));
            }
            frame_terms.push(vec![Box::new(WeightedTerms { terms, weight })]);
        }
        solver.body.fit(fit, frame_terms, 4).state
    }

    /// Averages the colours that the frames show, unless the template has some, and lets their
    /// labels vote for classes.
    fn assign_colours_and_materials(&self, template: &mut ActorTemplate, poses: &[Pose]) {
        let vertex_count = template.materials.len();
        let mut colour_sums = vec![Vector4::<f32>::zeros(); vertex_count];
        let mut votes = vec![[0.0; Material::ALL.len()]; vertex_count];
        for (frame, view) in self.frames.iter().zip(self.views(template, poses)) {
            let Some(view) = view else { continue };
            for (vertex, normal) in view.mesh.vertex_normals().iter().enumerate() {
                let facing = -normal.dot(&view.mesh.vertices[vertex].coords.normalize());
                let Some(pixel) = view
                    .projection
                    .visible_pixel(vertex)
                    .filter(|_| facing > MIN_FACING_COSINE)
                else {
                    continue;
                };
                if view.shows_actor(pixel) {
                    colour_sums[vertex] +=
                        frame.image.sample(pixel).push(1.0) * facing.powi(4) as f32;
                }
                if let Some(material) = frame.material_at(pixel) {
                    votes[vertex][material as usize - 1] += facing;
                }
            }
        }

        if template.model.colours.is_empty() {
            let colours: Vec<_> = colour_sums
                .iter()
                .map(|sum| (sum.w > 0.0).then(|| sum.xyz() / sum.w))
                .collect();
            template.set_colours(&colours);
        }
        for (material, votes) in template.materials.iter_mut().zip(votes) {
            let candidates = Material::ALL
                .into_iter()
                .zip(votes)
                .filter(|&(_, votes)| votes > 0.0);
            if let Some((winner, _)) =
                candidates.max_by(|(_, first), (_, second)| first.total_cmp(second))
            {
                *material = winner;
            }
        }
    }
}
