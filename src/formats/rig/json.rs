//! Chen et al.'s `cam_params.json`, and the calibrations of the Panoptic Studio.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Vector3};
use serde_json::Value;

use super::{Fields, lens, of_camera, pinhole, size, sorted};
use crate::base::{Error, Result};
use crate::formats::json::{self, field, text};
use crate::scene::Camera;

/// In millimetres.
fn of_authors(name: &str, fields: Fields) -> Result<Camera> {
    let numbers = |keys: &str, is_optional: bool| -> Result<Vec<f64>> {
        let number = |key| if is_optional && !fields.has(&[key]) { Ok(0.0) } else { Ok(fields.array::<1>(&[key])?[0]) };
        keys.split(' ').map(number).collect()
    };
    let focal = numbers("fx fy cx cy", false)?;
    let camera =
        Camera::new(name, pinhole([0, 1, 2, 3].map(|own| focal[own])), fields.pose(&["rvec"], &["tvec"], 0.001)?);
    let lens = lens(&numbers("k1 k2 p1 p2 k3 k4 k5 k6 p3 p4 p5 p6", true)?, false);
    Ok(Camera { lens: lens.map_err(|_| Error::new("p3 to p6 must be zero"))?, ..camera })
}

/// In centimetres, with Y down.
fn of_panoptic(name: &str, fields: Fields) -> Result<Camera> {
    let pose = fields.pose(&["R"], &["t"], 0.01)? * Isometry3::rotation(Vector3::x() * FRAC_PI_2);
    Ok(Camera {
        size: fields.has(&["resolution"]).then(|| size(fields.array(&["resolution"])?)).transpose()?,
        lens: lens(&fields.list(&["distCoef"])?, false)?,
        ..Camera::new(name, fields.matrix(&["K"])?, pose)
    })
}

pub fn parse(source: &str) -> Result<Vec<Camera>> {
    let file = json::parse(source)?;
    let authors = file["cam_params"].as_object().into_iter().flatten();
    let authors = authors.map(|(name, own)| of_authors(name, Fields(own)).map_err(of_camera(name)));
    let panoptic = |(index, own): (usize, &Value)| {
        let name = field(own, &["name"]).map_or(index.to_string(), text);
        of_panoptic(&name, Fields(own)).map_err(of_camera(&name))
    };
    let panoptic = file["cameras"].as_array().into_iter().flatten().enumerate().map(panoptic);
    authors.chain(panoptic).collect::<Result<_>>().map(sorted)
}
