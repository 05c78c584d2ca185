//! Clears an earlier scene out of a folder. The frames of a longer one would pass for the new
//! scene's.

use std::path::Path;

use embercap_core::scene::{Method, StationNames, TakeManifest};
use embercap_core::{Result, files};
use embercap_io::take::{self, MASKS, POINTS, SCANS, SURFACES, TAKE_JSON, VERTICES};

use crate::camera_ring::camera_name;

/// More cameras or people than any scene has.
const MAX_COUNT: u64 = 100;

/// Removes the files that an earlier scene, of any method, wrote for each frame. Only those that
/// its true take vouches for are removed.
pub fn remove_earlier_scene(folder: &Path) -> Result<()> {
    let truth = folder.join("truth");
    let Ok(earlier) = take::read_take(&truth) else {
        return Ok(());
    };
    if earlier.settings["points_only"] == true && earlier.method != Method::Multiview {
        return files::remove_if_present(&folder.join(POINTS));
    }

    for person in take::people_in(&truth) {
        files::remove_if_present(&person.join(TAKE_JSON))?;
    }
    for camera in 0..count(&earlier, "cameras").unwrap_or(0) {
        for frame in 0..earlier.frames {
            for name in frame_files(&earlier, camera, &format!("{frame:06}")) {
                files::remove_if_present(&folder.join(name))?;
            }
        }
    }
    Ok(())
}

fn count(scene: &TakeManifest, setting: &str) -> Option<usize> {
    scene.settings[setting]
        .as_u64()
        .map(|count| count.min(MAX_COUNT) as usize)
}

/// Returns the files that a scene may have for one camera and frame, relative to its folder.
fn frame_files(scene: &TakeManifest, camera_index: usize, frame: &str) -> Vec<String> {
    let camera = camera_name(camera_index);
    let image = format!("videos/{camera}/{frame}.jpg");
    let keypoints = format!("pose/{camera}_json/{frame}_keypoints.json");
    match scene.method {
        Method::Suit => vec![
            format!("{camera}/{frame}.jpg"),
            format!("truth/annotations/{camera}/{frame}.json"),
        ],
        Method::Markers => vec![
            format!("infrared/{camera}/{frame}.png"),
            format!("depth/{camera}/{frame}.png"),
        ],
        Method::Multiview => {
            let mut names = vec![image, keypoints, format!("clouds/{frame}.ply")];
            for truth in
                take::folders_of_people(Path::new("truth"), count(scene, "people").unwrap_or(1))
            {
                let truth = truth.display();
                names.push(format!("{truth}/{MASKS}/{camera}/{frame}.png"));
                names.push(format!("{truth}/{SURFACES}/{frame}.ply"));
            }
            names
        }
        Method::Monocular => vec![
            image,
            keypoints,
            format!("truth/{MASKS}/{camera}/{frame}.png"),
            format!("truth/labels/{frame}.png"),
            format!("truth/{VERTICES}/{frame}.ply"),
        ],
        Method::Fringe => station_files(&StationNames::default_for(camera_index), frame),
        _ => vec![image],
    }
}

fn station_files(station: &StationNames, frame: &str) -> Vec<String> {
    let mut names = vec![
        format!("truth/{SCANS}/{}/{frame}.ply", station.projector),
        format!("truth/{SURFACES}/{frame}.ply"),
    ];
    for camera in &station.cameras {
        names.extend((0..3).map(|step| format!("videos/{camera}/{frame}_{step}.png")));
    }
    if let Some(camera) = &station.colour {
        names.push(format!("videos/{camera}/{frame}.jpg"));
    }
    names
}
