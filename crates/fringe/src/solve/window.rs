//! The part of a camera's image that is decoded: about the actor, or all of it while they are not
//! found.

use embercap_core::scene::Pixel;
use embercap_core::vision::distance_transform::ImageRegion;
use embercap_core::vision::fringe::PhaseMap;

use crate::solve::background::BackgroundPhase;
use crate::solve::triangulation::CameraProjectorPair;

/// The room that the actor needs within the window, as a fraction of the image's longer side.
const MIN_MARGIN: f64 = 0.04;
/// The room that the actor gets when the window moves, in the same unit.
const NEW_MARGIN: f64 = 0.07;
/// Fewer pixels than this are not an actor.
const MIN_ACTOR_PIXELS: usize = 300;

/// A region of a camera's image that follows the actor, and what is known about that region.
pub struct DecodingWindow {
    pub region: ImageRegion,
    /// The geometry of the region.
    pub pair: CameraProjectorPair,
    /// The absolute phase of the actor in the previous frame, within the region.
    pub previous_columns: PhaseMap,
    /// The background within the region.
    background: BackgroundPhase,
    /// The geometry of the whole image.
    full_pair: CameraProjectorPair,
}

fn whole_image([width, height]: [usize; 2]) -> ImageRegion {
    ImageRegion {
        columns: 0..width,
        rows: 0..height,
    }
}

fn area(region: &ImageRegion) -> usize {
    region.columns.len() * region.rows.len()
}

fn encloses(outer: &ImageRegion, inner: &ImageRegion) -> bool {
    outer.columns.start <= inner.columns.start
        && inner.columns.end <= outer.columns.end
        && outer.rows.start <= inner.rows.start
        && inner.rows.end <= outer.rows.end
}

impl DecodingWindow {
    /// Starts with the whole image.
    pub fn new(full_pair: CameraProjectorPair) -> Self {
        let region = whole_image(full_pair.size);
        Self {
            pair: full_pair.crop(&region),
            region,
            previous_columns: PhaseMap::empty(full_pair.size),
            background: BackgroundPhase::new(full_pair.size),
            full_pair,
        }
    }

    /// Returns the region's wrapped `phase` without the known background.
    pub fn foreground(&self, phase: &PhaseMap) -> PhaseMap {
        self.background.subtract_from(phase, &self.previous_columns)
    }

    /// Learns the background from a wrapped `phase`.
    /// Then moves the window if the `actor` comes near its border or has left much of it.
    pub fn update(&mut self, actor: PhaseMap, phase: Option<PhaseMap>) {
        // An actor who is lost for a moment must not become the background.
        let actor_pixels = actor.valid_count();
        let is_actor_found = actor_pixels >= MIN_ACTOR_PIXELS;
        if !is_actor_found {
            self.background.clear();
        } else if let Some(phase) = phase
            && 4 * actor_pixels > 3 * self.previous_columns.valid_count()
        {
            self.background.learn(&phase, &actor);
        }

        let pixels = if is_actor_found {
            self.image_positions(&actor)
        } else {
            Vec::new()
        };
        let required = self.region_around(&pixels, MIN_MARGIN);
        let preferred = self.region_around(&pixels, NEW_MARGIN);
        self.previous_columns = actor;
        let is_tight = 3 * area(&self.region) < 4 * area(&preferred);
        if !(encloses(&self.region, &required) && is_tight) {
            self.move_to(preferred);
        }
    }

    /// Returns where every third pixel of the `actor` lies in the whole image.
    fn image_positions(&self, actor: &PhaseMap) -> Vec<Pixel> {
        let ImageRegion { columns, rows } = &self.region;
        let position_of = |pixel: usize| {
            let x = pixel % columns.len() + columns.start;
            let y = pixel / columns.len() + rows.start;
            Pixel::new(x as f64, y as f64)
        };
        actor
            .samples()
            .step_by(3)
            .map(|sample| position_of(sample.pixel))
            .collect()
    }

    /// Returns the bounds of some `pixels` with a relative `margin`, or the whole image if there
    /// are none.
    fn region_around(&self, pixels: &[Pixel], margin: f64) -> ImageRegion {
        let size @ [width, height] = self.full_pair.size;
        ImageRegion::bounding(
            pixels.iter().copied(),
            margin * width.max(height) as f64,
            size,
        )
        .unwrap_or(whole_image(size))
    }

    fn move_to(&mut self, region: ImageRegion) {
        self.previous_columns = self.previous_columns.change_region(&self.region, &region);
        self.background.change_region(&self.region, &region);
        self.pair = self.full_pair.crop(&region);
        self.region = region;
    }
}
