//! Decodes one camera's images of a still scene to the projector's columns and rows.

use std::path::{Path, PathBuf};

use serde::Serialize;

use embercap_core::scene::PatternGroup;
use embercap_core::statistics::{Histogram, Summary, fraction_of};
use embercap_core::vision::GrayImage;
use embercap_core::vision::fringe::{
    DecodedFringes, FringeOrderVotes, GrayCode, IMAGE_ORDERS, PhaseMap, PhaseSample, PhaseSettings, RegionEvidence,
    remove_ripples, unwrap_phase, wrap_phase,
};
use embercap_core::{Error, InFile, Result, files};
use embercap_io::images::{read_colour_image, read_image};

/// A region of fewer pixels is noise, unless a code vouches for it.
const LEAST_REGION: f32 = 200.0;
/// Of the shorter period: two that differ by more are not in the same one.
const SAME_PERIOD: f32 = 0.25;

/// A camera's images of a sequence of patterns.
pub struct StillCapture<'a> {
    runs: Vec<(PatternGroup, &'a [PathBuf])>,
    projector: [usize; 2],
    settings: PhaseSettings,
    /// Of the first image.
    size: [usize; 2],
}

pub struct Decoded {
    /// In the projector's pixels.
    pub pixels: PhaseMap,
    /// Of the first sinusoids, if there are any.
    pub modulation: Option<GrayImage>,
    pub figures: Figures,
    pub warnings: Vec<String>,
}

#[derive(Default, Serialize)]
pub struct Figures {
    pub valid_share: f64,
    /// Otherwise each region lacks an unknown number of periods.
    pub absolute: bool,
    pub periods_px: Vec<f64>,
    /// By period.
    pub gamma: Vec<Option<f64>>,
    /// Between the first two periods, before any pixel is dropped for it.
    pub disagreement_px: Option<Summary>,
    /// The share of those pixels that is a quarter of a period or more apart.
    pub wrong_period_share: Option<f64>,
}

/// The three steps of one period.
struct Wave<'a> {
    period: f32,
    fringes: DecodedFringes,
    paths: &'a [PathBuf],
}

/// For phase images that give a sound phase in another `order`.
pub fn misordered(paths: &[PathBuf], order: [usize; 3]) -> Error {
    let names = order.map(|own| paths.get(own).filter(|_| paths.first() != paths.last()).map(|path| files::name(path)));
    let names = [0, 1, 2].map(|step| names[step].clone().unwrap_or(format!("its image {}", order[step] + 1)));
    let first = (0..3).find(|&step| order[step] != step).and_then(|step| paths.get(step)).unwrap_or(&paths[0]);
    Error::at(
        first,
        format!("the phase images are misordered: the steps of −120°, 0 and +120° are {}", names.join(", ")),
    )
    .with_help("name the images in the order of their patterns, and check that the camera drops none")
}

/// From −1 to 1: whether two phases rise the same way.
fn alignment(first: &PhaseMap, second: &PhaseMap) -> f32 {
    let step = |own: &PhaseMap, pixel: usize, axis| {
        Some(wrap_phase(own.values[own.neighbours_along(pixel, axis, 2)[1]?]? - own.values[pixel]?))
    };
    let pairs = (0..first.values.len())
        .step_by(7)
        .flat_map(|own| [0, 1].map(|axis| step(first, own, axis).zip(step(second, own, axis))));
    let (sum, whole) = pairs.flatten().fold((0.0, 1e-9), |(sum, whole), (a, b)| (sum + a * b, whole + (a * b).abs()));
    sum / whole
}

impl<'a> StillCapture<'a> {
    /// Fails unless the `images` are as many as the `sequence` has. Errors name their `place`.
    pub fn new(
        (images, place): (&'a [PathBuf], &Path),
        sequence: &[PatternGroup],
        projector: [usize; 2],
        settings: PhaseSettings,
    ) -> Result<Self> {
        let (wanted, mut left) = (sequence.iter().map(|run| run.image_count(projector)).sum::<usize>(), images);
        if images.len() != wanted {
            let fault = if images.len() < wanted { "an image is missing" } else { "there are too many" };
            return Err(Error::at(
                place,
                format!("has {} image(s), but the sequence of patterns has {wanted}: {fault}", images.len()),
            )
            .with_help(
                "a period has three, and a Gray code two for each bit; check the sequence and the projector's size",
            ));
        }
        let runs = sequence.iter().map(|run| (*run, left.split_off(..run.image_count(projector)).unwrap_or_default()));
        Ok(Self { runs: runs.collect(), projector, settings, size: read_image(&images[0])?.size() })
    }

    fn sized(&self, path: &Path, image: GrayImage) -> Result<GrayImage> {
        let ([x, y], [width, height]) = (image.size(), self.size);
        let fault = || Error::at(path, format!("is {x}×{y}, but the first image is {width}×{height}"));
        Some(image).filter(|own| own.size() == self.size).ok_or_else(fault)
    }

    fn read(&self, path: &Path) -> Result<GrayImage> {
        self.sized(path, read_image(path)?)
    }

    /// The scene under the projector's full light, if the sequence has that.
    pub fn white(&self) -> Result<Option<GrayImage>> {
        self.runs.iter().find(|own| own.0 == PatternGroup::White).map(|own| self.read(&own.1[0])).transpose()
    }

    fn fringes(&self, paths: &[PathBuf]) -> Result<DecodedFringes> {
        let images: Vec<GrayImage> = match paths {
            [packed] => {
                read_colour_image(packed)?.downsample(1).0.into_iter().map(|own| self.sized(packed, own)).collect()
            }
            _ => paths.iter().map(|path| self.read(path)).collect::<Result<_>>(),
        }?;
        let mut fringes =
            DecodedFringes::new([0, 1, 2].map(|step| &images[step]), &self.settings).in_file(&paths[0])?;
        if self.settings.gamma {
            remove_ripples(&mut fringes.phase);
        }
        Ok(fringes)
    }

    fn gray_code(&self, cell: f64, paths: &[PathBuf]) -> Result<GrayCode> {
        let mut code =
            GrayCode::new(cell as f32, self.size, 2.0 * self.settings.min_modulation * self.settings.white_level());
        for [pattern, inverse] in paths.as_chunks().0 {
            code.add_bit(&self.read(pattern)?, &self.read(inverse)?);
        }
        Ok(code)
    }

    /// Adds to the `doubts` if the phase is not what the code's borders ask for, in any order.
    fn by_code(Wave { period, fringes, paths }: &Wave, code: &GrayCode, doubts: &mut Vec<String>) -> Result<PhaseMap> {
        /// Of [`GrayCode::agreement`].
        const CLEAR: f32 = 0.5;
        let fits = |order: &[usize; 3]| {
            code.agreement(&fringes.phase.with_image_order(*order), &fringes.modulation, *period) > CLEAR
        };
        match IMAGE_ORDERS.into_iter().find(fits) {
            Some(order) if order != IMAGE_ORDERS[0] => return Err(misordered(paths, order)),
            Some(_) => (),
            None => doubts.push(format!("the period of {period} px does not fit the Gray code, so the result is probably wrong; check the sequence and the projector's size")),
        }
        let is_sure =
            |own: RegionEvidence| own.best_score > 0.7 * own.pixels && own.best_score - own.second_score > 10.0;
        Ok(unwrap_phase(&fringes.phase, |samples| code.votes(samples, *period), is_sure))
    }

    /// By what the phase of an `other` period must be at each of the projector's `extent` pixels.
    fn by_beat(wave: &Wave, other: &Wave, extent: usize) -> Result<PhaseMap> {
        if alignment(&wave.fringes.phase, &other.fringes.phase) < -0.3 {
            let cause = format!(
                "the phase images are misordered: these and {} run opposite ways",
                files::name(&other.paths[0])
            );
            return Err(Error::at(&wave.paths[0], cause).with_help("put each three in the order −120°, 0, +120°"));
        }
        let (ratio, last) = (wave.period / other.period, extent as f32 / wave.period);
        let vote = |samples: &[PhaseSample]| {
            let misses =
                samples.iter().filter_map(|&(pixel, turns)| Some(other.fringes.phase.values[pixel]? - turns * ratio));
            let (misses, start) = (Vec::from_iter(misses), samples[0].1);
            let Some(first) = misses.first() else { return FringeOrderVotes::default() };
            let mean = first + misses.iter().map(|own| wrap_phase(own - first)).sum::<f32>() / misses.len() as f32;
            let spacing = wrap_phase(ratio).abs().clamp(0.01, 0.25);
            FringeOrderVotes::from_fn((-start - 0.5).ceil() as i32..=(last - start) as i32, |periods| {
                (1.0 - wrap_phase(mean - periods * ratio).abs() / spacing).max(0.0)
            })
        };
        Ok(unwrap_phase(&wave.fringes.phase, vote, |own| {
            own.pixels >= LEAST_REGION && own.best_score > 0.2 * own.pixels
        }))
    }

    /// The projector's pixel along an `axis`; `None` if no pattern codes it.
    pub fn decode(&self, axis: usize) -> Result<Option<Decoded>> {
        let (mut waves, mut code, mut warnings) = (Vec::new(), None, Vec::new());
        for &(run, paths) in self.runs.iter().filter(|own| own.0.axis() == Some(axis)) {
            match run {
                PatternGroup::Sinusoids { period, .. } => {
                    waves.push(Wave { period: period as f32, fringes: self.fringes(paths)?, paths })
                }
                PatternGroup::Gray { cell, .. } => code = Some(self.gray_code(cell, paths)?),
                PatternGroup::White | PatternGroup::Black => (),
            }
        }
        waves.sort_by(|a, b| a.period.total_cmp(&b.period));
        let (extent, mut absolute) = (self.projector[axis], true);
        let turns = match (&code, &waves[..]) {
            (None, []) => return Ok(None),
            (Some(code), _) => {
                waves.iter().map(|wave| Self::by_code(wave, code, &mut warnings)).collect::<Result<_>>()?
            }
            (None, [only]) => {
                absolute = false;
                vec![unwrap_phase(
                    &only.fringes.phase,
                    |_| FringeOrderVotes::default(),
                    |own| own.pixels >= LEAST_REGION,
                )]
            }
            (None, [short, .., long]) => {
                let repeats = |count: &usize| wrap_phase(*count as f32 * short.period / long.period).abs() < 0.004;
                if let Some(count) = (1..(extent as f32 / short.period) as usize).find(repeats) {
                    let beat = count as f32 * short.period;
                    warnings.push(format!(
                        "the two periods repeat together every {beat:.0} px, so each region may lack a multiple of that"
                    ));
                }
                let first = Self::by_beat(short, long, extent)?;
                let nearest = |wave: &Wave| {
                    let own = |(known, phase): (&Option<f32>, &Option<f32>)| {
                        let expected = (*known)? * short.period / wave.period;
                        Some(expected + wrap_phase((*phase)? - expected))
                    };
                    PhaseMap {
                        size: self.size,
                        values: first.values.iter().zip(&wave.fringes.phase.values).map(own).collect(),
                    }
                };
                waves.iter().map(nearest).collect()
            }
        };
        let columns = Vec::from_iter(
            turns.iter().zip(&waves).map(|(own, wave): (&PhaseMap, _)| own.map(|own| own * wave.period)),
        );
        let (pixels, mut figures) = match code.filter(|_| waves.is_empty()) {
            Some(code) => (code.cell_centres(), Figures::default()),
            None => merged(&columns, &waves),
        };
        (figures.valid_share, figures.absolute) =
            (pixels.valid_count() as f64 / pixels.values.len() as f64, absolute && warnings.is_empty());
        warnings.extend(
            waves
                .iter()
                .find_map(|own| saturation_warning(&files::name(&own.paths[0]), own.fringes.saturated_fraction)),
        );
        Ok(Some(Decoded {
            pixels,
            modulation: waves.into_iter().next().map(|own| own.fringes.modulation),
            figures,
            warnings,
        }))
    }
}

/// The mean of the `columns` that several `waves` give, where they agree. A shorter period has less noise.
fn merged(columns: &[PhaseMap], waves: &[Wave]) -> (PhaseMap, Figures) {
    let (mut pixels, mut gaps, mut wrong) = (PhaseMap::empty(columns[0].size), Histogram::default(), 0);
    let limit = SAME_PERIOD * waves[0].period;
    for (pixel, merged) in pixels.values.iter_mut().enumerate() {
        let mut known =
            columns.iter().zip(waves).filter_map(|(own, wave)| Some((own.values[pixel]?, wave.period.powi(-2))));
        let Some((first, weight)) = known.next() else { continue };
        if let Some((second, _)) = known.clone().next() {
            gaps.add((second - first).abs().into());
            wrong += usize::from((second - first).abs() >= limit);
        }
        let add = |(sum, total): (f32, f32), (own, weight): (f32, f32)| {
            ((own - first).abs() < limit).then_some((sum + (own - first) * weight, total + weight))
        };
        *merged = known.try_fold((0.0, weight), add).map(|(sum, total)| first + sum / total);
    }
    let figures = Figures {
        periods_px: waves.iter().map(|own| own.period.into()).collect(),
        gamma: waves.iter().map(|own| own.fringes.gamma).collect(),
        disagreement_px: gaps.summary(),
        wrong_period_share: fraction_of(wrong, gaps.count()),
        ..Figures::default()
    };
    (pixels, figures)
}

/// If a notable share of the bright fringes of some images is `clipped`.
pub fn saturation_warning(images: &str, clipped: f64) -> Option<String> {
    (clipped > 0.1)
        .then(|| format!("{images}: {:.0}% of the bright fringes are saturated, and are left out", 100.0 * clipped))
}
