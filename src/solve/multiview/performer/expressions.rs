//! The stage that gives a performer their features, and each frame its expression.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::Performer;
use crate::base::statistics::{median_vector, spread};
use crate::body::Site;
use crate::scene::Point;
use crate::scene::keypoints::FACE;
use crate::solve::bridging;
use crate::solve::multiview::face::{Face, Shifts};

impl Performer<'_> {
    /// The amounts of the expressions in each frame, from the [`Self::points`]; none without a face. The model's
    /// keypoints take on the person's features.
    pub fn express(&mut self, points: &[Vec<Option<Point>>]) -> Vec<Vec<f64>> {
        /// Metres by which a steadied point of the face errs.
        const DEVIATION: f64 = 0.002;
        let (face, columns) = (
            Face::of(self.physique.body),
            Vec::from_iter(FACE.map(|own| self.evidence.keypoints.binary_search(&own).ok())),
        );
        let shifts = |own: &Self, frame: usize| -> Shifts {
            let bones = own.poser.bones(&own.poses[frame]);
            let shift = |(site, column): (&Site, &Option<usize>)| {
                Some(bones.unskin(&points[frame][(*column)?]?, &site.influences) - site.rest)
            };
            own.poser.sites[FACE].iter().zip(&columns).map(shift).collect()
        };
        if columns.iter().all(Option::is_none) || self.physique.body.expressions.is_empty() {
            return Vec::new();
        }
        let some = Vec::from_iter(spread(points.len(), 400).map(|frame| shifts(self, frame)));
        let usual: Shifts = (0..FACE.len())
            .map(|point| median_vector(&Vec::<Vector3<f64>>::from_iter(some.iter().filter_map(|own| own[point]))))
            .collect();
        self.physique.additions[FACE]
            .iter_mut()
            .zip(face.features(&usual))
            .for_each(|(addition, own)| *addition += own);
        self.remodel();
        let found: Vec<Option<Vec<f64>>> =
            (0..points.len()).into_par_iter().map(|frame| face.expression(&shifts(self, frame), DEVIATION)).collect();
        let known = Vec::from_iter((0..found.len()).filter(|&frame| found[frame].is_some()));
        let between = |frame: usize| {
            let (before, after, share) = bridging::around(&known, frame)?;
            let pairs = found[before].as_ref()?.iter().zip(found[after].as_ref()?);
            Some(pairs.map(|(from, to)| from + (to - from) * share).collect())
        };
        (0..found.len())
            .map(|frame| found[frame].clone().or_else(|| self.rate.and_then(|_| between(frame))).unwrap_or_default())
            .collect()
    }
}
