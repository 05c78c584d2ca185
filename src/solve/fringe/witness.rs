//! What a station's other camera says of one camera's points.

use super::pairing::Pairing;
use crate::scene::Pixel;
use crate::vision::fringe::{Field, Sample};

/// Periods within which two cameras agree on a point.
pub const AGREEMENT: f32 = 0.12;
/// Periods of a smooth step between two pixels.
const STEEPEST: f32 = 0.3;
/// Pixels from a confirmed point within which one that the other camera cannot see is kept.
const REACH: usize = 6;

pub struct Witness<'a> {
    pub ours: &'a Pairing,
    pub theirs: &'a Pairing,
    /// The other camera's phase, which must be absolute to confirm anything.
    pub field: &'a Field,
}

impl Witness<'_> {
    #[inline]
    fn pixel_of(&self, (pixel, column): Sample) -> Option<Pixel> {
        self.theirs.pixel(&self.ours.point(pixel, column, 1)?)
    }

    /// Its phase where the point of a `sample` lies, given the `difference` that counts between two phases.
    #[inline]
    pub fn phase_at(&self, sample: Sample, difference: impl Fn(f32) -> f32) -> Option<f32> {
        self.field.sample(self.pixel_of(sample)?, difference)
    }

    pub fn confirms(&self, sample: Sample) -> bool {
        self.phase_at(sample, |step| step).is_some_and(|own| (own - sample.1).abs() < AGREEMENT)
    }

    /// Whether it has something there that hides the point, or the outline that the point lies beyond.
    fn cannot_see(&self, sample: Sample) -> bool {
        let (Some(seen), [width, height]) = (self.pixel_of(sample), self.field.size) else { return false };
        let is_nearer = |step: f64| {
            let [x, y] = [seen.x + step, seen.y].map(|own| (own + 0.5) as i32 as usize);
            let own = (x < width && y < height).then(|| self.field.values[y * width + x]).flatten();
            own.is_some_and(|own| (own - sample.1) * self.theirs.eye.x.signum() as f32 > -STEEPEST)
        };
        [0.0, -2.0, 2.0].into_iter().any(is_nearer)
    }

    /// The `samples` that it confirms, and those that go on smoothly from them where it cannot see. None is on the border.
    pub fn confirmed(&self, mut samples: Vec<Sample>) -> Field {
        let (mut kept, width) = (Field::empty(self.ours.size), self.ours.size[0]);
        samples.extract_if(.., |own| self.confirms(*own)).for_each(|(pixel, column)| kept.values[pixel] = Some(column));
        // Where it confirms a neighbouring period, this one has leaked across a step in depth.
        samples.retain(|&own| {
            self.cannot_see(own) && ![-1.0, 1.0].iter().any(|step| self.confirms((own.0, own.1 + step)))
        });
        for _ in 0..REACH {
            let goes_on = |&mut (pixel, column): &mut Sample| {
                let beside = [1, width - 1, width, width + 1].into_iter().flat_map(|step| [pixel - step, pixel + step]);
                beside.filter_map(|own| kept.values[own]).filter(|own| (own - column).abs() < STEEPEST).count() >= 3
            };
            let grown = Vec::from_iter(samples.extract_if(.., goes_on));
            grown.into_iter().for_each(|(pixel, column)| kept.values[pixel] = Some(column));
        }
        kept
    }
}
