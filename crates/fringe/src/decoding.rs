//! Decodes one camera's images of a still scene, and writes the maps and pictures of the result.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::scene::PatternGroup;
use embercap_core::vision::fringe::PhaseSettings;
use embercap_core::{Error, Observer, Result, files, output};
use embercap_io::fringe::{AXIS_NAMES, FRINGE_TOML, read_fringe_setup};
use embercap_io::images::{BitDepth, is_image, write_gray_png, write_png};
use embercap_io::npy::write_npy;
use embercap_pipeline::footage::list_images;
use embercap_pipeline::fringe_photos::{AxisMetrics, DecodedAxis, FringePhotos};

use crate::report::{draw_coordinates, draw_relief};

/// The options of [`decode`]. Start from the default and set what differs.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct DecodeOptions {
    /// The patterns that the images show. By default they are the setup's; or else three sinusoids,
    /// and the columns are counted in periods.
    pub sequence: Option<Vec<PatternGroup>>,
    /// The projector's width and height, which a Gray code or a second period needs; by default the
    /// setup's.
    pub projector_size: Option<[usize; 2]>,
    /// A `fringe.toml`; by default the one in the input folder, if there is one.
    pub setup: Option<PathBuf>,
    /// How a phase is computed from three images.
    pub phase: PhaseSettings,
    /// Writes into a folder that holds other work.
    pub overwrite: bool,
}

/// The result of [`decode`], beside the files that it writes.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct DecodeSummary {
    /// The doubts about the result.
    pub warnings: Vec<String>,
    /// How well each axis was decoded.
    #[serde(flatten)]
    pub metrics: DecodeMetrics,
}

/// How well each of the projector's axes was decoded.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct DecodeMetrics {
    /// `None` if no pattern encodes the columns.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub columns: Option<AxisMetrics>,
    /// `None` if no pattern encodes the rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows: Option<AxisMetrics>,
}

/// Decodes one camera's images of structured light to the projector's column and row at each pixel.
///
/// The `inputs` are one folder of images, or the images themselves, in the order of their patterns.
/// The folder `out` gets `columns.npy` and pictures of it, and the same for the rows.
pub fn decode(
    inputs: &[impl AsRef<Path>],
    out: impl AsRef<Path>,
    options: &DecodeOptions,
    observer: &dyn Observer,
) -> Result<DecodeSummary> {
    let out = out.as_ref();
    let source = inputs
        .first()
        .ok_or_else(|| Error::usage("there is nothing to decode"))?
        .as_ref();
    let images = if inputs.len() == 1 && !is_image(source) {
        list_images(source)?
    } else {
        inputs
            .iter()
            .map(|input| input.as_ref().to_owned())
            .collect()
    };
    let Projection {
        sequence,
        projector_size,
    } = Projection::find(source, images.len(), options)?;
    options.phase.validate()?;
    output::check_folder(out, options.overwrite)?;

    let photos = FringePhotos::new(&images, source, &sequence, projector_size, options.phase)?;
    let axes = [photos.decode(0)?, photos.decode(1)?];
    if axes
        .iter()
        .flatten()
        .any(|axis| axis.coordinates.valid_count() == 0)
    {
        return Err(Error::at(source, "no pixel shows the patterns of this sequence")
            .with_help("check `--sequence`; for faint fringes, lower `--least-modulation` or pass `--bits`"));
    }
    observer.check_cancelled()?;

    let mut warnings = Vec::new();
    for (name, axis) in AXIS_NAMES.into_iter().zip(&axes) {
        if let Some(axis) = axis {
            write_axis(out, name, axis)?;
            warnings.extend_from_slice(&axis.warnings);
        }
    }
    observer.warn_all(&warnings);

    let [columns, rows] = axes.map(|axis| Some(axis?.metrics));
    Ok(DecodeSummary {
        warnings,
        metrics: DecodeMetrics { columns, rows },
    })
}

/// What the projector showed.
struct Projection {
    sequence: Vec<PatternGroup>,
    projector_size: [usize; 2],
}

impl Projection {
    /// Takes it from the options, or else from the setup, or else guesses it from the number of
    /// images.
    fn find(source: &Path, image_count: usize, options: &DecodeOptions) -> Result<Self> {
        let setup_path = options
            .setup
            .clone()
            .or_else(|| files::find(source, &[FRINGE_TOML]));
        let setup = setup_path.as_deref().map(read_fringe_setup).transpose()?;

        let sequence = match (&options.sequence, &setup) {
            (Some(sequence), _) => sequence.clone(),
            (None, Some(setup)) => setup.sequence.clone(),
            (None, None) if image_count <= 3 => {
                vec![PatternGroup::Sinusoids {
                    axis: 0,
                    period: 1.0,
                    is_packed: image_count == 1,
                }]
            }
            (None, None) => {
                return Err(Error::at(source, format!("nothing says what its {image_count} images show"))
                    .with_help("pass `--sequence` and `--projector`, or the `--setup` that `pattern fringe` wrote"));
            }
        };

        let stated_size = options
            .projector_size
            .or(setup.map(|setup| setup.projector_size));
        if stated_size.is_none() && needs_projector_size(&sequence) {
            return Err(Error::new("this sequence needs the projector's size")
                .with_help("pass `--projector WxH`"));
        }
        Ok(Self {
            sequence,
            projector_size: stated_size.unwrap_or([0; 2]),
        })
    }
}

/// Whether a sequence has a Gray code, or a second period along one axis.
fn needs_projector_size(sequence: &[PatternGroup]) -> bool {
    let has_several = |axis: usize| {
        sequence
            .iter()
            .filter(|group| group.axis() == Some(axis))
            .count()
            > 1
    };
    has_several(0)
        || has_several(1)
        || sequence
            .iter()
            .any(|group| matches!(group, PatternGroup::Gray { .. }))
}

fn write_axis(out: &Path, name: &str, axis: &DecodedAxis) -> Result<()> {
    let coordinates = &axis.coordinates;
    write_npy(
        &out.join(format!("{name}.npy")),
        coordinates.size,
        &coordinates.values,
    )?;
    write_png(
        &out.join(format!("{name}.png")),
        &draw_coordinates(coordinates),
    )?;
    write_png(
        &out.join(format!("{name}-relief.png")),
        &draw_relief(coordinates),
    )?;
    if let Some(modulation) = &axis.modulation {
        write_gray_png(
            &out.join(format!("{name}-modulation.png")),
            modulation,
            BitDepth::Sixteen,
        )?;
    }
    Ok(())
}
