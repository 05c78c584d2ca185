//! Stage two: each vertex's displacement from the skinned template (Habermann et al. 2019, section 3.4).

use nalgebra::{Matrix2x3, Matrix3, Vector3};

use super::photometry::{Lit, levels_of, mismatch};
use super::projection::Rim;
use super::settings::SurfaceSettings;
use super::silhouette::{Matcher, Target};
use super::{Likeness, slip};
use crate::scene::{Camera, Colour, Material, Pixel, Point};
use crate::solve::edges::faded_out;
use crate::solve::least_squares::Loss;
use crate::solve::membrane::Membrane;
use crate::vision::Planes;

/// Each term's weight, in inverse square metres; the photometric one's has no unit.
const PHOTOMETRIC: f64 = 15.0;
const SLIP: f64 = 20_000.0;
const SILHOUETTE: f64 = 40_000.0;
const SMOOTHNESS: f64 = 7200.0;
const EDGE_LENGTH: f64 = 7500.0;
const VELOCITY: f64 = 25.0;
const ACCELERATION: f64 = 10.0;
/// Metres that loose clothes stray from the skinned template, and anything else.
const FREEDOMS: [f64; 2] = [0.2, 0.04];
/// Of conjugate gradients, on each level of the pyramid from the finest.
const ITERATIONS: [usize; 3] = [6, 8, 10];

/// For each vertex, in the camera's axes.
pub type Displacements = Vec<Vector3<f64>>;

/// What one frame gives stage two.
pub struct Frame<'a> {
    pub camera: &'a Camera,
    pub pyramid: &'a [Planes; 3],
    pub skinned: &'a [Point],
    pub lit: &'a [Lit],
    pub matcher: Matcher<'a>,
    pub rim: &'a [Rim],
    /// The displacements of the last two frames, the newer first.
    pub earlier: &'a [Displacements],
}

/// What stays the same from frame to frame.
pub struct Cloth {
    /// For each edge, its weight of smoothness and the root of that of length; and its length at rest, where skinning tells nothing of it.
    edges: Vec<([usize; 2], [f64; 2], Option<f64>)>,
    anchors: Vec<f64>,
    colours: [Vec<Colour>; 3],
    settings: SurfaceSettings,
}

impl Frame<'_> {
    fn project(&self, vertex: usize, displacements: &[Vector3<f64>]) -> Option<(Pixel, Matrix2x3<f64>)> {
        self.camera.project_with_jacobian(&(self.skinned[vertex] + displacements[vertex]))
    }

    /// Each with the metres by which its vertex misses it, and their derivative.
    fn targets(&self, displacements: &[Vector3<f64>]) -> impl Iterator<Item = (Target, f64, Vector3<f64>)> {
        self.rim.iter().filter_map(|rim| {
            let (pixel, by_place) = self.project(rim.vertex, displacements)?;
            let target = self.matcher.target(rim, pixel)?;
            let across = target.normal / self.matcher.projection.scale;
            Some((target, across.dot(&(pixel - target.pixel)), by_place.tr_mul(&across)))
        })
    }
}

impl Cloth {
    pub fn new(likeness: &Likeness, settings: &SurfaceSettings) -> Self {
        let (rest, is_loose) =
            (&likeness.model.mesh.vertices, |vertex: usize| likeness.materials[vertex] == Material::Loose);
        let stiffness = |vertex: usize| {
            if settings.stiffness > 0.0 { settings.stiffness } else { likeness.materials[vertex].stiffness() }
        };
        let edge = |&[a, b]: &[usize; 2]| {
            let hangs = is_loose(a) && is_loose(b) && !likeness.scanned.is_empty();
            let mean = 0.5 * (stiffness(a) + stiffness(b));
            (
                [a, b],
                [SMOOTHNESS * settings.smoothness * mean, (EDGE_LENGTH * settings.edge_length * mean).sqrt()],
                hangs.then(|| (rest[a] - rest[b]).norm()),
            )
        };
        Self {
            edges: likeness.edges.iter().map(edge).collect(),
            anchors: (0..rest.len())
                .map(|own| settings.anchor / FREEDOMS[usize::from(!is_loose(own))].powi(2))
                .collect(),
            colours: levels_of(likeness),
            settings: settings.clone(),
        }
    }

    /// Equations 12 to 15. Velocity and acceleration are those of the displacements, so that no fast limb lags.
    fn regularisers(&self, Frame { skinned, earlier, .. }: &Frame, displacements: &[Vector3<f64>]) -> Membrane {
        let (mut membrane, settings) = (Membrane::new(skinned.len(), self.edges.len()), &self.settings);
        for &(ends @ [a, b], [even, along], length) in &self.edges {
            let (shear, side) = (displacements[a] - displacements[b], skinned[a] - skinned[b]);
            let [now, usual] = [side + shear, side].map(|own| (own.norm_squared() as f32).sqrt().max(1e-9));
            let stretch = f64::from(now) - length.unwrap_or(usual.into());
            membrane.add_spring(ends, (even, shear), (along, stretch, (side + shear) * f64::from(now.recip())));
        }
        for (vertex, own) in displacements.iter().enumerate() {
            let pulls = [
                Some((self.anchors[vertex], Vector3::zeros())),
                earlier.first().map(|last| (VELOCITY * settings.velocity, last[vertex])),
                earlier
                    .get(1)
                    .map(|before| (ACCELERATION * settings.acceleration, earlier[0][vertex] * 2.0 - before[vertex])),
            ];
            let (weight, pull) = pulls
                .into_iter()
                .flatten()
                .fold((0.0, Vector3::zeros()), |sum, (weight, to)| (sum.0 + weight, sum.1 + (own - to) * weight));
            membrane.add(vertex, Matrix3::from_diagonal_element(weight), pull);
        }
        membrane
    }

    fn slips(&self, frame: &Frame, displacements: &[Vector3<f64>]) -> Vec<(usize, Pixel, f64)> {
        let loose =
            frame.lit.iter().filter(|own| self.settings.search && frame.matcher.materials[own.0] == Material::Loose);
        let speck = |&(vertex, light): &Lit| {
            Some((vertex, frame.project(vertex, displacements)?.0, self.colours[0][vertex].component_mul(&light)))
        };
        slip::find(&Vec::from_iter(loose.filter_map(speck)), &frame.pyramid[0], frame.matcher.projection.scale)
    }

    /// What the image asks of single vertices on one `level`: each with a curvature and a gradient (eq. 9 and 10).
    fn pulls(
        &self,
        frame: &Frame,
        slips: &[(usize, Pixel, f64)],
        level: usize,
        displacements: &[Vector3<f64>],
    ) -> Vec<(usize, Matrix3<f64>, Vector3<f64>)> {
        /// Metres from its outline beyond which a vertex is pulled no harder.
        const NEAR: f64 = 0.01;
        let to_outline = |(target, miss, by_place): (Target, f64, Vector3<f64>)| {
            let weight =
                SILHOUETTE * self.settings.silhouette * target.weight * Loss::Huber.of((miss / NEAR).powi(2)).1;
            (target.vertex, by_place * by_place.transpose() * weight, by_place * (miss * weight))
        };
        let to_pattern = |&(vertex, target, clarity): &(usize, Pixel, f64)| {
            let ((pixel, by_place), weight) =
                (frame.project(vertex, displacements)?, SLIP * clarity / frame.matcher.projection.scale.powi(2));
            Some((vertex, by_place.tr_mul(&by_place) * weight, by_place.tr_mul(&(pixel - target)) * weight))
        };
        let to_colour = |&(vertex, light): &Lit| {
            let ((pixel, by_place), weight) =
                (frame.project(vertex, displacements)?, PHOTOMETRIC * self.settings.photometric);
            let (curvature, gradient) =
                mismatch(frame.pyramid, level, pixel, self.colours[level][vertex].component_mul(&light))?;
            Some((vertex, by_place.tr_mul(&(curvature * weight)) * by_place, by_place.tr_mul(&gradient) * weight))
        };
        let of_pattern = slips.iter().filter(|_| level > 0).filter_map(to_pattern);
        frame
            .targets(displacements)
            .map(to_outline)
            .chain(of_pattern)
            .chain(frame.lit.iter().filter_map(to_colour))
            .collect()
    }

    /// One Gauss-Newton step on each level of the pyramid, from the coarsest.
    pub fn register(&self, frame: &Frame, mut displacements: Displacements) -> Displacements {
        let mut slips = None;
        for (level, iterations) in ITERATIONS.into_iter().enumerate().rev() {
            let (pulls, mut membrane) = rayon::join(
                || {
                    let slips = slips.get_or_insert_with(|| self.slips(frame, &displacements));
                    self.pulls(frame, slips, level, &displacements)
                },
                || self.regularisers(frame, &displacements),
            );
            pulls.into_iter().for_each(|(vertex, curvature, gradient)| membrane.add(vertex, curvature, gradient));
            displacements.iter_mut().zip(membrane.step(iterations)).for_each(|(own, step)| *own += step);
        }
        displacements
    }

    /// Puts the vertices that are nearly on the silhouette onto it, and lets their neighbours follow.
    pub fn snap(&self, likeness: &Likeness, frame: &Frame, displacements: &mut [Vector3<f64>]) {
        /// Metres.
        const REACH: f64 = 0.015;
        const RINGS: usize = 2;
        let mut held = vec![None; displacements.len()];
        for (target, miss, by_place) in frame.targets(displacements).filter(|own| own.1.abs() < REACH) {
            held[target.vertex] =
                Some(<[f32; 3]>::from((by_place * (-miss * target.weight / by_place.norm_squared())).cast()));
        }
        let shifts = faded_out(&likeness.edges, &held, RINGS);
        displacements.iter_mut().zip(shifts).for_each(|(own, shift)| *own += Vector3::from(shift).cast());
    }
}
