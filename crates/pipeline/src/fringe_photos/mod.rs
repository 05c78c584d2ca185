//! Decodes one camera's images of a still scene to the projector's columns and rows.

mod unwrapping;

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::scene::PatternGroup;
use embercap_core::statistics::Summary;
use embercap_core::vision::GrayImage;
use embercap_core::vision::fringe::{
    DecodedFringes, GrayCode, PhaseMap, PhaseSettings, remove_ripples,
};
use embercap_core::{Error, InFile, Result, files};
use embercap_io::images::{read_colour_image, read_image};

use self::unwrapping::{Sinusoid, merge_sinusoids, unwrap_sinusoids};

/// The fraction of the bright fringes that may be saturated without a warning.
const MAX_SATURATED_FRACTION: f64 = 0.1;

/// A camera's images of a sequence of patterns.
pub struct FringePhotos<'a> {
    groups: Vec<PhotoGroup<'a>>,
    projector_size: [usize; 2],
    settings: PhaseSettings,
    /// The size of the first image, which all must have.
    size: [usize; 2],
}

/// The images of one group of patterns.
struct PhotoGroup<'a> {
    patterns: PatternGroup,
    paths: &'a [PathBuf],
}

/// The projector's columns, or its rows, as a camera sees them.
pub struct DecodedAxis {
    /// For each of the camera's pixels, in the projector's pixels.
    pub coordinates: PhaseMap,
    /// The amplitude of the sinusoids with the shortest period, if there are any.
    pub modulation: Option<GrayImage>,
    pub metrics: AxisMetrics,
    pub warnings: Vec<String>,
}

/// How well the projector's columns, or its rows, were decoded.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct AxisMetrics {
    /// The fraction of the camera's pixels that have a coordinate.
    #[serde(rename = "valid_share")]
    pub valid_fraction: f64,
    /// Whether the coordinates are the projector's. Otherwise each region lacks an unknown number
    /// of periods.
    #[serde(rename = "absolute")]
    pub is_absolute: bool,
    /// The periods of the sinusoids, shortest first.
    pub periods_px: Vec<f64>,
    /// The projector's gamma, as estimated from each period.
    pub gamma: Vec<Option<f64>>,
    /// The differences between the first two periods, before any pixel is dropped for them.
    pub disagreement_px: Option<Summary>,
    /// The fraction of those differences that are a quarter of a period or more.
    #[serde(rename = "wrong_period_share")]
    pub wrong_period_fraction: Option<f64>,
}

impl<'a> FringePhotos<'a> {
    /// Fails, naming their `source`, unless the `images` are as many as the `sequence` has.
    pub fn new(
        images: &'a [PathBuf],
        source: &Path,
        sequence: &[PatternGroup],
        projector_size: [usize; 2],
        settings: PhaseSettings,
    ) -> Result<Self> {
        let expected: usize = sequence
            .iter()
            .map(|group| group.image_count(projector_size))
            .sum();
        let found = images.len();
        if found != expected {
            let fault = if found < expected {
                "an image is missing"
            } else {
                "there are too many"
            };
            let cause = format!(
                "has {found} image(s), but the sequence of patterns has {expected}: {fault}"
            );
            let help = "a period has three, and a Gray code two for each bit; check the sequence and the projector's size";
            return Err(Error::at(source, cause).with_help(help));
        }

        let mut groups = Vec::new();
        let mut remaining = images;
        for &patterns in sequence {
            let (paths, rest) = remaining.split_at(patterns.image_count(projector_size));
            groups.push(PhotoGroup { patterns, paths });
            remaining = rest;
        }
        Ok(Self {
            groups,
            projector_size,
            settings,
            size: read_image(&images[0])?.size(),
        })
    }

    /// Reads the scene under the projector's full light, if the sequence has that.
    pub fn read_white(&self) -> Result<Option<GrayImage>> {
        let white = self
            .groups
            .iter()
            .find(|group| group.patterns == PatternGroup::White);
        white.map(|group| self.read(&group.paths[0])).transpose()
    }

    /// Decodes the projector's columns (`axis` 0) or rows (1). Returns `None` if no pattern encodes
    /// them.
    pub fn decode(&self, axis: usize) -> Result<Option<DecodedAxis>> {
        let mut sinusoids = Vec::new();
        let mut code = None;
        for &PhotoGroup { patterns, paths } in self
            .groups
            .iter()
            .filter(|group| group.patterns.axis() == Some(axis))
        {
            match patterns {
                PatternGroup::Sinusoids { period, .. } => {
                    sinusoids.push(Sinusoid {
                        period: period as f32,
                        fringes: self.read_fringes(paths)?,
                        paths,
                    });
                }
                PatternGroup::Gray { cell, .. } => code = Some(self.read_gray_code(cell, paths)?),
                PatternGroup::White | PatternGroup::Black => {}
            }
        }
        sinusoids.sort_by(|first, second| first.period.total_cmp(&second.period));

        let mut warnings = Vec::new();
        let (coordinates, mut metrics) = match (&code, &sinusoids[..]) {
            (None, []) => return Ok(None),
            (Some(code), []) => (code.cell_centres(), AxisMetrics::default()),
            _ => {
                let phases = unwrap_sinusoids(
                    &sinusoids,
                    code.as_ref(),
                    self.projector_size[axis],
                    &mut warnings,
                )?;
                merge_sinusoids(&sinusoids, &phases)
            }
        };
        metrics.valid_fraction = coordinates.valid_count() as f64 / coordinates.values.len() as f64;
        metrics.is_absolute = (code.is_some() || sinusoids.len() > 1) && warnings.is_empty();

        warnings.extend(sinusoids.iter().find_map(|sinusoid| {
            saturation_warning(
                &files::name(&sinusoid.paths[0]),
                sinusoid.fringes.saturated_fraction,
            )
        }));
        let modulation = sinusoids
            .into_iter()
            .next()
            .map(|shortest| shortest.fringes.modulation);
        Ok(Some(DecodedAxis {
            coordinates,
            modulation,
            metrics,
            warnings,
        }))
    }

    /// Reads three phase images, or one that packs them into its colours.
    fn read_fringes(&self, paths: &[PathBuf]) -> Result<DecodedFringes> {
        let images: Vec<GrayImage> = if let [packed] = paths {
            let planes = read_colour_image(packed)?.downsample(1).planes;
            self.check_size(&planes[0], packed)?;
            planes.into()
        } else {
            paths
                .iter()
                .map(|path| self.read(path))
                .collect::<Result<_>>()?
        };

        let steps = [&images[0], &images[1], &images[2]];
        let mut fringes = DecodedFringes::new(steps, &self.settings).in_file(&paths[0])?;
        if self.settings.gamma {
            remove_ripples(&mut fringes.phase);
        }
        Ok(fringes)
    }

    fn read_gray_code(&self, cell: f64, paths: &[PathBuf]) -> Result<GrayCode> {
        let min_contrast = 2.0 * self.settings.min_modulation * self.settings.white_level();
        let mut code = GrayCode::new(cell as f32, self.size, min_contrast);
        let (pairs, _) = paths.as_chunks();
        for [pattern, inverse] in pairs {
            code.add_bit(&self.read(pattern)?, &self.read(inverse)?);
        }
        Ok(code)
    }

    fn read(&self, path: &Path) -> Result<GrayImage> {
        let image = read_image(path)?;
        self.check_size(&image, path)?;
        Ok(image)
    }

    fn check_size(&self, image: &GrayImage, path: &Path) -> Result<()> {
        if image.size() == self.size {
            return Ok(());
        }
        let [width, height] = image.size();
        let [first_width, first_height] = self.size;
        Err(Error::at(
            path,
            format!("is {width}×{height}, but the first image is {first_width}×{first_height}"),
        ))
    }
}

/// Returns the error for the phase images at some `paths`, which give a sound phase in another
/// `order`.
pub fn misordered_error(paths: &[PathBuf], order: [usize; 3]) -> Error {
    let share_one_file = paths.first() == paths.last();
    let names = order.map(|image| match paths.get(image) {
        Some(path) if !share_one_file => files::name(path),
        _ => format!("its image {}", image + 1),
    });
    let cause = format!(
        "the phase images are misordered: the steps of −120°, 0 and +120° are {}",
        names.join(", ")
    );

    let first_misplaced = (0..3)
        .find(|&step| order[step] != step)
        .and_then(|step| paths.get(step));
    Error::at(first_misplaced.unwrap_or(&paths[0]), cause).with_help(
        "name the images in the order of their patterns, and check that the camera drops none",
    )
}

/// Returns a warning if a notable fraction of the bright fringes is saturated in the images with
/// this `name`.
pub fn saturation_warning(name: &str, saturated_fraction: f64) -> Option<String> {
    let percent = 100.0 * saturated_fraction;
    (saturated_fraction > MAX_SATURATED_FRACTION).then(|| {
        format!("{name}: {percent:.0}% of the bright fringes are saturated, and are left out")
    })
}
