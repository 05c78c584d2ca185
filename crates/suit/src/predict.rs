//! The networks' outputs for one file, as `embercap predict` prints them. Numbers are rounded to
//! four decimals.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::Result;
use embercap_core::scene::{
    Annotation, Code, CodedSquare, Pixel, SuitCorner, SuitLayout, SuitQuad, SuitView,
};
use embercap_io::annotation::{read_crop, write_labelme};
use embercap_io::images::{read_image, write_png};
use embercap_nn::Model;

use crate::SuitReader;
use crate::capture::labels::remove_overlaps;
use crate::capture::reader::ImageDetections;
use crate::nets::cornerdet::CORNER_THRESHOLD;
use crate::nets::rejector::VALIDITY_THRESHOLD;
use crate::nets::{Cornerdet, Recog, Rejector, find_corners};
use crate::report::draw_overlay;

/// The corners that CornerdetNet finds in an image.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct CornerPrediction {
    /// The x and y of each corner, in pixels.
    pub corners: Vec<[f64; 2]>,
}

/// The corners and codes that the three networks find in an image.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SuitPrediction {
    /// Every checkerboard corner.
    pub corners: Vec<PredictedCorner>,
    /// The squares whose codes are known.
    pub quads: Vec<PredictedQuad>,
}

/// A corner of a [`SuitPrediction`].
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PredictedCorner {
    /// The pixels from the left.
    pub x: f64,
    /// The pixels from the top.
    pub y: f64,
    /// Its ID in the layout, where that is known.
    pub id: Option<usize>,
}

/// A coded square of a [`SuitPrediction`].
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PredictedQuad {
    /// The code, as read or as inferred from the layout.
    pub code: Code,
    /// Indices into [`SuitPrediction::corners`], clockwise from the upright code's top left.
    pub corners: [usize; 4],
}

/// The files that [`predict_suit`] writes. The default is none.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PredictionFiles {
    /// An annotation to correct in LabelMe. It also has the likely squares whose codes were not
    /// read.
    pub labelme: Option<PathBuf>,
    /// A PNG file of the image with what was found in it.
    pub overlay: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct ValidityPrediction {
    valid: bool,
    /// The probability of that answer.
    confidence: f64,
}

#[derive(Serialize)]
pub struct CodePrediction {
    code: Code,
    confidence: f64,
}

/// Finds the corners in an image's file. Writes them to `labelme`, if that is given, to be
/// corrected in LabelMe.
pub fn predict_corners(
    model: &Model<Cornerdet>,
    image_path: &Path,
    labelme: Option<&Path>,
) -> Result<CornerPrediction> {
    let image = read_image(image_path)?;
    let annotation = Annotation {
        corners: find_corners(model, &image),
        ..Annotation::default()
    };
    if let Some(path) = labelme {
        write_labelme(path, image_path, image.size(), &annotation, &[])?;
    }

    let corners = annotation
        .corners
        .iter()
        .map(|corner| [round(corner.x), round(corner.y)]);
    Ok(CornerPrediction {
        corners: corners.collect(),
    })
}

/// Does what [`SuitReader::read`] does for an image's file, and writes the `files` that are asked
/// for.
pub fn predict_suit(
    reader: &SuitReader,
    image_path: &Path,
    layout: Option<&SuitLayout>,
    files: &PredictionFiles,
) -> Result<SuitPrediction> {
    let image = read_image(image_path)?;
    let detections = reader.detect(&image);
    let view = reader.label(&detections, layout);

    if let Some(path) = &files.labelme {
        let annotation = to_annotation(&view);
        let unread = find_unread_squares(detections, &annotation.squares, reader.settings.validity);
        write_labelme(path, image_path, image.size(), &annotation, &unread)?;
    }
    if let Some(path) = &files.overlay {
        write_png(path, &draw_overlay(&image, &view))?;
    }

    let to_corner = |corner: &SuitCorner| PredictedCorner {
        x: round(corner.position.x),
        y: round(corner.position.y),
        id: corner.id,
    };
    Ok(SuitPrediction {
        corners: view.corners.iter().map(to_corner).collect(),
        quads: view
            .quads
            .iter()
            .map(|quad| PredictedQuad {
                code: quad.code,
                corners: quad.corners,
            })
            .collect(),
    })
}

/// Says whether the crop in a file holds a legible, upright code.
pub fn predict_validity(model: &Model<Rejector>, crop_path: &Path) -> Result<ValidityPrediction> {
    let validity = model.predict(&[read_crop(crop_path)?])[0];
    let confidence = round(validity.max(1.0 - validity).into());
    Ok(ValidityPrediction {
        valid: validity >= VALIDITY_THRESHOLD,
        confidence,
    })
}

/// Reads the code of the crop in a file.
pub fn predict_code(model: &Model<Recog>, crop_path: &Path) -> Result<CodePrediction> {
    let reading = model.predict(&[read_crop(crop_path)?])[0];
    Ok(CodePrediction {
        code: reading.code,
        confidence: round(reading.confidence.into()),
    })
}

fn to_annotation(view: &SuitView) -> Annotation {
    let to_square = |quad: &SuitQuad| CodedSquare {
        corners: quad.corners.map(|corner| view.corners[corner].position),
        code: quad.code,
    };
    Annotation {
        corners: view.corners.iter().map(|corner| corner.position).collect(),
        unclear_corners: Vec::new(),
        squares: view.quads.iter().map(to_square).collect(),
    }
}

/// Returns the outlines of the likely squares that overlap none of the `coded` ones.
fn find_unread_squares(
    detections: ImageDetections,
    coded: &[CodedSquare],
    min_validity: f64,
) -> Vec<[Pixel; 4]> {
    let ImageDetections {
        corners,
        mut candidates,
    } = detections;
    candidates.retain(|candidate| {
        f64::from(candidate.validity) >= min_validity
            && candidate.min_corner_confidence >= CORNER_THRESHOLD
    });

    let mut unread = Vec::new();
    for candidate in remove_overlaps(candidates) {
        let outline = candidate.corners.map(|corner| corners[corner].position);
        let overlaps = |square: &CodedSquare| {
            square
                .corners
                .iter()
                .filter(|corner| outline.contains(corner))
                .count()
                > 1
        };
        if !coded.iter().any(overlaps) {
            unread.push(outline);
        }
    }
    unread
}

/// Rounds to four decimals, which is past what any network resolves.
fn round(number: f64) -> f64 {
    (number * 1e4).round() / 1e4
}
