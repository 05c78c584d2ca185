//! Our side of `scripts/measure-peers.sh`, which makes the inputs. Each task prints its least time as JSON.

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use embercap::{Pixel, SuitNetworks, SuitReader, SuitSettings, probes, read_image, read_layout, read_rig};
use rayon::prelude::*;
use serde_json::{Value, json};

/// The result, and the least seconds of at least five runs and a second.
fn timed<T>(mut work: impl FnMut() -> T) -> (T, f64) {
    let (result, began, mut seconds) = (work(), Instant::now(), Vec::new());
    while seconds.len() < 5 || began.elapsed().as_secs_f64() < 1.0 {
        let started = Instant::now();
        black_box(work());
        seconds.push(started.elapsed().as_secs_f64());
    }
    (result, seconds.into_iter().fold(f64::MAX, f64::min))
}

fn floats(path: &Path) -> Vec<f32> {
    std::fs::read(path).unwrap().as_chunks().0.iter().map(|own| f32::from_le_bytes(*own)).collect()
}

fn places(points: &[Option<embercap::Point>]) -> Value {
    points.iter().map(|own| json!(own.map(<[f64; 3]>::from))).collect()
}

fn images(layout: &Path, paths: &[&Path]) -> Value {
    let (layout, images) =
        (read_layout(layout).unwrap(), Vec::from_iter(paths.iter().map(|path| read_image(path).unwrap())));
    let reader = SuitReader::new(&SuitNetworks::default(), SuitSettings::default()).unwrap();
    let read = |image: &_| reader.read(image, Some(&layout));
    let (_, in_turn) = timed(|| images.iter().map(read).collect::<Vec<_>>());
    let (_, together) = timed(|| images.par_iter().map(read).collect::<Vec<_>>());
    let (_, from_files) = timed(|| paths.par_iter().map(|path| read(&read_image(path).unwrap())).collect::<Vec<_>>());
    json!({ "in_turn": in_turn, "seconds": together, "from_files": from_files })
}

fn main() {
    let words = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    let paths = Vec::from_iter(words.iter().skip(1).map(Path::new));
    let result = match (words.first().map(String::as_str), &paths[..]) {
        (Some("images"), [layout, paths @ ..]) => images(layout, paths),
        (Some("network"), [_, inputs]) => {
            let (network, inputs) = (probes::network(&words[1]).unwrap(), floats(inputs));
            let (outputs, seconds) = timed(|| network(&inputs));
            json!({ "seconds": seconds, "first": outputs[0] })
        }
        (Some("triangulate"), [rig, pixels]) => {
            let pixels =
                Vec::from_iter(floats(pixels).as_chunks::<2>().0.iter().map(|own| Pixel::from(own.map(f64::from))));
            let cameras = read_rig(rig).unwrap().cameras;
            let (points, seconds) = timed(|| probes::triangulate(&cameras, &pixels));
            json!({ "seconds": seconds, "points": places(&points) })
        }
        (Some("keypoints"), [rig, pose]) => {
            let (frames, seconds) =
                timed(|| probes::keypoints_to_points(&read_rig(rig).unwrap().cameras, pose, 60.0).unwrap());
            json!({ "seconds": seconds, "frames": Value::from_iter(frames.iter().map(|own| places(own))) })
        }
        (Some("c3d"), [file]) => {
            let (frames, seconds) = timed(|| probes::read_points(file).unwrap());
            json!({ "seconds": seconds, "last": places(&frames[frames.len() - 1]) })
        }
        _ => json!("scripts/measure-peers.sh runs this benchmark"),
    };
    println!("{result}");
}
