//! Rectified crops, with their codes in a `labels.csv`.

use std::path::Path;

use super::shapes::{Shape, Sheet};
use crate::base::{Error, Result};
use crate::formats::picture::read_image;
use crate::formats::table;
use crate::vision::GrayImage;
use crate::vision::rectify::{CROP_CORNERS, CROP_SIDE};

pub fn read_crop(path: &Path) -> Result<GrayImage> {
    let crop = read_image(path)?;
    match crop.size() {
        [CROP_SIDE, CROP_SIDE] => Ok(crop),
        [width, height] => {
            Err(Error::at(path, format!("is {width}×{height}, but a rectified crop is {CROP_SIDE}×{CROP_SIDE}"))
                .with_help("`embercap predict suit` reads whole images"))
        }
    }
}

pub fn parse(text: &str) -> Result<Vec<Sheet>> {
    let column = |row: &csv::StringRecord, name: &str| row.iter().position(|cell| cell.eq_ignore_ascii_case(name));
    let headless = || Error::new("has no header with the columns `file` and `code`");
    let mut rows =
        table::rows(text, |row| column(row, "file").and(column(row, "code")).is_some()).ok_or_else(headless)?;
    let headings = rows.next().ok_or_else(headless)??.1;
    let sheet = |row: Result<table::Row>| {
        let (line, row) = row?;
        let [file, code, whole, writing] = ["file", "code", "image", "writing"]
            .map(|name| Some(row.get(column(&headings, name)?)?.to_owned()).filter(|own| !own.is_empty()));
        Ok(Sheet {
            place: Some(format!("line {line}")),
            image: file,
            size: Some([CROP_SIDE as f64; 2]),
            is_crop: true,
            whole,
            writing,
            shapes: vec![(
                "its code".into(),
                Ok(Shape::Square { outline: CROP_CORNERS.into(), label: code.unwrap_or_default() }),
            )],
            has_image: false,
        })
    };
    rows.filter(|row| !row.as_ref().is_ok_and(|row| row.1[0].starts_with('#'))).map(sheet).collect()
}
