//! Makes a long take of a short scene, by playing it forwards and backwards.

use std::path::Path;

/// Links the files below a `folder` that are named after one of its `rendered` frames to later frames.
pub fn to_and_fro(folder: &Path, rendered: usize, frames: usize) {
    for path in Vec::from_iter(std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())) {
        let name = path.file_name().unwrap().to_str().unwrap();
        if path.is_dir() && !["truth", "background"].contains(&name) {
            to_and_fro(&path, rendered, frames);
        } else if let Some(own) = name.get(..6).and_then(|number| number.parse::<usize>().ok()) {
            let period = 2 * rendered - 2;
            for frame in (rendered..frames).filter(|frame| (frame % period).min(period - frame % period) == own) {
                std::fs::hard_link(&path, folder.join(format!("{frame:06}{}", &name[6..]))).unwrap();
            }
        }
    }
}
