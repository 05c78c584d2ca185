//! The `.qca.txt` that Qualisys Track Manager exports.

use nalgebra::{Isometry3, Vector3};
use roxmltree::Node;

use embercap_core::scene::Camera;
use embercap_core::{Error, Result};

use super::{build_lens, build_pose, in_camera, pinhole_matrix, to_image_size};
use crate::xml::{self, attribute, children_named, is_named};

/// Focal lengths and principal points are in subpixels. The distortion has no unit.
const SUBPIXELS_PER_PIXEL: f64 = 64.0;

/// Parses some attributes of a camera's child `element` as numbers.
fn parse_attributes<const N: usize>(
    camera: Node,
    element: &str,
    names: [&str; N],
) -> Result<[f64; N]> {
    let node = children_named(camera, element)
        .next()
        .ok_or_else(|| Error::new(format!("it has no <{element}>")))?;
    let mut numbers = [0.0; N];
    for (number, name) in numbers.iter_mut().zip(names) {
        let parsed = attribute(node, name).and_then(|text| text.replace(',', ".").parse().ok());
        *number = parsed
            .ok_or_else(|| Error::new(format!("<{element}> has no number as its `{name}`")))?;
    }
    Ok(numbers)
}

/// Parses the left, top, right and bottom pixels of the sensor's window for video, or else of that
/// for markers.
fn parse_window(camera: Node) -> Result<[f64; 4]> {
    const EDGES: [&str; 4] = ["left", "top", "right", "bottom"];
    match parse_attributes(camera, "fov_video", EDGES) {
        Ok(window @ [left, _, right, _]) if right > left => Ok(window),
        _ => parse_attributes(camera, "fov_marker", EDGES),
    }
}

/// Parses a camera's pose. Qualisys's cameras look along −Z with Y up, and their positions are in
/// millimetres.
fn parse_pose(camera: Node) -> Result<Isometry3<f64>> {
    let matrix_names = [
        "r11", "r12", "r13", "r21", "r22", "r23", "r31", "r32", "r33",
    ];
    let mut rotation = parse_attributes(camera, "transform", matrix_names)?;
    for entry in &mut rotation[3..] {
        *entry = -*entry;
    }
    let mut camera_from_world = build_pose(&rotation, Vector3::zeros())?;

    let position = Vector3::from(parse_attributes(camera, "transform", ["x", "y", "z"])?) / 1000.0;
    camera_from_world.translation.vector = -(camera_from_world.rotation * position);
    Ok(camera_from_world)
}

fn parse_camera(name: &str, node: Node) -> Result<Camera> {
    let [left, top, right, bottom] = parse_window(node)?;
    let pinhole_names = [
        "focalLengthU",
        "focalLengthV",
        "centerPointU",
        "centerPointV",
    ];
    let [fx, fy, cx, cy] = parse_attributes(node, "intrinsic", pinhole_names)?
        .map(|subpixels| subpixels / SUBPIXELS_PER_PIXEL);
    let distortion_names = [
        "radialDistortion1",
        "radialDistortion2",
        "tangentalDistortion1",
        "tangentalDistortion2",
    ];
    let [k1, k2, p1, p2] = parse_attributes(node, "intrinsic", distortion_names)?;
    let [k3] = parse_attributes(node, "intrinsic", ["radialDistortion3"]).unwrap_or_default();
    let camera_from_world = parse_pose(node)?;

    Ok(Camera::new(
        name,
        pinhole_matrix([fx, fy, cx - left, cy - top]),
        camera_from_world,
    )
    .with_size(Some(to_image_size([
        right - left + 1.0,
        bottom - top + 1.0,
    ])?))
    .with_lens(build_lens(&[k1, k2, p1, p2, k3], false)?))
}

fn is_inactive(camera: Node) -> bool {
    attribute(camera, "active")
        .is_some_and(|active| active == "0" || active.eq_ignore_ascii_case("false"))
}

/// Parses the active cameras, and names them after their serial numbers.
pub fn parse(text: &str) -> Result<Vec<Camera>> {
    let document = xml::parse(text)?;
    let mut cameras = Vec::new();
    for (number, node) in (1..).zip(
        document
            .descendants()
            .filter(|node| is_named(node, "camera")),
    ) {
        if is_inactive(node) {
            continue;
        }
        let name = attribute(node, "serial").map_or(format!("cam_{number:02}"), str::to_owned);
        cameras.push(parse_camera(&name, node).map_err(in_camera(&name))?);
    }
    Ok(cameras)
}
