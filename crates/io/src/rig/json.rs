//! Chen et al.'s `cam_params.json`, and the calibrations of the Panoptic Studio.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Vector3};

use embercap_core::scene::Camera;
use embercap_core::{Error, Result};

use super::fields::CameraFields;
use super::{build_lens, in_camera, pinhole_matrix, sort_by_name};
use crate::json::{self, elements, find_field, to_text};

/// Chen et al.'s distortion coefficients, in OpenCV's order. Each is zero if it is missing.
const DISTORTION_KEYS: [&str; 12] = [
    "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "p3", "p4", "p5", "p6",
];

/// Parses a camera of Chen et al., which is in millimetres.
fn parse_chen_camera(name: &str, fields: CameraFields) -> Result<Camera> {
    let number = |key: &str| fields.number(&[key]);
    let matrix = pinhole_matrix([number("fx")?, number("fy")?, number("cx")?, number("cy")?]);
    let pose = fields.pose(&["rvec"], &["tvec"], 0.001)?;

    let number_or_zero = |key: &str| {
        if fields.has(&[key]) {
            number(key)
        } else {
            Ok(0.0)
        }
    };
    let distortion: Vec<f64> = DISTORTION_KEYS
        .into_iter()
        .map(number_or_zero)
        .collect::<Result<_>>()?;
    let lens = build_lens(&distortion, false).map_err(|_| Error::new("p3 to p6 must be zero"))?;
    Ok(Camera::new(name, matrix, pose).with_lens(lens))
}

/// Parses a camera of the Panoptic Studio, which is in centimetres with Y down.
fn parse_panoptic_camera(name: &str, fields: CameraFields) -> Result<Camera> {
    let pose = fields.pose(&["R"], &["t"], 0.01)? * Isometry3::rotation(Vector3::x() * FRAC_PI_2);
    Ok(Camera::new(name, fields.matrix(&["K"])?, pose)
        .with_size(fields.image_size(&["resolution"])?)
        .with_lens(build_lens(&fields.numbers(&["distCoef"])?, false)?))
}

pub fn parse(text: &str) -> Result<Vec<Camera>> {
    let file = json::parse(text)?;
    let mut cameras = Vec::new();
    if let Some(entries) = file["cam_params"].as_object() {
        for (name, entry) in entries {
            cameras
                .push(parse_chen_camera(name, CameraFields::new(entry)).map_err(in_camera(name))?);
        }
    }
    for (index, entry) in elements(&file["cameras"]).iter().enumerate() {
        let name = find_field(entry, &["name"]).map_or(index.to_string(), to_text);
        cameras.push(
            parse_panoptic_camera(&name, CameraFields::new(entry)).map_err(in_camera(&name))?,
        );
    }

    sort_by_name(&mut cameras);
    Ok(cameras)
}
