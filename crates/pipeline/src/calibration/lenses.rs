//! Finds each camera's lens, from its views of the board or in an earlier calibration.

use std::collections::BTreeSet;

use embercap_core::scene::{Board, Camera};
use embercap_core::vision::board::{BoardCorners, CharucoVariant};
use embercap_core::{Error, InFile, Result};
use embercap_io::camera_matching::find_camera_by_name;
use embercap_solve::calibration::{LensModel, MIN_LENS_VIEWS, calibrate_lens};

use super::cameras::CameraDetections;
use super::detections::BoardDetections;
use crate::RigFile;
use crate::footage::check_image_size;

/// Returns the camera of a `known` rig that has the name of the `detections`, and fits their
/// images.
pub fn look_up(detections: &CameraDetections, known: &RigFile) -> Result<Camera> {
    let size = image_size(detections)?;
    let name = &detections.name;
    let known_names: Vec<&str> = known
        .rig
        .cameras
        .iter()
        .map(|camera| camera.name.as_str())
        .collect();
    let Some(index) = find_camera_by_name(name, &known_names) else {
        return Err(Error::at(&known.path, format!("has no camera \"{name}\"")));
    };

    let mut camera = known.rig.cameras[index].clone();
    camera.name = name.clone();
    check_image_size(&camera, size, &detections.simultaneous.path).in_file(&known.path)?;
    camera.size.get_or_insert(size);
    Ok(camera)
}

/// Fits a lens to a camera's views of the board.
pub fn calibrate(
    detections: &CameraDetections,
    model: LensModel,
    board: &Board,
    variant: Option<CharucoVariant>,
) -> Result<Camera> {
    let size = image_size(detections)?;
    let name = &detections.name;
    let path = &detections.simultaneous.path;

    let frames = detections
        .simultaneous
        .corners_by_frame(variant)
        .chain(detections.lens.corners_by_frame(variant));
    let views: Vec<&BoardCorners> = frames.flatten().collect();
    if views.len() < MIN_LENS_VIEWS {
        let count = views.len();
        let cause = format!(
            "camera \"{name}\" sees the board in {count} frame(s), and its lens needs {MIN_LENS_VIEWS}"
        );
        return Err(Error::at(path, cause).with_help(help_for_too_few_views(detections, board)));
    }

    calibrate_lens(name, size, model, board, &views).ok_or_else(|| {
        Error::at(path, format!("the views of camera \"{name}\" give no lens"))
            .with_help("tilt the board in many directions, or try another `--lens`")
    })
}

/// Returns the size that all of a camera's images have.
fn image_size(detections: &CameraDetections) -> Result<[usize; 2]> {
    let sizes: BTreeSet<[usize; 2]> = detections
        .all()
        .into_iter()
        .filter_map(|recording| recording.size)
        .collect();
    match sizes.first() {
        Some(&size) if sizes.len() == 1 => Ok(size),
        _ => {
            let cause = format!(
                "the images of camera \"{}\" must have one size, and have {sizes:?}",
                detections.name
            );
            Err(Error::at(&detections.simultaneous.path, cause))
        }
    }
}

fn help_for_too_few_views(detections: &CameraDetections, board: &Board) -> String {
    let Some([columns, rows]) = detections
        .all()
        .into_iter()
        .find_map(BoardDetections::commonest_other_pattern)
    else {
        return "the board must be sharp and evenly lit, with squares of 12 px or more".into();
    };
    if board.markers.is_some() {
        return format!(
            "it shows a pattern of {}x{} squares; check `--board`",
            columns + 1,
            rows + 1
        );
    }
    format!(
        "it shows a pattern of {columns}x{rows} inner corners; `--board` counts those, and a checkerboard must show whole"
    )
}
