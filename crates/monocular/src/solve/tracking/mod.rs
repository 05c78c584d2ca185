//! Runs the pose stage and the surface stage, frame after frame.

mod view;

use nalgebra::Vector3;

use embercap_core::scene::{Camera, Point, Pose};
use embercap_core::vision::RgbPlanes;
use embercap_solve::fitter::ArticulatedBody;
use embercap_solve::least_squares::Loss;

use self::view::TemplateView;
use super::posing::MonocularPoseSolver;
use super::segmentation::Segmenter;
use super::skinned::SkinnedVertices;
use super::surface::{Displacements, SurfaceSolver};
use super::{ActorTemplate, ForegroundCue, MonocularSettings, PersonObservation, SilhouetteSource};
use crate::solve::garment_rotation::{BandAngles, GarmentRotation};

/// The fraction of the last change that the next frame is predicted to repeat, at a high frame
/// rate.
const POSE_MOMENTUM: f64 = 0.78;
const SURFACE_MOMENTUM: f64 = 0.55;
/// The steps of the pose stage, each with new targets on the silhouette.
const SILHOUETTE_STEPS: usize = 2;
/// The seconds for which the actor may be tracked by the silhouette alone.
const MAX_SECONDS_WITHOUT_KEYPOINTS: f64 = 0.6;
/// The fraction of the offsets, other than those of loose clothes, that the pose stage and the
/// colour model start from. With all of it, an error of the last frame would confirm itself.
const TIGHT_OFFSET_FRACTION: f64 = 0.3;
/// The cost beyond which the last pose may have led to a wrong minimum.
const RESTART_COST: f64 = 170.0;
/// The median keypoint error in metres beyond which the keypoints are not a person's.
const MAX_KEYPOINT_ERROR: f64 = 0.15;

/// The solver's input for one frame.
pub struct MonocularObservation {
    pub image: RgbPlanes,
    /// The blurred image at full, half and quarter size.
    pub pyramid: [RgbPlanes; 3],
    pub cue: Option<ForegroundCue>,
    pub person: Option<PersonObservation>,
}

/// How well the template covers a silhouette.
#[derive(Debug, Clone, Copy)]
pub struct SilhouetteOverlap {
    pub source: SilhouetteSource,
    /// The intersection over union.
    pub iou: f64,
}

/// The solver's result for one frame, in the camera's frame.
pub struct TrackedSurface {
    pub pose: Pose,
    pub vertices: Vec<Point>,
    /// Each vertex's displacement in the rest pose.
    pub detail: Vec<Vector3<f64>>,
    /// The overlap with the roughly posed template; `None` if the template is outside the image.
    pub silhouette: Option<SilhouetteOverlap>,
}

/// What later frames need of a tracked frame.
struct FrameState {
    pose: Pose,
    angles: BandAngles,
    /// The displacements in the rest pose, without what the angles give.
    detail: Vec<Vector3<f64>>,
    displacements: Displacements,
    /// The fraction of the contour that lay on the silhouette.
    support: f64,
}

/// The pose before the silhouette is used.
struct InitialPose {
    pose: Pose,
    /// Whether it continues from the last frame, rather than from a fresh start.
    is_continued: bool,
}

/// Tracks an actor's pose and surface through the frames of one video.
pub struct MonocularSolver {
    pub template: ActorTemplate,
    camera: Camera,
    settings: MonocularSettings,
    /// The seconds between frames.
    frame_interval: f64,
    /// The body part of each vertex.
    parts: Vec<usize>,
    surface_solver: SurfaceSolver,
    garment: GarmentRotation,
    segmenter: Segmenter,
    /// The last two frames, the newer first; empty once the actor is lost.
    history: Vec<FrameState>,
    /// The fraction of the contour that lay on the silhouette in the last frame with keypoints.
    reference_support: f64,
    seconds_without_keypoints: f64,
}

impl MonocularSolver {
    /// Creates a solver for `rate` frames per second. The `camera` stands at the origin, and has
    /// the images' size.
    pub fn new(
        mut template: ActorTemplate,
        camera: Camera,
        rate: f64,
        settings: &MonocularSettings,
    ) -> Self {
        if template.model.colours.is_empty() {
            template.set_colours(&vec![None; template.materials.len()]);
        }
        Self {
            parts: template.body_parts(),
            garment: GarmentRotation::new(&template),
            surface_solver: SurfaceSolver::new(&template, &settings.surface),
            template,
            camera,
            settings: settings.clone(),
            frame_interval: rate.recip(),
            segmenter: Segmenter::default(),
            history: Vec::new(),
            reference_support: 0.0,
            seconds_without_keypoints: 0.0,
        }
    }

    /// Tracks the next frame. Returns `None` if nobody is in it.
    pub fn track(&mut self, observation: &MonocularObservation) -> Option<TrackedSurface> {
        let mut segmenter = std::mem::take(&mut self.segmenter);
        // On one of the pool's threads, forking some work costs next to nothing.
        let solved = rayon::scope(|_| self.solve(observation, &mut segmenter));
        self.segmenter = segmenter;
        let Some((tracked, state)) = solved else {
            self.history.clear();
            return None;
        };

        if observation.person.is_some() {
            self.reference_support = state.support;
            self.seconds_without_keypoints = 0.0;
        } else {
            self.seconds_without_keypoints += self.frame_interval;
        }
        self.history.truncate(1);
        self.history.insert(0, state);
        Some(tracked)
    }

    fn solve(
        &self,
        observation: &MonocularObservation,
        segmenter: &mut Segmenter,
    ) -> Option<(TrackedSurface, FrameState)> {
        let surface_settings = &self.settings.surface;
        let person = observation.person.as_ref();
        let body = ArticulatedBody::from_actor(&self.template.model);
        let solver = MonocularPoseSolver {
            camera: &self.camera,
            body: &body,
            landmarks: &self.template.landmarks,
            settings: &self.settings.pose,
        };

        // Stage one: the pose, from the keypoints and then from the silhouette.
        let predicted_pose = self.predict_pose();
        let predicted_detail = self.predict_detail();
        let InitialPose {
            mut pose,
            is_continued,
        } = self.initial_pose(&solver, person, predicted_pose.as_ref())?;
        let mut angles = self
            .history
            .first()
            .map_or_else(BandAngles::default, |last| last.angles);
        let offsets = self.initial_offsets(&angles, &predicted_detail);
        let view = self.view_template(observation, segmenter, &pose, &offsets);
        let mut support = 0.0;
        if let Some(view) = &view {
            let prior = predicted_pose.as_ref().filter(|_| is_continued);
            for _ in 0..SILHOUETTE_STEPS {
                let matches = self.match_contour(view, &pose, &offsets);
                support = matches.support;
                let mut terms = solver.terms(person, &pose, Loss::Cauchy);
                if let Some(prior) = prior {
                    terms.push(solver.temporal_term(prior, self.frame_interval));
                }
                terms.push(solver.silhouette_term(&matches.sites, &matches.targets, &pose));
                pose = body.refine_pose(pose, terms, 1).state;
            }
        }
        if person.is_none() && support < (0.6 * self.reference_support).max(0.25) {
            return None;
        }

        // Stage two: the rotation of loose clothes, then each vertex's displacement.
        if let Some(view) = view
            .as_ref()
            .filter(|view| surface_settings.search && view.has_colours())
        {
            angles =
                self.search_garment_angles(&observation.pyramid[1], view, &pose, &angles, &offsets);
        }
        let garment_offsets = self.garment.offsets(&angles);
        let skinned = SkinnedVertices::new(&self.template, &pose, &garment_offsets);
        let [registered, mut output] = match &view {
            Some(view) if surface_settings.enabled => {
                self.deform(observation, view, &skinned, &predicted_detail)
            }
            _ => std::array::from_fn(|_| vec![Vector3::zeros(); garment_offsets.len()]),
        };
        skinned.shrink_depths(
            &mut output,
            &garment_offsets,
            surface_settings.depth_fraction,
        );

        let ([output_detail, detail], silhouette) = rayon::join(
            || [skinned.unwarp(&output), skinned.unwarp(&registered)],
            || view.as_ref().map(TemplateView::silhouette_overlap),
        );
        let tracked = TrackedSurface {
            pose: pose.clone(),
            vertices: skinned.displaced_positions(&output),
            detail: output_detail
                .iter()
                .zip(garment_offsets)
                .map(|(detail, offset)| detail + offset)
                .collect(),
            silhouette,
        };
        Some((
            tracked,
            FrameState {
                pose,
                angles,
                detail,
                displacements: registered,
                support,
            },
        ))
    }

    /// Returns the factor on the last change that predicts the next frame from the frame before the
    /// last. The `momentum` fades to nothing for frames that are a third of a second apart.
    fn extrapolation(&self, momentum: f64) -> f64 {
        1.0 + momentum * (1.0 - 3.0 * self.frame_interval).max(0.0)
    }

    fn predict_pose(&self) -> Option<Pose> {
        let newer = self.history.first()?;
        let older = self.history.last()?;
        Some(
            older
                .pose
                .interpolate(&newer.pose, self.extrapolation(POSE_MOMENTUM)),
        )
    }

    /// Extrapolates the last frames' displacements, in the rest pose.
    fn predict_detail(&self) -> Vec<Vector3<f64>> {
        match (self.history.first(), self.history.last()) {
            (Some(newer), Some(older)) if self.settings.surface.warping => {
                let factor = self.extrapolation(SURFACE_MOMENTUM);
                older
                    .detail
                    .iter()
                    .zip(&newer.detail)
                    .map(|(older, newer)| older.lerp(newer, factor))
                    .collect()
            }
            _ => vec![Vector3::zeros(); self.parts.len()],
        }
    }

    /// Returns the offsets in the rest pose that the pose stage and the segmentation use.
    fn initial_offsets(
        &self,
        angles: &BandAngles,
        predicted_detail: &[Vector3<f64>],
    ) -> Vec<Vector3<f64>> {
        let mut offsets = self.garment.offsets(angles);
        for (vertex, offset) in offsets.iter_mut().enumerate() {
            let fraction = if self.template.is_loose(vertex) {
                1.0
            } else {
                TIGHT_OFFSET_FRACTION
            };
            *offset += predicted_detail[vertex] * fraction;
        }
        offsets
    }

    /// Fits a pose to the keypoints and lifted joints, from the `predicted` pose or afresh where
    /// that fails. Without keypoints, the prediction serves for a short while.
    fn initial_pose(
        &self,
        solver: &MonocularPoseSolver,
        person: Option<&PersonObservation>,
        predicted: Option<&Pose>,
    ) -> Option<InitialPose> {
        let Some(person) = person else {
            let pose = predicted
                .filter(|_| self.seconds_without_keypoints < MAX_SECONDS_WITHOUT_KEYPOINTS)?;
            return Some(InitialPose {
                pose: pose.clone(),
                is_continued: true,
            });
        };

        let continued = predicted.map(|predicted| {
            let mut terms = solver.terms(Some(person), predicted, Loss::Huber);
            terms.push(solver.temporal_term(predicted, self.frame_interval));
            solver.body.refine_pose(predicted.clone(), terms, 3)
        });
        let needs_restart = continued
            .as_ref()
            .is_none_or(|continued| continued.cost > RESTART_COST);
        let fresh = if needs_restart {
            solver.find_pose(person)
        } else {
            None
        };

        let initial = match (continued, fresh) {
            (Some(continued), Some(fresh))
                if continued.cost < 1.5 * fresh.cost + 0.5 * RESTART_COST =>
            {
                InitialPose {
                    pose: continued.state,
                    is_continued: true,
                }
            }
            (_, Some(fresh)) => InitialPose {
                pose: fresh.state,
                is_continued: false,
            },
            (Some(continued), None) => InitialPose {
                pose: continued.state,
                is_continued: true,
            },
            (None, None) => return None,
        };
        (solver.median_error(&initial.pose, person) < MAX_KEYPOINT_ERROR).then_some(initial)
    }
}
