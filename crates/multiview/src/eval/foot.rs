//! The foot network's pixel errors and PCK curves.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::random::Random;
use embercap_core::scene::{AnnotatedFoot, FOOT_POINTS};
use embercap_core::statistics::{Histogram, fraction_of};
use embercap_core::vision::GrayImage;
use embercap_core::{Observer, Result, Stage};
use embercap_io::coco_feet::FootImage;
use embercap_io::images::read_image;
use embercap_nn::Model;
use embercap_pipeline::OrderedMap;
use embercap_pipeline::eval::Gallery;
use embercap_pipeline::report::join_paths;

use crate::nets::foot::crop::{FootCrop, draw_points};
use crate::nets::foot::data::{FEET_PER_RENDER, FootFiles, jitter_leg};
use crate::nets::{Foot, FootInput, FootKeypoints};
use crate::report;
use crate::synth::feet::FootRenderer;

/// The step between the thresholds of a PCK curve, in shin lengths.
const PCK_STEP: f64 = 0.01;
/// The number of steps of a PCK curve.
const PCK_STEP_COUNT: usize = 30;
/// The number of images or renders that are in memory at once.
const GROUPS_PER_BATCH: usize = 32;

/// The options of [`evaluate_foot`]. Start from the default and set what differs.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FootEvalOptions {
    /// COCO keypoint files with their images, or motions and shoes for rendered feet; files or
    /// folders.
    pub data: Vec<PathBuf>,
    /// The number of feet that are rendered if the data has no labelled images; by default 2000.
    pub samples: usize,
    /// The seed of the rendered feet; by default 1.
    pub seed: u64,
}

impl Default for FootEvalOptions {
    fn default() -> Self {
        Self {
            data: Vec::new(),
            samples: 2000,
            seed: 1,
        }
    }
}

/// The scores of the foot network.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct FootMetrics {
    /// The paths of the labelled data, or `synthetic feet`.
    pub data: String,
    /// The metrics of all points together.
    #[serde(flatten)]
    pub overall: FootPointMetrics,
    /// The metrics of each kind of point that has labels, by its name.
    pub by_point: OrderedMap<FootPointMetrics>,
    /// The number of feet.
    pub feet: usize,
    /// The step between the thresholds of the PCK curves, in shin lengths.
    pub pck_step: f64,
}

/// The errors of some points of feet. A metric is `None` if there are no points.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct FootPointMetrics {
    /// The number of points.
    pub points: usize,
    /// The mean distance from the truth, in the images' pixels.
    pub mean_error_px: Option<f64>,
    /// The median distance from the truth, in the images' pixels.
    pub median_error_px: Option<f64>,
    /// The fraction that lies within 5% of the shin's length from the truth.
    pub pck_5: Option<f64>,
    /// The fraction that lies within 10%.
    pub pck_10: Option<f64>,
    /// The fraction that lies within each multiple of `pck_step`, from 0 on.
    pub pck: Vec<Option<f64>>,
}

/// The scores of the foot network, with pictures of its worst errors.
pub struct FootEvaluation {
    /// The scores.
    pub metrics: FootMetrics,
    /// Crops with captions, the worst first.
    worst: Vec<(GrayImage, String)>,
}

impl FootEvaluation {
    /// Writes `scores.json`, `pck.svg`, `worst.png` and a report into a folder.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        report::write_evaluation(folder.as_ref(), &self.metrics, &self.worst)
    }

    /// Returns the metrics without their curves, as a table for a terminal.
    pub fn table(&self) -> Result<String> {
        report::metrics_table(&self.metrics)
    }
}

/// Scores the foot network on the labelled images of the options' data, or else on rendered feet.
pub fn evaluate_foot(
    model: &Model<Foot>,
    options: &FootEvalOptions,
    observer: &dyn Observer,
) -> Result<FootEvaluation> {
    let files = FootFiles::find(&options.data)?;
    let labelled_count: usize = files.images.iter().map(|image| image.feet.len()).sum();
    let stage = Stage::start(
        observer,
        "scoring",
        Some(if labelled_count > 0 {
            labelled_count
        } else {
            options.samples
        }),
    );

    let renderer = if files.images.is_empty() {
        Some(files.renderer()?)
    } else {
        None
    };
    let group_count = if renderer.is_some() {
        options.samples.div_ceil(FEET_PER_RENDER)
    } else {
        files.images.len()
    };
    let network = model.architecture();
    let load_group = |index: usize| match &renderer {
        Some(renderer) => Ok(render_examples(network, renderer, index, options)),
        None => read_examples(network, &files.images[index]),
    };

    let mut scores = Scores::default();
    for start in (0..group_count).step_by(GROUPS_PER_BATCH) {
        let end = group_count.min(start + GROUPS_PER_BATCH);
        let groups: Vec<Vec<Example>> = (start..end)
            .into_par_iter()
            .map(load_group)
            .collect::<Result<_>>()?;
        let (inputs, truths): (Vec<FootInput>, Vec<AnnotatedFoot>) = groups
            .into_iter()
            .flatten()
            .map(|example| (example.input, example.truth))
            .unzip();

        for ((input, truth), predicted) in inputs.iter().zip(&truths).zip(model.predict(&inputs)) {
            scores.add(&input.crop, truth, predicted);
        }
        stage.advance_by(inputs.len())?;
    }

    let data = if labelled_count > 0 {
        join_paths(&options.data)
    } else {
        "synthetic feet".to_owned()
    };
    Ok(FootEvaluation {
        metrics: scores.metrics(data),
        worst: scores.worst.into_pictures(),
    })
}

struct Example {
    input: FootInput,
    truth: AnnotatedFoot,
}

impl Example {
    fn new(network: &Foot, image: &GrayImage, truth: AnnotatedFoot) -> Self {
        Self {
            input: network.encode(image, &truth.leg),
            truth,
        }
    }
}

fn read_examples(network: &Foot, labelled: &FootImage) -> Result<Vec<Example>> {
    let image = read_image(&labelled.path)?;
    Ok(labelled
        .feet
        .iter()
        .map(|&foot| Example::new(network, &image, foot))
        .collect())
}

/// Renders the group of feet with this `index`. The last group may be cut short.
fn render_examples(
    network: &Foot,
    renderer: &FootRenderer,
    index: usize,
    options: &FootEvalOptions,
) -> Vec<Example> {
    let random = &mut Random::new("test feet", &[options.seed, index as u64]);
    let mut rendered = renderer.render(random);
    rendered.truncate(options.samples - FEET_PER_RENDER * index);
    rendered
        .iter()
        .map(|(image, foot)| Example::new(network, image, jitter_leg(foot, 1.0, random)))
        .collect()
}

/// The distance from a predicted point to the truth.
#[derive(Clone, Copy)]
struct PointError {
    pixels: f64,
    shin_lengths: f64,
}

/// The errors so far.
#[derive(Default)]
struct Scores {
    errors_by_point: [Vec<PointError>; FOOT_POINTS.len()],
    foot_count: usize,
    worst: Gallery,
}

impl Scores {
    fn add(&mut self, crop_image: &GrayImage, truth: &AnnotatedFoot, predicted: FootKeypoints) {
        let shin_length = truth.leg.shin_length_px;
        let mut distances = Vec::new();
        for (point, errors) in self.errors_by_point.iter_mut().enumerate() {
            if let Some(true_pixel) = truth.points[point] {
                let pixels = (true_pixel - predicted[point].pixel).norm();
                errors.push(PointError {
                    pixels,
                    shin_lengths: pixels / shin_length,
                });
                distances.push(pixels);
            }
        }
        self.foot_count += 1;

        let mean_distance = distances.iter().sum::<f64>() / distances.len() as f64;
        self.worst
            .keep_if_among_worst(mean_distance / shin_length, || {
                let crop = FootCrop::new(&truth.leg);
                let positions = predicted.map(|keypoint| Some(crop.position_of(&keypoint.pixel)));
                (
                    draw_points(crop_image, positions),
                    format!("{mean_distance:.0} px"),
                )
            });
    }

    fn metrics(&self, data: String) -> FootMetrics {
        let mut by_point = OrderedMap::default();
        for (name, errors) in FOOT_POINTS.into_iter().zip(&self.errors_by_point) {
            if !errors.is_empty() {
                by_point.insert(name.to_owned(), point_metrics(errors));
            }
        }
        let overall = point_metrics(&self.errors_by_point.concat());
        FootMetrics {
            data,
            overall,
            by_point,
            feet: self.foot_count,
            pck_step: PCK_STEP,
        }
    }
}

fn point_metrics(errors: &[PointError]) -> FootPointMetrics {
    let fraction_within = |threshold: f64| {
        fraction_of(
            errors
                .iter()
                .filter(|error| error.shin_lengths <= threshold)
                .count(),
            errors.len(),
        )
    };
    let pixels = errors
        .iter()
        .map(|error| error.pixels)
        .collect::<Histogram>()
        .summary();
    FootPointMetrics {
        points: errors.len(),
        mean_error_px: pixels.map(|summary| summary.mean),
        median_error_px: pixels.map(|summary| summary.median),
        pck_5: fraction_within(0.05),
        pck_10: fraction_within(0.1),
        pck: (0..=PCK_STEP_COUNT)
            .map(|step| fraction_within(step as f64 * PCK_STEP))
            .collect(),
    }
}
