//! The actor's silhouette, from a mask, from the background, or from the colours in and around the
//! posed template.

use rayon::prelude::*;
use serde::Serialize;

use embercap_core::vision::background::MAX_LOG_ODDS;
use embercap_core::vision::colour_histograms::{ColourHistograms, colour_bin};
use embercap_core::vision::distance_transform::DistanceTransform;
use embercap_core::vision::{GrayImage, RgbPlanes, filter};

use super::ActorTemplate;
use super::projection::{LOOSE_MARGIN, ProjectedTemplate};

/// The metres outside the template from which colours are the background's: beside loose clothes,
/// and elsewhere.
const LOOSE_CLEARANCE: f32 = 0.12;
const TIGHT_CLEARANCE: f32 = 0.045;
/// The metres inside the template from which colours are surely the actor's.
const CORE_DEPTH: f32 = 0.03;
/// The seconds for which the actor's colours are remembered, and those around the actor.
const FOREGROUND_MEMORY: f64 = 1.0;
const BACKGROUND_MEMORY: f64 = 0.15;
/// The width in pixels of a block that is assigned to one bone.
const BLOCK_SIZE: usize = 4;
const BLUR_KERNEL: [f32; 3] = [0.25, 0.5, 0.25];

/// Where a silhouette comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum SilhouetteSource {
    Masks,
    Background,
    Colours,
}

/// What is known of a frame's foreground before the pose is.
#[derive(Clone)]
pub struct ForegroundCue {
    pub source: SilhouetteSource,
    /// The log-odds that each pixel shows the actor.
    pub log_odds: GrayImage,
}

/// The actor's silhouette in the region around the template.
pub struct Silhouette {
    pub outline: DistanceTransform,
    /// The log-odds of the foreground in the outline's region, from the image alone, without the
    /// template's prior.
    pub log_odds: GrayImage,
    pub source: SilhouetteSource,
}

/// Segments the actor, and learns the colours in and around each bone from frame to frame.
#[derive(Default)]
pub struct Segmenter {
    palettes: Vec<ColourHistograms>,
}

/// The bone that is nearest to a block of pixels.
#[derive(Clone, Copy)]
struct Block {
    bone: usize,
    /// The metres outside the template from which colours are the background's.
    clearance: f32,
}

impl Segmenter {
    /// Returns the silhouette from the `cue` if that is usable, and otherwise from the colours of
    /// the `image`.
    ///
    /// `elapsed` is the seconds since colours were last learnt, or `None` if the pose is too unsure
    /// to learn from.
    pub fn segment(
        &mut self,
        template: &ActorTemplate,
        projection: &ProjectedTemplate,
        image: &RgbPlanes,
        cue: Option<&ForegroundCue>,
        elapsed: Option<f64>,
    ) -> Silhouette {
        if let Some(cue) = cue {
            let log_odds = projection.outline.region.crop(&cue.log_odds);
            if cue.source == SilhouetteSource::Masks || !is_background_stale(&log_odds, projection)
            {
                let outline = trace_outline(log_odds.clone(), projection, cue.source);
                return Silhouette {
                    outline,
                    log_odds,
                    source: cue.source,
                };
            }
        }

        let (log_odds, penalties) = self.classify_colours(template, projection, image, elapsed);
        let mut penalised = log_odds.clone();
        for (odds, penalty) in penalised.pixels_mut().iter_mut().zip(penalties.pixels()) {
            *odds -= penalty;
        }
        let outline = trace_outline(penalised, projection, SilhouetteSource::Colours);
        Silhouette {
            outline,
            log_odds,
            source: SilhouetteSource::Colours,
        }
    }

    /// Returns each pixel's log-odds by its colour, and its penalty for lying outside the template.
    fn classify_colours(
        &mut self,
        template: &ActorTemplate,
        projection: &ProjectedTemplate,
        image: &RgbPlanes,
        elapsed: Option<f64>,
    ) -> (GrayImage, GrayImage) {
        let palettes = &mut self.palettes;
        palettes.resize(
            template.model.skeleton.joints.len(),
            ColourHistograms::default(),
        );
        if let Some(seconds) = elapsed {
            let decay = [FOREGROUND_MEMORY, BACKGROUND_MEMORY]
                .map(|memory| (-seconds.min(0.25) / memory).exp() as f32);
            for palette in palettes.iter_mut() {
                palette.decay(decay);
            }
        }

        let DistanceTransform {
            region, distances, ..
        } = &projection.outline;
        let [width, height] = region.size();
        let metres_per_pixel = projection.pixels_per_metre.recip() as f32;
        let is_learning = elapsed.is_some();
        let mut bones_and_bins = Vec::with_capacity(width * height);
        let mut blocks = Vec::new();
        // Each pixel's distance from the template is replaced by its penalty.
        let mut penalties = distances.clone();
        for (y, row) in penalties.pixels_mut().chunks_mut(width).enumerate() {
            if y.is_multiple_of(BLOCK_SIZE) {
                blocks = row_of_blocks(template, projection, y);
            }
            for (x, pixel) in row.iter_mut().enumerate() {
                let Block { bone, clearance } = blocks[x / BLOCK_SIZE];
                let metres = *pixel * metres_per_pixel;
                let bin = colour_bin(image.at(region.columns.start + x, region.rows.start + y));
                if is_learning && metres < 0.0 {
                    palettes[bone].foreground[bin] += (metres / CORE_DEPTH).powi(2).min(1.0);
                } else if is_learning && metres > clearance {
                    palettes[bone].background[bin] += (0.1 / metres).powi(2).min(1.0);
                }
                *pixel = 0.5 * MAX_LOG_ODDS * metres.max(0.0) / clearance;
                bones_and_bins.push([bone as u16, bin as u16]);
            }
        }

        let tables: Vec<_> = palettes
            .par_iter()
            .map(ColourHistograms::log_odds)
            .collect();
        let mut log_odds = GrayImage::filled(width, height, 0.0);
        for (odds, [bone, bin]) in log_odds.pixels_mut().iter_mut().zip(bones_and_bins) {
            *odds = tables[usize::from(bone)][usize::from(bin)];
        }
        (filter::convolve(&log_odds, &BLUR_KERNEL), penalties)
    }
}

/// Returns the blocks that begin at row `top` of the projection's region.
fn row_of_blocks(
    template: &ActorTemplate,
    projection: &ProjectedTemplate,
    top: usize,
) -> Vec<Block> {
    let [width, height] = projection.outline.region.size();
    let y = (top + BLOCK_SIZE / 2).min(height - 1);
    let block = |left: usize| {
        let x = (left + BLOCK_SIZE / 2).min(width - 1);
        let vertex = projection.nearest_vertex(y * width + x).unwrap_or(0);
        let bone = template.model.influences[vertex][0].bone;
        Block {
            bone,
            clearance: if template.is_loose(vertex) {
                LOOSE_CLEARANCE
            } else {
                TIGHT_CLEARANCE
            },
        }
    };
    (0..width).step_by(BLOCK_SIZE).map(block).collect()
}

/// Returns the outline of the pixels whose smoothed log-odds are positive. The template's core
/// closes holes, except those of a mask.
fn trace_outline(
    mut log_odds: GrayImage,
    projection: &ProjectedTemplate,
    source: SilhouetteSource,
) -> DistanceTransform {
    let DistanceTransform {
        region, distances, ..
    } = &projection.outline;
    let prior_per_pixel = if source == SilhouetteSource::Masks {
        0.0
    } else {
        -MAX_LOG_ODDS / (CORE_DEPTH * projection.pixels_per_metre as f32)
    };
    for (odds, distance) in log_odds.pixels_mut().iter_mut().zip(distances.pixels()) {
        let prior = (distance * prior_per_pixel).clamp(0.0, 1.2 * MAX_LOG_ODDS);
        *odds = (*odds + prior).clamp(-MAX_LOG_ODDS, MAX_LOG_ODDS);
    }

    let smoothed = filter::convolve(&log_odds, &BLUR_KERNEL);
    let is_inside: Vec<bool> = smoothed.pixels().iter().map(|&odds| odds > 0.0).collect();
    DistanceTransform::new(
        region.clone(),
        &is_inside,
        LOOSE_MARGIN * projection.pixels_per_metre,
    )
}

/// Returns whether a background model has become useless: the camera or the light changed, or it
/// learnt the actor.
fn is_background_stale(log_odds: &GrayImage, projection: &ProjectedTemplate) -> bool {
    let foreground_fraction = |is_in_zone: fn(f32) -> bool| {
        // Counting from one avoids a division by zero.
        let mut total = 1;
        let mut foreground = 0;
        for (distance, &odds) in projection
            .outline
            .distances
            .pixels()
            .iter()
            .zip(log_odds.pixels())
            .step_by(7)
        {
            if is_in_zone(distance / projection.pixels_per_metre as f32) {
                total += 1;
                foreground += usize::from(odds > 0.0);
            }
        }
        foreground as f64 / total as f64
    };
    foreground_fraction(|metres| metres > 0.1) > 0.6
        || foreground_fraction(|metres| metres < 0.0) < 0.3
}
