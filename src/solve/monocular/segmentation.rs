//! The actor's silhouette, from a mask, from the background, or from the colours in and about the posed template.

use rayon::prelude::*;
use serde::Serialize;

use super::Likeness;
use super::projection::{MARGINS, Projection};
use crate::scene::Material;
use crate::vision::background::SURE;
use crate::vision::outline::Outline;
use crate::vision::palette::{Palette, bin};
use crate::vision::{GrayImage, Planes, filter};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    Masks,
    Background,
    Colours,
}

/// What is known of a frame's foreground before the pose is: log-odds for each pixel.
#[derive(Clone)]
pub struct Cue {
    pub source: Source,
    pub odds: GrayImage,
}

pub struct Silhouette {
    pub outline: Outline,
    /// The log-odds in the outline's region that the image alone gives, without the template.
    pub evidence: GrayImage,
    pub source: Source,
}

/// The colours in and about each bone.
#[derive(Default)]
pub struct Segmenter(Vec<Palette>);

/// Metres outside the template from which colours are the background's: beside loose clothes, and elsewhere.
const CLEARANCES: [f32; 2] = [0.12, 0.045];
/// Metres inside it from which they surely are the actor's.
const CORE: f32 = 0.03;

/// A background model is of no use once the camera or the light has changed, or if it has learnt the actor.
fn is_stale(odds: &GrayImage, projection: &Projection) -> bool {
    let share = |is_wanted: &dyn Fn(f32) -> bool| {
        let pixels = projection.outline.distances.pixels().iter().zip(odds.pixels()).step_by(7);
        let wanted = pixels.filter(|own| is_wanted(own.0 / projection.scale as f32));
        let [all, moving] = wanted.fold([1, 0], |[all, moving], own| [all + 1, moving + usize::from(*own.1 > 0.0)]);
        moving as f64 / all as f64
    };
    share(&|metres| metres > 0.1) > 0.6 || share(&|metres| metres < 0.0) < 0.3
}

impl Segmenter {
    /// The log-odds by colour, and what they lose for lying outside the template.
    fn by_colour(
        &mut self,
        likeness: &Likeness,
        projection: &Projection,
        image: &Planes,
        seconds: Option<f64>,
    ) -> [GrayImage; 2] {
        /// Seconds for which the colours of the actor are remembered, and those about them.
        const MEMORIES: [f64; 2] = [1.0, 0.15];
        /// Pixels across a block that belongs to one bone.
        const BLOCK: usize = 4;
        let (Outline { region, distances, .. }, palettes) = (&projection.outline, &mut self.0);
        palettes.resize(likeness.model.skeleton.joints.len(), Palette::default());
        if let Some(seconds) = seconds {
            palettes
                .iter_mut()
                .for_each(|own| own.fade(MEMORIES.map(|memory| (-seconds.min(0.25) / memory).exp() as f32)));
        }
        let ([width, height], metre) = (region.size(), projection.scale.recip() as f32);
        let (mut places, mut owners, mut penalties) =
            (Vec::with_capacity(width * height), Vec::new(), distances.clone());
        for (y, row) in penalties.pixels_mut().chunks_mut(width).enumerate() {
            if y.is_multiple_of(BLOCK) {
                let middle = |x: usize| (y + BLOCK / 2).min(height - 1) * width + (x + BLOCK / 2).min(width - 1);
                let owner = |vertex: usize| {
                    (
                        likeness.model.influences[vertex][0].0,
                        CLEARANCES[usize::from(likeness.materials[vertex] != Material::Loose)],
                    )
                };
                owners = (0..width).step_by(BLOCK).map(|x| owner(projection.owner(middle(x)).unwrap_or(0))).collect();
            }
            for (x, own) in row.iter_mut().enumerate() {
                let ((bone, clearance), metres) = (owners[x / BLOCK], *own * metre);
                let bin = bin(image.at(region.columns.start + x, region.rows.start + y));
                if seconds.is_some() && metres < 0.0 {
                    palettes[bone].own[bin] += (metres / CORE).powi(2).min(1.0);
                } else if seconds.is_some() && metres > clearance {
                    palettes[bone].around[bin] += (0.1 / metres).powi(2).min(1.0);
                }
                *own = 0.5 * SURE * metres.max(0.0) / clearance;
                places.push([bone as u16, bin as u16]);
            }
        }
        let (odds, mut evidence) =
            (palettes.par_iter().map(Palette::odds).collect::<Vec<_>>(), GrayImage::filled(width, height, 0.0));
        evidence
            .pixels_mut()
            .iter_mut()
            .zip(places)
            .for_each(|(own, [bone, bin])| *own = odds[usize::from(bone)][usize::from(bin)]);
        [filter::convolve(&evidence, &[0.25, 0.5, 0.25]), penalties]
    }

    /// `seconds` have passed since it last learnt colours; with `None` the pose is too unsure to learn from.
    pub fn segment(
        &mut self,
        likeness: &Likeness,
        projection: &Projection,
        (image, cue): (&Planes, Option<&Cue>),
        seconds: Option<f64>,
    ) -> Silhouette {
        let Outline { region, distances, .. } = &projection.outline;
        let given = cue.map(|cue| (region.cut(&cue.odds), cue.source));
        let (evidence, penalties, source) =
            match given.filter(|(odds, source)| *source == Source::Masks || !is_stale(odds, projection)) {
                Some((odds, source)) => (odds, None, source),
                None => {
                    let [evidence, penalties] = self.by_colour(likeness, projection, image, seconds);
                    (evidence, Some(penalties), Source::Colours)
                }
            };
        // The template closes holes in its core, but not those of a mask.
        let (mut odds, depth) =
            (evidence.clone(), if source == Source::Masks { 0.0 } else { -SURE / (CORE * projection.scale as f32) });
        penalties
            .iter()
            .for_each(|all| odds.pixels_mut().iter_mut().zip(all.pixels()).for_each(|(own, penalty)| *own -= penalty));
        for (own, distance) in odds.pixels_mut().iter_mut().zip(distances.pixels()) {
            *own = (*own + (distance * depth).clamp(0.0, 1.2 * SURE)).clamp(-SURE, SURE);
        }
        let inside = Vec::from_iter(filter::convolve(&odds, &[0.25, 0.5, 0.25]).pixels().iter().map(|own| *own > 0.0));
        Silhouette { outline: Outline::new(region.clone(), &inside, MARGINS[0] * projection.scale), evidence, source }
    }
}
