//! The `.qca.txt` that Qualisys Track Manager exports.

use nalgebra::Vector3;
use roxmltree::Node;

use super::{lens, of_camera, pinhole, pose, size};
use crate::base::{Error, Result};
use crate::formats::xml::{self, attribute, children, is_named};
use crate::scene::Camera;

/// Focal lengths and centres are in such parts of a pixel. The distortion has no unit.
const SUBPIXELS: f64 = 64.0;

fn numbers<const N: usize>(camera: Node, element: &str, names: [&str; N]) -> Result<[f64; N]> {
    let node = children(camera, element).next().ok_or_else(|| Error::new(format!("it has no <{element}>")))?;
    let numbers = names.map(|name| attribute(node, name)?.replace(',', ".").parse().ok());
    match numbers.iter().position(Option::is_none) {
        Some(index) => Err(Error::new(format!("<{element}> has no number as its `{}`", names[index]))),
        None => Ok(numbers.map(Option::unwrap_or_default)),
    }
}

fn camera(name: &str, node: Node) -> Result<Camera> {
    let window = |element| numbers(node, element, ["left", "top", "right", "bottom"]);
    let video = window("fov_video").ok().filter(|[left, _, right, _]| right > left);
    let [left, top, right, bottom] = video.map_or_else(|| window("fov_marker"), Ok)?;
    let [fx, fy, cx, cy] =
        numbers(node, "intrinsic", ["focalLengthU", "focalLengthV", "centerPointU", "centerPointV"])?
            .map(|own| own / SUBPIXELS);
    let [k1, k2, p1, p2] = numbers(
        node,
        "intrinsic",
        ["radialDistortion1", "radialDistortion2", "tangentalDistortion1", "tangentalDistortion2"],
    )?;
    let [k3] = numbers(node, "intrinsic", ["radialDistortion3"]).unwrap_or_default();
    // Its cameras look along −Z with Y up, and the file has their places in millimetres.
    let mut rows = numbers(node, "transform", ["r11", "r12", "r13", "r21", "r22", "r23", "r31", "r32", "r33"])?;
    rows[3..].iter_mut().for_each(|entry| *entry = -*entry);
    let mut camera_from_world = pose(&rows, Vector3::zeros())?;
    let place = Vector3::from(numbers(node, "transform", ["x", "y", "z"])?) / 1000.0;
    camera_from_world.translation.vector = -(camera_from_world.rotation * place);
    Ok(Camera {
        size: Some(size([right - left + 1.0, bottom - top + 1.0])?),
        lens: lens(&[k1, k2, p1, p2, k3], false)?,
        ..Camera::new(name, pinhole([fx, fy, cx - left, cy - top]), camera_from_world)
    })
}

pub fn parse(text: &str) -> Result<Vec<Camera>> {
    let file = xml::parse(text)?;
    let nodes = (1..).zip(file.descendants().filter(|node| is_named(node, "camera")));
    let is_active =
        |node: &Node| !attribute(*node, "active").is_some_and(|own| own == "0" || own.eq_ignore_ascii_case("false"));
    let named = |(number, node): (usize, Node)| {
        let name = attribute(node, "serial").map_or(format!("cam_{number:02}"), str::to_owned);
        camera(&name, node).map_err(of_camera(&name))
    };
    nodes.filter(|own| is_active(&own.1)).map(named).collect()
}
