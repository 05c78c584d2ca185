//! The foot network's pixel errors and PCK curves.

use rayon::prelude::*;
use serde_json::{Value, json};

use embercap_core::Result;
use embercap_core::random::Random;
use embercap_core::scene::{AnnotatedFoot, FOOT_POINTS};
use embercap_core::statistics::{Histogram, fraction_of};
use embercap_core::vision::GrayImage;
use embercap_io::images::read_image;
use embercap_nn::Model;
use embercap_pipeline::eval::{Evaluation, Gallery};

use crate::nets::foot::data::{FootFiles, jittered};
use crate::nets::foot::{Crop, Foot, FootModel};

/// The step between the thresholds of a curve, as a share of the shin, and their number.
const STEP: f64 = 0.01;
const STEPS: usize = 30;

/// Each error in the image's pixels, and in shins.
fn figures(errors: &[[f64; 2]]) -> Value {
    let within = |shins: f64| fraction_of(errors.iter().filter(|own| own[1] <= shins).count(), errors.len());
    let pixels = Histogram::from_iter(errors.iter().map(|own| own[0])).summary();
    json!({
        "points": errors.len(),
        "mean_error_px": pixels.map(|own| own.mean),
        "median_error_px": pixels.map(|own| own.median),
        "pck_5": within(0.05),
        "pck_10": within(0.1),
        "pck": Vec::from_iter((0..=STEPS).map(|step| within(step as f64 * STEP))),
    })
}

/// On the labelled images among some `files`, or else on so many rendered `samples`.
pub fn evaluate(
    network: &Model<Foot>,
    files: &FootFiles,
    samples: usize,
    seed: u64,
    stepped: impl Fn(usize),
) -> Result<Evaluation> {
    const AT_ONCE: usize = 32;
    let studio = files.images.is_empty().then(|| files.studio()).transpose()?;
    let crop = |image: &GrayImage, foot: AnnotatedFoot| (network.architecture().encode(image, &foot.leg), foot);
    let crops = |index: usize| -> Result<Vec<(GrayImage, AnnotatedFoot)>> {
        let Some(studio) = &studio else {
            let image = read_image(&files.images[index].path)?;
            return Ok(files.images[index].feet.iter().map(|&foot| crop(&image, foot)).collect());
        };
        let random = &mut Random::new("test feet", &[seed, index as u64]);
        Ok(studio
            .render(random)
            .iter()
            .take(samples - 4 * index)
            .map(|(image, foot)| crop(image, jittered(foot, 1.0, random)))
            .collect())
    };
    let (count, mut errors, mut worst, mut feet) = (
        if studio.is_some() { samples.div_ceil(4) } else { files.images.len() },
        vec![Vec::new(); 4],
        Gallery::default(),
        0,
    );
    for start in (0..count).step_by(AT_ONCE) {
        let known =
            (start..count.min(start + AT_ONCE)).into_par_iter().map(crops).collect::<Result<Vec<_>>>()?.concat();
        let answers = network.find(&Vec::from_iter(known.iter().map(|(crop, foot)| (crop.clone(), foot.leg))));
        for ((crop, AnnotatedFoot { leg, points }), answers) in known.iter().zip(answers) {
            let misses = Vec::from_iter(
                (0..4).filter_map(|point| Some((point, (points[point]? - answers[point].pixel).norm()))),
            );
            misses.iter().for_each(|&(point, pixels)| errors[point].push([pixels, pixels / leg.shin_length_px]));
            let mean = misses.iter().map(|own| own.1).sum::<f64>() / misses.len() as f64;
            worst.offer(mean / leg.shin_length_px, || {
                (Foot::marked(crop, answers.map(|own| Some(Crop::of(leg).place(&own.pixel)))), format!("{mean:.0} px"))
            });
        }
        feet += known.len();
        stepped(known.len());
    }
    let mut all = figures(&errors.concat());
    all["by_point"] = FOOT_POINTS
        .into_iter()
        .zip(&errors)
        .filter(|own| !own.1.is_empty())
        .map(|(name, own)| (name, figures(own)))
        .collect();
    (all["feet"], all["pck_step"]) = (feet.into(), STEP.into());
    Ok(Evaluation { figures: all, confusion: None, worst })
}
