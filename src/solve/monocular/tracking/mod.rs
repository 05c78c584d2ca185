//! Both stages, frame after frame.

mod view;

use nalgebra::Vector3;

use super::posing::Poser;
use super::segmentation::Segmenter;
use super::skinned::Skinned;
use super::surface::{Cloth, Displacements};
use super::twirl::{Angles, Twirl};
use super::{Cue, Likeness, MonocularSettings, Sighting, Source};
use crate::scene::{Camera, Material, Point, Pose};
use crate::solve::fitter::Subject;
use crate::solve::least_squares::Loss;
use crate::vision::Planes;

/// Of the last step, the share that the next is expected to repeat at a high frame rate: of the pose, and of the surface.
const MOMENTA: [f64; 2] = [0.78, 0.55];
/// Of stage one, each with new targets on the silhouette.
const OUTLINE_STEPS: usize = 2;
/// Seconds for which the silhouette alone may carry the actor.
const LONGEST_CARRY: f64 = 0.6;

/// Of the displacements of what is not loose, the share that stage one and the colour model start from. With all of it,
/// an error of the last frame confirms itself.
const TRUSTED: f64 = 0.3;
/// What loose clothes count for in the pose, since they swing by themselves.
const LOOSE_WORTH: f64 = 0.2;

/// One frame, as the solver needs it.
pub struct Observation {
    pub image: Planes,
    pub pyramid: [Planes; 3],
    pub cue: Option<Cue>,
    pub sighting: Option<Sighting>,
}

pub struct Tracked {
    pub pose: Pose,
    pub vertices: Vec<Point>,
    /// Each vertex's displacement in the rest pose.
    pub detail: Vec<Vector3<f64>>,
    /// Where the silhouette came from, and how well the roughly posed template overlaps it; `None` outside the image.
    pub silhouette: Option<(Source, f64)>,
}

/// A frame that was tracked.
struct Memory {
    pose: Pose,
    angles: Angles,
    /// In the rest pose, beside what the angles give.
    detail: Vec<Vector3<f64>>,
    displacements: Displacements,
}

pub struct Tracking {
    pub likeness: Likeness,
    camera: Camera,
    settings: MonocularSettings,
    /// Seconds between frames.
    step: f64,
    parts: Vec<usize>,
    cloth: Cloth,
    twirl: Twirl,
    segmenter: Segmenter,
    /// The last frames, the newer first; empty once the actor is lost.
    recent: Vec<Memory>,
    /// The share of the outline that lay on the silhouette when there last were keypoints, and the seconds since.
    support: (f64, f64),
}

impl Tracking {
    /// The `camera` stands at the origin, and has the size of the observations' images.
    pub fn new(mut likeness: Likeness, camera: Camera, rate: f64, settings: &MonocularSettings) -> Self {
        if likeness.model.colours.is_empty() {
            likeness.paint(&vec![None; likeness.materials.len()]);
        }
        Self {
            parts: likeness.parts(),
            twirl: Twirl::new(&likeness),
            cloth: Cloth::new(&likeness, &settings.surface),
            likeness,
            camera,
            settings: settings.clone(),
            step: rate.recip(),
            segmenter: Segmenter::default(),
            recent: Vec::new(),
            support: (0.0, 0.0),
        }
    }

    /// Goes on by a frame. `None` if nobody is in it.
    pub fn track(&mut self, observation: &Observation) -> Option<Tracked> {
        let mut segmenter = std::mem::take(&mut self.segmenter);
        // On one of the pool's threads, forking some work costs next to nothing.
        let solved = rayon::scope(|_| self.solve(observation, &mut segmenter));
        self.segmenter = segmenter;
        self.recent.truncate(usize::from(solved.is_some()));
        let (tracked, memory, support) = solved?;
        self.recent.insert(0, memory);
        self.support =
            if observation.sighting.is_some() { (support, 0.0) } else { (self.support.0, self.support.1 + self.step) };
        Some(tracked)
    }

    /// Nothing is repeated between frames that are a third of a second apart.
    fn momenta(&self) -> [f64; 2] {
        MOMENTA.map(|share| share * (1.0 - 3.0 * self.step).max(0.0))
    }

    fn expected_pose(&self) -> Option<Pose> {
        let (last, before) = (self.recent.first()?, self.recent.last()?);
        Some(before.pose.towards(&last.pose, 1.0 + self.momenta()[0]))
    }

    /// What the last frames' displacements lead one to expect, in the rest pose.
    fn expected_detail(&self) -> Vec<Vector3<f64>> {
        match self.recent.first().zip(self.recent.last()).filter(|_| self.settings.surface.warping) {
            Some((last, before)) => last
                .detail
                .iter()
                .zip(&before.detail)
                .map(|(last, before)| before.lerp(last, 1.0 + self.momenta()[1]))
                .collect(),
            None => vec![Vector3::zeros(); self.parts.len()],
        }
    }

    /// From the keypoints and the lifted joints, before there is a silhouette. It starts from the `expected` pose, or
    /// anew where that fails, and says whether it kept to the former.
    fn rough_pose(&self, poser: &Poser, sighting: &Sighting, expected: Option<&Pose>) -> Option<(Pose, bool)> {
        /// The cost beyond which the last pose may have led astray, and the metres of misses that are no person's.
        const DOUBTFUL: f64 = 170.0;
        const HOPELESS: f64 = 0.15;
        let followed = expected.map(|expected| {
            let mut terms = poser.terms(Some(sighting), expected, Loss::Huber);
            terms.push(poser.temporal(expected, self.step));
            poser.subject.improve(expected.clone(), terms, 3)
        });
        let found = followed.as_ref().is_none_or(|own| own.1 > DOUBTFUL).then(|| poser.find(sighting)).flatten();
        let chosen = match (followed, found) {
            (Some(followed), Some(found)) if followed.1 < 1.5 * found.1 + 0.5 * DOUBTFUL => (followed.0, true),
            (_, Some(found)) => (found.0, false),
            (followed, None) => (followed?.0, true),
        };
        (poser.miss(&chosen.0, sighting) < HOPELESS).then_some(chosen)
    }

    fn solve(&self, observation: &Observation, segmenter: &mut Segmenter) -> Option<(Tracked, Memory, f64)> {
        let (likeness, sighting, subject) =
            (&self.likeness, observation.sighting.as_ref(), Subject::of_actor(&self.likeness.model));
        let poser =
            Poser { camera: &self.camera, subject: &subject, marks: &likeness.marks, settings: &self.settings.pose };
        let (expected, detail, surface) = (self.expected_pose(), self.expected_detail(), &self.settings.surface);
        let (mut pose, is_continued) = match sighting {
            Some(sighting) => self.rough_pose(&poser, sighting, expected.as_ref())?,
            None => (expected.clone().filter(|_| self.support.1 < LONGEST_CARRY)?, true),
        };
        let (mut angles, mut support) = (self.recent.first().map_or_else(Angles::default, |last| last.angles), 0.0);
        let (mut offsets, is_loose) =
            (self.twirl.offsets(&angles), |vertex: usize| likeness.materials[vertex] == Material::Loose);
        offsets
            .iter_mut()
            .enumerate()
            .for_each(|(vertex, own)| *own += detail[vertex] * if is_loose(vertex) { 1.0 } else { TRUSTED });
        let view = self.view(observation, segmenter, &pose, &offsets);
        for view in view.iter().flat_map(|view| [view; OUTLINE_STEPS]) {
            let (mut targets, sites);
            ((targets, sites), support) = self.targets(view, &pose, &offsets);
            targets.iter_mut().filter(|own| is_loose(own.vertex)).for_each(|own| own.weight *= LOOSE_WORTH);
            let mut terms = poser.terms(sighting, &pose, Loss::Cauchy);
            terms.extend(expected.iter().filter(|_| is_continued).map(|own| poser.temporal(own, self.step)));
            terms.push(poser.silhouette(&sites, &targets, &pose));
            pose = subject.improve(pose, terms, 1).0;
        }
        if sighting.is_none() && support < (0.6 * self.support.0).max(0.25) {
            return None;
        }
        if let Some(view) = view.as_ref().filter(|view| surface.search && view.has_colours()) {
            angles = self.twirled(&observation.pyramid[1], view, &pose, (&angles, &offsets));
        }
        let turned = self.twirl.offsets(&angles);
        let skinned = Skinned::new(likeness, &pose, &turned);
        let [kept, mut shown] = match view.as_ref().filter(|_| surface.enabled) {
            Some(view) => self.deform(observation, view, &skinned, &detail),
            None => [(); 2].map(|()| vec![Vector3::zeros(); turned.len()]),
        };
        skinned.shrink_depths(&mut shown, &turned, surface.depth_share);
        let ((detail, remembered), silhouette) =
            rayon::join(|| (skinned.unwarped(&shown), skinned.unwarped(&kept)), || view.map(|own| own.overlap()));
        let tracked = Tracked {
            pose: pose.clone(),
            vertices: skinned.displaced(&shown),
            detail: detail.iter().zip(turned).map(|(own, turned)| own + turned).collect(),
            silhouette,
        };
        Some((tracked, Memory { pose, angles, detail: remembered, displacements: kept }, support))
    }
}
