//! What one frame's image asks of the posed template: targets on the outline, the turn of the clothes, and the surface.

use nalgebra::Vector3;

use super::{Memory, Observation, Tracking};
use crate::body::Site;
use crate::scene::Pose;
use crate::solve::monocular::photometry::{Lit, lit_vertices};
use crate::solve::monocular::projection::{Projection, Rim, sparse};
use crate::solve::monocular::segmentation::{Segmenter, Silhouette, Source};
use crate::solve::monocular::silhouette::{Matcher, Target};
use crate::solve::monocular::skinned::Skinned;
use crate::solve::monocular::surface::{Displacements, Frame};
use crate::solve::monocular::twirl::Angles;
use crate::vision::Planes;

/// The template in the pose of the keypoints alone. Both stages keep to what is visible in it, and to its rim, since
/// drawing it again would take a tenth of a frame's time.
pub(super) struct View<'a> {
    projection: Projection<'a>,
    silhouette: Silhouette,
    rim: Vec<Rim>,
    lit: Vec<Lit>,
}

impl View<'_> {
    pub fn has_colours(&self) -> bool {
        !self.lit.is_empty()
    }

    /// Where the silhouette came from, and how well the template overlaps it.
    pub fn overlap(&self) -> (Source, f64) {
        (self.silhouette.source, self.projection.overlap(&self.silhouette.outline))
    }
}

impl Tracking {
    /// The template in a `pose`, as the image shows it. Its vertices are moved by some `offsets` at rest.
    pub(super) fn view(
        &self,
        observation: &Observation,
        segmenter: &mut Segmenter,
        pose: &Pose,
        offsets: &[Vector3<f64>],
    ) -> Option<View<'_>> {
        let (likeness, seconds) = (&self.likeness, observation.sighting.as_ref().map(|_| self.step));
        let vertices = Skinned::new(likeness, pose, offsets).places;
        let projection = Projection::new(&self.camera, &vertices, likeness)?;
        let wants_colours = self.settings.surface.enabled && self.settings.surface.photometric > 0.0;
        let lit = || lit_vertices(likeness, &projection, &vertices, &observation.pyramid[0]);
        let (silhouette, (rim, lit)) = rayon::join(
            || segmenter.segment(likeness, &projection, (&observation.image, observation.cue.as_ref()), seconds),
            || (projection.rim(), wants_colours.then(lit).unwrap_or_default()),
        );
        Some(View { projection, silhouette, rim, lit })
    }

    fn matcher<'a>(&'a self, View { projection, silhouette, .. }: &'a View) -> Matcher<'a> {
        let parts = self.settings.surface.part_masks.then_some(&self.parts[..]);
        Matcher {
            projection,
            silhouette,
            materials: &self.likeness.materials,
            parts,
            direction_sign: self.settings.pose.direction_sign,
        }
    }

    /// The sparse rim's targets in a `pose`, with their sites; and the share of that rim that lies on the silhouette.
    pub(super) fn targets(
        &self,
        view: &View,
        pose: &Pose,
        offsets: &[Vector3<f64>],
    ) -> ((Vec<Target>, Vec<Site>), f64) {
        /// Metres.
        const ON_IT: f64 = 0.025;
        let (matcher, bones, rim) = (self.matcher(view), self.likeness.model.bones(pose), sparse(&view.rim));
        let target = |own: &Rim| {
            let site = self.likeness.site(own.vertex, offsets[own.vertex]);
            Some((matcher.target(own, self.camera.project(&bones.place(&site))?)?, site))
        };
        let pairs: (Vec<Target>, _) = rim.iter().filter_map(target).unzip();
        let support = pairs.0.iter().filter(|own| own.distance < ON_IT).map(|own| own.weight).sum::<f64>();
        (pairs, support / rim.len().max(1) as f64)
    }

    /// The angles of the loose clothes in a `pose`, near the `expected` ones that the `offsets` have.
    pub(super) fn twirled(
        &self,
        halved: &Planes,
        view: &View,
        pose: &Pose,
        (expected, offsets): (&Angles, &[Vector3<f64>]),
    ) -> Angles {
        let (model, bones) = (&self.likeness.model, self.likeness.model.bones(pose));
        let seen = Vec::from_iter(
            view.lit.iter().map(|(vertex, light)| (*vertex, model.colours[*vertex].component_mul(light))),
        );
        self.twirl.search(expected, &seen, |vertex| {
            let (matrix, shift) = bones.blend(&model.influences[vertex]);
            let seen =
                self.camera.project_with_jacobian(&(matrix * (model.mesh.vertices[vertex] + offsets[vertex]) + shift));
            let linear = seen.map(|(pixel, by_place)| (pixel, by_place * matrix));
            move |offset| {
                linear.map(|(pixel, by_rest)| halved.sample((pixel + by_rest * offset).map(|own| 0.5 * own - 0.25)))
            }
        })
    }

    /// Stage two, from the `expected` detail on: the displacements as they are remembered, and snapped.
    pub(super) fn deform(
        &self,
        observation: &Observation,
        view: &View,
        skinned: &Skinned,
        expected: &[Vector3<f64>],
    ) -> [Displacements; 2] {
        let settings = &self.settings.surface;
        let carried =
            |own: &Memory| if settings.warping { skinned.warped(&own.detail) } else { own.displacements.clone() };
        let frame = Frame {
            camera: &self.camera,
            pyramid: &observation.pyramid,
            skinned: &skinned.places,
            lit: &view.lit,
            matcher: self.matcher(view),
            rim: &view.rim,
            earlier: &Vec::from_iter(self.recent.iter().map(carried)),
        };
        let kept = self.cloth.register(&frame, skinned.warped(expected));
        let mut shown = kept.clone();
        if settings.snapping {
            self.cloth.snap(&self.likeness, &frame, &mut shown);
        }
        [kept, shown]
    }
}
