//! Draws the patterns that the projectors show.

use std::path::Path;

use image::{Rgb, RgbImage};

use embercap_core::scene::{FringeSetup, PatternGroup, StationNames};
use embercap_core::settings::require;
use embercap_core::vision::GrayImage;
use embercap_core::{Result, output};
use embercap_io::fringe::{FRINGE_TOML, PERIOD_RANGE_PX, default_sequence, write_fringe_setup};
use embercap_io::images::{BitDepth, write_gray_png, write_png};

/// The options of [`write_patterns`]. Start from the default and set what differs.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PatternOptions {
    /// The projector's width and height, in pixels.
    pub projector_size: [usize; 2],
    /// The period of a take's sinusoids, in the projector's pixels. A camera should see about ten
    /// pixels in one.
    pub period: f64,
    /// The patterns for a still scene; by default the period and a Gray code for columns and rows,
    /// white and black.
    pub sequence: Option<Vec<PatternGroup>>,
    /// The projector's gamma, which the patterns undo.
    pub gamma: f64,
    /// The number of stations that `fringe.toml` lists.
    pub stations: usize,
    /// Writes into a folder that holds other work.
    pub overwrite: bool,
}

impl Default for PatternOptions {
    fn default() -> Self {
        Self {
            projector_size: [1024, 768],
            period: 16.0,
            sequence: None,
            gamma: 1.0,
            stations: 3,
            overwrite: false,
        }
    }
}

/// Writes the patterns into the folder `out`, and returns the number of images for a still scene.
///
/// The folder gets `moving/` with a take's three sinusoids, `packed.png` with them as its colours,
/// `still/` with the sequence, and a `fringe.toml`.
pub fn write_patterns(out: impl AsRef<Path>, options: &PatternOptions) -> Result<usize> {
    let out = out.as_ref();
    let &PatternOptions {
        projector_size,
        period,
        ..
    } = options;
    require(
        PERIOD_RANGE_PX.contains(&period),
        "period",
        &format!("in {PERIOD_RANGE_PX:?}"),
    )?;
    require(options.gamma > 0.0, "gamma", "above 0")?;
    output::check_folder(out, options.overwrite)?;

    let sinusoids = |is_packed: bool| PatternGroup::Sinusoids {
        axis: 0,
        period,
        is_packed,
    };
    for step in 0..3 {
        write_image(
            &out.join(format!("moving/{step}.png")),
            &sinusoids(false),
            step,
            options,
        )?;
    }
    write_image(&out.join("packed.png"), &sinusoids(true), 0, options)?;

    let sequence = options
        .sequence
        .clone()
        .unwrap_or_else(|| default_sequence(period));
    let mut still_count = 0;
    for group in &sequence {
        for index in 0..group.image_count(projector_size) {
            write_image(
                &out.join(format!("still/{still_count:02}.png")),
                group,
                index,
                options,
            )?;
            still_count += 1;
        }
    }

    let stations = (0..options.stations)
        .map(StationNames::default_for)
        .collect();
    let setup = FringeSetup {
        projector_size,
        period,
        is_packed: false,
        sequence,
        stations,
    };
    write_fringe_setup(&out.join(FRINGE_TOML), &setup)?;
    Ok(still_count)
}

/// Writes the image with this `index` in its `group`.
fn write_image(
    path: &Path,
    group: &PatternGroup,
    index: usize,
    options: &PatternOptions,
) -> Result<()> {
    if !matches!(
        group,
        PatternGroup::Sinusoids {
            is_packed: true,
            ..
        }
    ) {
        return write_gray_png(path, &draw_pattern(group, index, options), BitDepth::Eight);
    }

    let [width, height] = options.projector_size;
    let planes = [0, 1, 2].map(|step| draw_pattern(group, step, options).to_luma8());
    let colour_at = |x: u32, y: u32| Rgb(planes.each_ref().map(|plane| plane[(x, y)][0]));
    write_png(
        path,
        &RgbImage::from_fn(width as u32, height as u32, colour_at),
    )
}

fn draw_pattern(group: &PatternGroup, index: usize, options: &PatternOptions) -> GrayImage {
    let size = options.projector_size;
    let axis = group.axis().unwrap_or(0);
    let level_at = |pixel: usize| {
        group
            .intensity(index, size, pixel)
            .powf(options.gamma.recip()) as f32
    };
    let levels: Vec<f32> = (0..size[axis]).map(level_at).collect();
    GrayImage::from_fn(size[0], size[1], |x, y| levels[[x, y][axis]])
}
