//! Rectified crops, with their codes in a `labels.csv`.

use std::path::Path;

use csv::StringRecord;

use embercap_core::vision::GrayImage;
use embercap_core::vision::rectify::{CROP_CORNERS, CROP_SIDE};
use embercap_core::{Error, Result};

use super::shapes::{NamedShape, RawAnnotation, Shape};
use crate::csv_table::{self, CsvRow};
use crate::images::read_image;

/// Reads an image, and checks that it has the size of a rectified crop.
pub fn read_crop(path: &Path) -> Result<GrayImage> {
    let crop = read_image(path)?;
    let [width, height] = crop.size();
    if width != CROP_SIDE || height != CROP_SIDE {
        return Err(Error::at(
            path,
            format!("is {width}×{height}, but a rectified crop is {CROP_SIDE}×{CROP_SIDE}"),
        )
        .with_help("`embercap predict suit` reads whole images"));
    }
    Ok(crop)
}

fn find_column(headings: &StringRecord, name: &str) -> Option<usize> {
    headings
        .iter()
        .position(|heading| heading.eq_ignore_ascii_case(name))
}

fn parse_crop(row: &CsvRow, headings: &StringRecord) -> RawAnnotation {
    let cell_under = |heading: &str| {
        let cell = row.cells.get(find_column(headings, heading)?)?;
        (!cell.is_empty()).then(|| cell.to_owned())
    };
    let square = Shape::Square {
        outline: CROP_CORNERS.into(),
        label: cell_under("code").unwrap_or_default(),
    };
    RawAnnotation {
        location: Some(format!("line {}", row.line)),
        image_name: cell_under("file"),
        embeds_image: false,
        size: Some([CROP_SIDE as f64; 2]),
        is_crop: true,
        original_image: cell_under("image"),
        lettering_style: cell_under("writing"),
        shapes: vec![NamedShape {
            name: "its code".into(),
            shape: Ok(square),
        }],
    }
}

/// Parses a `labels.csv`. It needs the columns `file` and `code`, and may have `image` and
/// `writing`.
pub fn parse(text: &str) -> Result<Vec<RawAnnotation>> {
    let no_header = || Error::new("has no header with the columns `file` and `code`");
    let is_header = |cells: &StringRecord| {
        find_column(cells, "file").is_some() && find_column(cells, "code").is_some()
    };
    let mut rows = csv_table::parse_rows(text, is_header).ok_or_else(no_header)?;
    let header = rows.next().ok_or_else(no_header)??;

    let mut crops = Vec::new();
    for row in rows {
        let row = row?;
        if !row.cells[0].starts_with('#') {
            crops.push(parse_crop(&row, &header.cells));
        }
    }
    Ok(crops)
}
