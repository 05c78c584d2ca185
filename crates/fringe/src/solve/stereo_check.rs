//! Checks one camera's points against the phase that the station's other camera sees.

use embercap_core::scene::Pixel;
use embercap_core::vision::fringe::{PhaseMap, PhaseSample};

use crate::solve::triangulation::CameraProjectorPair;

/// The periods within which two cameras agree on a point.
pub const STEREO_TOLERANCE: f32 = 0.12;
/// The largest smooth step between two pixels, in periods.
const MAX_STEP: f32 = 0.3;
/// The distance from a confirmed point within which a point that is hidden from the other camera is
/// kept.
const MAX_GROWTH_PX: usize = 6;
/// The number of its eight neighbours that such a point must continue smoothly.
const MIN_SMOOTH_NEIGHBOURS: usize = 3;

/// A test of one camera's samples by its partner, the station's other camera.
pub struct StereoCheck<'a> {
    /// The camera whose samples are checked.
    pub source: &'a CameraProjectorPair,
    pub partner: &'a CameraProjectorPair,
    /// The partner's phase, which must be absolute to confirm anything.
    pub partner_phase: &'a PhaseMap,
}

impl StereoCheck<'_> {
    /// Returns where the partner sees the point of a sample.
    #[inline]
    fn reproject(&self, sample: PhaseSample) -> Option<Pixel> {
        self.partner
            .project(&self.source.triangulate(sample.pixel, sample.phase, 1)?)
    }

    /// Returns the partner's phase at the point of a `sample`. `wrap` is applied to the differences
    /// between its pixels.
    #[inline]
    pub fn partner_phase_at(&self, sample: PhaseSample, wrap: impl Fn(f32) -> f32) -> Option<f32> {
        self.partner_phase.sample(self.reproject(sample)?, wrap)
    }

    /// Returns whether the partner sees the same absolute phase at the point of a sample.
    pub fn confirms(&self, sample: PhaseSample) -> bool {
        self.partner_phase_at(sample, std::convert::identity)
            .is_some_and(|seen| (seen - sample.phase).abs() < STEREO_TOLERANCE)
    }

    /// Returns whether the partner sees something that hides the point, or an outline that the
    /// point lies beyond.
    fn is_occluded(&self, sample: PhaseSample) -> bool {
        let Some(reprojected) = self.reproject(sample) else {
            return false;
        };
        let [width, height] = self.partner_phase.size;
        let baseline_sign = self.partner.camera_centre.x.signum() as f32;
        let sees_nearer_at = |dx: f64| {
            let [x, y] = [reprojected.x + dx, reprojected.y]
                .map(|coordinate| (coordinate + 0.5) as i32 as usize);
            x < width
                && y < height
                && self.partner_phase.values[y * width + x]
                    .is_some_and(|seen| (seen - sample.phase) * baseline_sign > -MAX_STEP)
        };
        [0.0, -2.0, 2.0].into_iter().any(sees_nearer_at)
    }

    /// Keeps the `samples` that the partner confirms, and those that continue them smoothly where
    /// it cannot see. No sample may be on the image's border.
    pub fn keep_confirmed(&self, mut samples: Vec<PhaseSample>) -> PhaseMap {
        let mut kept = PhaseMap::empty(self.source.size);
        for sample in samples.extract_if(.., |sample| self.confirms(*sample)) {
            kept.values[sample.pixel] = Some(sample.phase);
        }

        // Where a neighbouring fringe order is confirmed, this one has leaked across a step in
        // depth.
        samples.retain(|&sample| {
            self.is_occluded(sample)
                && !self.confirms(PhaseSample {
                    phase: sample.phase - 1.0,
                    ..sample
                })
                && !self.confirms(PhaseSample {
                    phase: sample.phase + 1.0,
                    ..sample
                })
        });
        for _ in 0..MAX_GROWTH_PX {
            let ring: Vec<PhaseSample> = samples
                .extract_if(.., |sample| continues_smoothly(&kept, *sample))
                .collect();
            for sample in ring {
                kept.values[sample.pixel] = Some(sample.phase);
            }
        }
        kept
    }
}

/// Returns whether enough of a sample's neighbours in `columns` are a smooth step from it.
fn continues_smoothly(columns: &PhaseMap, sample: PhaseSample) -> bool {
    let width = columns.size[0];
    let neighbours = [1, width - 1, width, width + 1]
        .into_iter()
        .flat_map(|stride| [sample.pixel - stride, sample.pixel + stride]);
    let steps = neighbours.filter_map(|neighbour| Some(columns.values[neighbour]? - sample.phase));
    steps.filter(|step| step.abs() < MAX_STEP).count() >= MIN_SMOOTH_NEIGHBOURS
}
