//! The colours of a still scene, as an adaptive mixture of Gaussians for each pixel (Zivkovic and van der Heijden 2006).

use super::outline::Region;
use super::{GrayImage, Planes};
use crate::scene::Colour;

/// The log-odds of a pixel that is surely foreground. Their negative is surely background.
pub const SURE: f32 = 3.0;
/// The log-odds of a darker shade of the background: mostly a shadow, but clothes can look the same.
const SHADED: f32 = -1.0;
/// What a shadow or the exposure may multiply a colour by.
const SHADES: std::ops::Range<f32> = 0.5..1.1;
const MODES: usize = 3;
/// Of a colour, summed over its channels: that of a new mode, the least, and the most.
const VARIANCES: [f32; 3] = [15.0 / 65_025.0, 6.0 / 65_025.0, 75.0 / 65_025.0];
/// Squared deviations within which a colour belongs to a mode, and beyond which it is foreground.
const BELONGS: f32 = 9.0;
const DIFFERS: f32 = 16.0;
/// The share of the weight that foreground may have gathered.
const FOREGROUND_SHARE: f32 = 0.1;
/// The prior that takes away the modes which too few frames support.
const PRUNING: f32 = 0.05;

#[derive(Clone, Copy, Default)]
struct Mode {
    mean: Colour,
    variance: f32,
    weight: f32,
}

#[derive(Clone)]
pub struct Background {
    /// For each pixel, the heaviest first.
    mixtures: Vec<[Mode; MODES]>,
    frames: usize,
    /// The frames that it remembers.
    memory: f32,
}

/// Equations 4 to 6 and 14 of the paper.
fn update(modes: &mut [Mode; MODES], colour: Colour, rate: f32) {
    let owner =
        modes.iter().position(|own| own.weight > 0.0 && (colour - own.mean).norm_squared() < BELONGS * own.variance);
    modes.iter_mut().for_each(|own| own.weight = (own.weight * (1.0 - rate) - rate * PRUNING).max(0.0));
    let mut place = owner.unwrap_or(MODES - 1);
    let own = &mut modes[place];
    if owner.is_none() {
        *own = Mode { mean: colour, variance: VARIANCES[0], weight: 0.0 };
    }
    own.weight += rate;
    let (step, share) = (colour - own.mean, owner.map_or(0.0, |_| rate / own.weight));
    own.mean += step * share;
    own.variance = (own.variance + share * (step.norm_squared() - own.variance)).clamp(VARIANCES[1], VARIANCES[2]);
    while place > 0 && modes[place].weight > modes[place - 1].weight {
        modes.swap(place, place - 1);
        place -= 1;
    }
}

/// The log-odds of foreground, and the distance to the nearest colour of the background.
#[inline]
fn judge(modes: &[Mode; MODES], colour: Colour) -> (f32, f32) {
    let square = (colour - modes[0].mean).norm_squared();
    if 5.0 * square < DIFFERS * modes[0].variance {
        return (-SURE, square);
    }
    let total: f32 = modes.iter().map(|own| own.weight).sum();
    let (mut odds, mut distance, mut left) = (SURE, f32::MAX, total);
    for Mode { mean, variance, weight } in modes {
        if left <= FOREGROUND_SHARE * total {
            break;
        }
        let (square, limit) = ((colour - mean).norm_squared(), DIFFERS * variance);
        let shade = colour.dot(mean) / mean.norm_squared().max(1e-6);
        let is_shaded = SHADES.contains(&shade) && (colour - mean * shade).norm_squared() < limit * shade * shade;
        odds = odds.min((1.5 * SURE * (square - limit) / (square + limit)).max(-SURE)).min(if is_shaded {
            SHADED
        } else {
            SURE
        });
        (distance, left) = (distance.min(square), left - weight);
    }
    (odds, distance)
}

impl Background {
    /// For images of a `size`, at a `rate` in frames a second.
    pub fn new([width, height]: [usize; 2], rate: f64) -> Self {
        /// Seconds. What stands still for a tenth of this becomes background.
        const MEMORY: f64 = 30.0;
        Self { mixtures: vec![Default::default(); width * height], frames: 0, memory: (MEMORY * rate).max(30.0) as f32 }
    }

    /// Learns from a frame of the empty scene.
    pub fn learn(&mut self, image: &Planes) {
        self.frames += 1;
        self.update(image, 1.0 / self.memory.min(self.frames as f32), None);
    }

    /// Follows slow changes of the scene, but not where a `person` is.
    pub fn adapt(&mut self, image: &Planes, person: Option<&Region>) {
        self.update(image, 1.0 / self.memory, person);
    }

    fn update(&mut self, image: &Planes, rate: f32, spared: Option<&Region>) {
        for (y, row) in self.mixtures.chunks_mut(image.size()[0]).enumerate() {
            let spared = spared.filter(|own| own.rows.contains(&y)).map_or(0..0, |own| own.columns.clone());
            for (x, modes) in row.iter_mut().enumerate().filter(|own| !spared.contains(&own.0)) {
                update(modes, image.at(x, y), rate);
            }
        }
    }

    /// The log-odds that each pixel is foreground.
    pub fn subtract(&self, image: &Planes) -> GrayImage {
        let [width, height] = image.size();
        let (mut odds, mut squares, [red, green, blue]) = (
            GrayImage::filled(width, height, 0.0),
            vec![0.0; width * height],
            image.0.each_ref().map(GrayImage::pixels),
        );
        for (own, (modes, (odds, square))) in
            self.mixtures.iter().zip(odds.pixels_mut().iter_mut().zip(&mut squares)).enumerate()
        {
            (*odds, *square) = judge(modes, Colour::new(red[own], green[own], blue[own]));
        }
        // A pixel on an edge differs once a little of it is covered, but it is foreground only from half on.
        let (pixels, mut trimmed) = (odds.pixels(), odds.clone());
        for own in (width..pixels.len().saturating_sub(width)).filter(|&own| pixels[own] > 0.0) {
            let is_slight = |outer: usize, inner: usize| pixels[outer] < 0.0 && 4.0 * squares[own] < squares[inner];
            if [1, width].into_iter().any(|step| is_slight(own - step, own + step) || is_slight(own + step, own - step))
            {
                trimmed.pixels_mut()[own] = -SURE;
            }
        }
        trimmed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flickering_scene_and_its_shadows_are_background_and_a_new_thing_becomes_it_unless_spared() {
        let plain = |colour: [f32; 3]| Planes(colour.map(|level| GrayImage::filled(8, 4, level)));
        let ([wall, lamp, shadow, thing], mut background) = (
            [[0.6, 0.5, 0.4], [0.9, 0.9, 1.0], [0.42, 0.35, 0.28], [0.2, 0.5, 0.3]].map(plain),
            Background::new([8, 4], 1.0),
        );
        (0..10).for_each(|frame| background.learn([&wall, &lamp][frame % 2]));
        let odds = [&wall, &lamp, &shadow, &thing].map(|image| background.subtract(image).at(3, 2));
        assert_eq!(odds, [-SURE, -SURE, SHADED, SURE]);
        (0..30).for_each(|_| background.adapt(&thing, Some(&Region { columns: 0..4, rows: 0..4 })));
        assert_eq!([1, 6].map(|x| background.subtract(&thing).at(x, 2)), [SURE, -SURE]);
    }
}
