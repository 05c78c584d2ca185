//! Plots the skinned body's distance to the measured points, through time and over the body.

use embercap_core::Result;
use embercap_core::statistics::{Mean, fraction_of};
use embercap_io::take::TakeBody;
use embercap_report::body_map::body_map;
use embercap_report::colours::ColourScale;
use embercap_report::html::Html;
use embercap_report::plot::{Plot, curve_by_frame};

/// The distances from the skinned body to the measured points, in millimetres.
pub struct BodyFitErrors {
    by_frame: Vec<Mean>,
    pub by_point: Vec<Mean>,
}

impl BodyFitErrors {
    pub fn measure(TakeBody { model, frames, .. }: &mut TakeBody) -> Result<Self> {
        let mut by_frame = vec![Mean::default(); frames.frame_count];
        let mut by_point = vec![Mean::default(); model.point_labels.len()];
        for (index, frame_mean) in by_frame.iter_mut().enumerate() {
            let frame = frames.read(index)?;
            for (point, metres) in model.skinning_errors(&frame) {
                frame_mean.add(1000.0 * metres);
                by_point[point].add(1000.0 * metres);
            }
        }
        Ok(Self { by_frame, by_point })
    }

    pub fn plot(&self) -> Result<Html> {
        let curve = curve_by_frame(self.by_frame.iter().map(Mean::value));
        let plot = Plot {
            title: "Body fit",
            axes: ["frame", "mm"],
            curves: vec![("", curve)],
        };
        plot.to_card("The mean distance from the skinned body to the measured points.")
    }

    pub fn error_map(&self, body: &TakeBody) -> Result<Html> {
        let errors: Vec<Option<f64>> = self.by_point.iter().map(Mean::value).collect();
        let scale = ColourScale::covering(errors.iter().flatten().copied(), "mm");
        let note = "Its mean distance from the measured points. Grey is never measured.";
        body_map(
            "Error of the skinned body",
            note,
            &body.model.mesh,
            &errors,
            &scale,
        )
    }

    pub fn gap_map(&self, body: &TakeBody) -> Result<Html> {
        let gap_percentage = |errors: &Mean| {
            Some(100.0 * (1.0 - fraction_of(errors.count, body.frames.frame_count)?))
        };
        let percentages: Vec<Option<f64>> = self.by_point.iter().map(gap_percentage).collect();
        let note = "The share of frames in which a point is filled in.";
        body_map(
            "Gaps",
            note,
            &body.model.mesh,
            &percentages,
            &ColourScale {
                max: 100.0,
                unit: "%",
            },
        )
    }
}
