//! Unwraps the phases of a still scene with a Gray code or a second period, and merges them. Phases
//! are in periods.

use std::path::PathBuf;

use embercap_core::statistics::{Histogram, fraction_of};
use embercap_core::vision::fringe::{
    DecodedFringes, FringeOrderVotes, GrayCode, IMAGE_ORDERS, PhaseMap, PhaseSample,
    RegionEvidence, unwrap_phase, wrap_phase,
};
use embercap_core::{Error, Result, files};

use super::{AxisMetrics, misordered_error};

/// A region of fewer pixels is noise, unless a Gray code confirms it.
const MIN_REGION_PIXELS: f32 = 200.0;
/// Two coordinates that differ by this fraction of the shortest period are not in the same period.
const MAX_DISAGREEMENT: f32 = 0.25;
/// The [`GrayCode::agreement`] above which a phase clearly fits the code.
const MIN_CODE_AGREEMENT: f32 = 0.5;
/// The [`gradient_correlation`] below which two phases clearly run opposite ways.
const MIN_CORRELATION: f32 = -0.3;
/// Two periods repeat together where their phases differ by less than this.
const MAX_REPEAT_PHASE: f32 = 0.004;

/// The three phase steps of one period.
pub struct Sinusoid<'a> {
    /// In the projector's pixels.
    pub period: f32,
    pub fringes: DecodedFringes,
    pub paths: &'a [PathBuf],
}

/// Returns the unwrapped phase of each of the `sinusoids`, whose shortest period comes first.
/// The projector has `extent` pixels along their axis.
pub fn unwrap_sinusoids(
    sinusoids: &[Sinusoid],
    code: Option<&GrayCode>,
    extent: usize,
    warnings: &mut Vec<String>,
) -> Result<Vec<PhaseMap>> {
    if let Some(code) = code {
        return sinusoids
            .iter()
            .map(|sinusoid| unwrap_by_code(sinusoid, code, warnings))
            .collect();
    }
    let [shortest, .., longest] = sinusoids else {
        return Ok(sinusoids.iter().map(unwrap_spatially).collect());
    };

    warnings.extend(repetition_warning(shortest.period, longest.period, extent));
    let reference = unwrap_by_second_period(shortest, longest, extent)?;
    Ok(sinusoids
        .iter()
        .map(|sinusoid| unwrap_by_reference(sinusoid, &reference, shortest.period))
        .collect())
}

/// Unwraps each region by itself, so that it lacks an unknown number of periods.
fn unwrap_spatially(sinusoid: &Sinusoid) -> PhaseMap {
    unwrap_phase(
        &sinusoid.fringes.phase,
        |_| FringeOrderVotes::default(),
        |region| region.pixels >= MIN_REGION_PIXELS,
    )
}

/// Adds a warning if the phase does not fit the borders of the code's cells in any order of its
/// images.
fn unwrap_by_code(
    sinusoid: &Sinusoid,
    code: &GrayCode,
    warnings: &mut Vec<String>,
) -> Result<PhaseMap> {
    let &Sinusoid {
        period,
        ref fringes,
        paths,
    } = sinusoid;
    let fits_code = |order: &[usize; 3]| {
        code.agreement(
            &fringes.phase.with_image_order(*order),
            &fringes.modulation,
            period,
        ) > MIN_CODE_AGREEMENT
    };
    match IMAGE_ORDERS.into_iter().find(fits_code) {
        Some(order) if order != IMAGE_ORDERS[0] => return Err(misordered_error(paths, order)),
        Some(_) => {}
        None => warnings.push(format!(
            "the period of {period} px does not fit the Gray code, so the result is probably wrong; \
             check the sequence and the projector's size"
        )),
    }

    let is_reliable = |region: RegionEvidence| {
        region.best_score > 0.7 * region.pixels && region.best_score - region.second_score > 10.0
    };
    Ok(unwrap_phase(
        &fringes.phase,
        |samples| code.votes(samples, period),
        is_reliable,
    ))
}

/// Gives each region the fringe order that best explains the phase of a `second` period.
fn unwrap_by_second_period(
    sinusoid: &Sinusoid,
    second: &Sinusoid,
    extent: usize,
) -> Result<PhaseMap> {
    let second_phase = &second.fringes.phase;
    if gradient_correlation(&sinusoid.fringes.phase, second_phase) < MIN_CORRELATION {
        let second_name = files::name(&second.paths[0]);
        let cause =
            format!("the phase images are misordered: these and {second_name} run opposite ways");
        return Err(Error::at(&sinusoid.paths[0], cause)
            .with_help("put each three in the order −120°, 0, +120°"));
    }

    let ratio = sinusoid.period / second.period;
    let max_phase = extent as f32 / sinusoid.period;
    // From one fringe order to the next, the second phase shifts by this much.
    let tolerance = wrap_phase(ratio).abs().clamp(0.01, 0.25);
    let vote = |samples: &[PhaseSample]| {
        let residual = |&PhaseSample { pixel, phase }: &PhaseSample| {
            Some(second_phase.values[pixel]? - phase * ratio)
        };
        let residuals: Vec<f32> = samples.iter().filter_map(residual).collect();
        let Some(mean_residual) = circular_mean(&residuals) else {
            return FringeOrderVotes::default();
        };

        let first_phase = samples[0].phase;
        let orders = (-first_phase - 0.5).ceil() as i32..=(max_phase - first_phase) as i32;
        FringeOrderVotes::from_fn(orders, |order| {
            (1.0 - wrap_phase(mean_residual - order * ratio).abs() / tolerance).max(0.0)
        })
    };
    let is_reliable = |region: RegionEvidence| {
        region.pixels >= MIN_REGION_PIXELS && region.best_score > 0.2 * region.pixels
    };
    Ok(unwrap_phase(&sinusoid.fringes.phase, vote, is_reliable))
}

/// Unwraps each pixel to the period that is nearest to an unwrapped `reference`.
fn unwrap_by_reference(
    sinusoid: &Sinusoid,
    reference: &PhaseMap,
    reference_period: f32,
) -> PhaseMap {
    let unwrap = |(reference, wrapped): (&Option<f32>, &Option<f32>)| {
        let expected = (*reference)? * reference_period / sinusoid.period;
        Some(expected + wrap_phase((*wrapped)? - expected))
    };
    let wrapped = &sinusoid.fringes.phase;
    PhaseMap {
        size: wrapped.size,
        values: reference
            .values
            .iter()
            .zip(&wrapped.values)
            .map(unwrap)
            .collect(),
    }
}

/// Returns the mean of some `phases` that lie close together, but for whole periods.
fn circular_mean(phases: &[f32]) -> Option<f32> {
    let first = phases.first()?;
    let sum: f32 = phases.iter().map(|phase| wrap_phase(phase - first)).sum();
    Some(first + sum / phases.len() as f32)
}

/// Returns 1 if two phases rise the same way everywhere, and −1 if they run opposite ways.
fn gradient_correlation(first: &PhaseMap, second: &PhaseMap) -> f32 {
    let gradient = |phase: &PhaseMap, pixel: usize, axis: usize| {
        let [_, next] = phase.neighbours_along(pixel, axis, 2);
        Some(wrap_phase(phase.values[next?]? - phase.values[pixel]?))
    };

    let mut sum = 0.0;
    let mut absolute_sum = 1e-9;
    for pixel in (0..first.values.len()).step_by(7) {
        for axis in 0..2 {
            if let (Some(in_first), Some(in_second)) =
                (gradient(first, pixel, axis), gradient(second, pixel, axis))
            {
                let product = in_first * in_second;
                sum += product;
                absolute_sum += product.abs();
            }
        }
    }
    sum / absolute_sum
}

/// Returns a warning if two periods repeat together within the projector's `extent`.
fn repetition_warning(short_period: f32, long_period: f32, extent: usize) -> Option<String> {
    let repeats_after = |count: &usize| {
        wrap_phase(*count as f32 * short_period / long_period).abs() < MAX_REPEAT_PHASE
    };
    let count = (1..(extent as f32 / short_period) as usize).find(repeats_after)?;
    let beat = count as f32 * short_period;
    Some(format!(
        "the two periods repeat together every {beat:.0} px, so each region may lack a multiple of that"
    ))
}

/// A projector's coordinate according to one sinusoid.
#[derive(Clone, Copy)]
struct Estimate {
    coordinate: f32,
    weight: f32,
}

/// Returns the mean coordinate that the unwrapped `phases` of the `sinusoids` give, where they
/// agree.
pub fn merge_sinusoids(sinusoids: &[Sinusoid], phases: &[PhaseMap]) -> (PhaseMap, AxisMetrics) {
    let max_difference = MAX_DISAGREEMENT * sinusoids[0].period;
    let mut merged = PhaseMap::empty(phases[0].size);
    let mut differences = Histogram::default();
    let mut wrong_count = 0;

    for (pixel, coordinate) in merged.values.iter_mut().enumerate() {
        // A shorter period has less noise.
        let mut estimates =
            phases
                .iter()
                .zip(sinusoids)
                .filter_map(|(phase, &Sinusoid { period, .. })| {
                    Some(Estimate {
                        coordinate: phase.values[pixel]? * period,
                        weight: period.powi(-2),
                    })
                });
        let Some(first) = estimates.next() else {
            continue;
        };

        if let Some(second) = estimates.clone().next() {
            let difference = (second.coordinate - first.coordinate).abs();
            differences.add(difference.into());
            wrong_count += usize::from(difference >= max_difference);
        }
        *coordinate = mean_if_consistent(first, estimates, max_difference);
    }

    let metrics = AxisMetrics {
        periods_px: sinusoids
            .iter()
            .map(|sinusoid| sinusoid.period.into())
            .collect(),
        gamma: sinusoids
            .iter()
            .map(|sinusoid| sinusoid.fringes.gamma)
            .collect(),
        disagreement_px: differences.summary(),
        wrong_period_fraction: fraction_of(wrong_count, differences.count()),
        ..AxisMetrics::default()
    };
    (merged, metrics)
}

/// Returns the weighted mean of some estimates, if the `rest` are all within `max_difference` of
/// the `first`.
fn mean_if_consistent(
    first: Estimate,
    rest: impl Iterator<Item = Estimate>,
    max_difference: f32,
) -> Option<f32> {
    let mut weighted_sum = 0.0;
    let mut total_weight = first.weight;
    for estimate in rest {
        let difference = estimate.coordinate - first.coordinate;
        let is_consistent = difference.abs() < max_difference;
        if !is_consistent {
            return None;
        }
        weighted_sum += difference * estimate.weight;
        total_weight += estimate.weight;
    }
    Some(first.coordinate + weighted_sum / total_weight)
}
