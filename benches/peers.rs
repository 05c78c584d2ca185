//! Our side of `scripts/measure-peers.sh`, which makes the inputs. Each task prints its shortest
//! time as JSON.

use std::hint::black_box;
use std::path::Path;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use serde_json::{Value, json};

use embercap::markers::nets::{MarkerLabel, MarkerPose};
use embercap::monocular::nets::Lift;
use embercap::multiview::nets::Foot;
use embercap::multiview::triangulate_keypoints;
use embercap::nn::{Model, Network, RawForward};
use embercap::suit::nets::{Cornerdet, Recog, Rejector};
use embercap::suit::triangulate_point;
use embercap::{
    Device, GrayImage, Pixel, Point, Points, SuitNetworks, SuitReader, SuitSettings, UpAxis,
    read_image, read_layout, read_rig,
};

/// A task is repeated at least this often, and for at least [`MIN_DURATION`].
const MIN_RUNS: usize = 5;
const MIN_DURATION: Duration = Duration::from_secs(1);
/// The frames a second of the trial that the `keypoints` task reads.
const KEYPOINT_RATE: f64 = 60.0;

fn main() {
    let arguments: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| argument != "--bench")
        .collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let result = match arguments[..] {
        ["images", layout, ref images @ ..] => time_suit_reader(layout.as_ref(), images),
        ["network", name, inputs] => time_named_network(name, &read_floats(inputs)),
        ["triangulate", rig, pixels] => time_triangulation(rig.as_ref(), &read_floats(pixels)),
        ["keypoints", rig, pose_folder] => time_keypoints(rig.as_ref(), pose_folder),
        ["c3d", file] => time_c3d(file),
        _ => json!("scripts/measure-peers.sh runs this benchmark"),
    };
    println!("{result}");
}

/// Times reading a suit's images: one after another, in parallel, and in parallel from their files.
fn time_suit_reader(layout: &Path, paths: &[&str]) -> Value {
    let layout = read_layout(layout).unwrap();
    let load = |path: &&str| read_image(Path::new(path)).unwrap();
    let images: Vec<GrayImage> = paths.iter().map(load).collect();
    let reader = SuitReader::new(&SuitNetworks::default(), SuitSettings::default()).unwrap();
    let read = |image: &GrayImage| reader.read(image, Some(&layout));

    let sequential = time(|| images.iter().map(read).collect::<Vec<_>>());
    let parallel = time(|| images.par_iter().map(read).collect::<Vec<_>>());
    let from_files = time(|| {
        paths
            .par_iter()
            .map(|path| read(&load(path)))
            .collect::<Vec<_>>()
    });
    json!({ "in_turn": sequential.seconds, "seconds": parallel.seconds, "from_files": from_files.seconds })
}

fn time_named_network(name: &str, inputs: &[f32]) -> Value {
    match name {
        Cornerdet::NAME => time_network::<Cornerdet>(inputs),
        Rejector::NAME => time_network::<Rejector>(inputs),
        Recog::NAME => time_network::<Recog>(inputs),
        MarkerPose::NAME => time_network::<MarkerPose>(inputs),
        MarkerLabel::NAME => time_network::<MarkerLabel>(inputs),
        Foot::NAME => time_network::<Foot>(inputs),
        Lift::NAME => time_network::<Lift>(inputs),
        _ => panic!("`{name}` is no network"),
    }
}

/// Times a shipped network's layers on `cpu`, without its encoding and decoding.
fn time_network<N: RawForward>(inputs: &[f32]) -> Value {
    let model = Model::<N>::pretrained(Device::Cpu).unwrap();
    let Timed {
        result: batches,
        seconds,
    } = time(|| model.forward_raw(inputs));
    json!({ "seconds": seconds, "first": batches[0] })
}

/// Times triangulation as suit capture does it. `coordinates` are by point, then by camera, then x
/// and y.
fn time_triangulation(rig: &Path, coordinates: &[f32]) -> Value {
    let cameras = read_rig(rig).unwrap().cameras;
    let (pairs, _) = coordinates.as_chunks::<2>();
    let pixels: Vec<Pixel> = pairs
        .iter()
        .map(|&[x, y]| Pixel::new(x.into(), y.into()))
        .collect();
    let settings = SuitSettings::default();

    let triangulate = |pixels: &[Pixel]| triangulate_point(&cameras, pixels, &settings);
    let Timed {
        result: points,
        seconds,
    } = time(|| {
        pixels
            .par_chunks(cameras.len())
            .map(triangulate)
            .collect::<Vec<_>>()
    });
    json!({ "seconds": seconds, "points": points_to_json(&points) })
}

/// Times the way from the files of a rig and of 2D keypoints to the main person's 3D keypoints.
fn time_keypoints(rig: &Path, pose_folder: &str) -> Value {
    let Timed {
        result: frames,
        seconds,
    } = time(|| {
        let cameras = read_rig(rig).unwrap().cameras;
        triangulate_keypoints(&cameras, pose_folder, KEYPOINT_RATE).unwrap()
    });
    let frames: Vec<Value> = frames.iter().map(|points| points_to_json(points)).collect();
    json!({ "seconds": seconds, "frames": frames })
}

fn time_c3d(path: &str) -> Value {
    let Timed {
        result: points,
        seconds,
    } = time(|| Points::read(path, UpAxis::Z).unwrap());
    json!({ "seconds": seconds, "last": points_to_json(points.frames.last().unwrap()) })
}

struct Timed<T> {
    result: T,
    /// The time of the fastest run.
    seconds: f64,
}

/// Runs some work once for its result, which also warms it up, and then repeatedly for its time.
fn time<T>(work: impl Fn() -> T) -> Timed<T> {
    let result = work();
    let started = Instant::now();
    let mut runs = 0;
    let mut seconds = f64::MAX;
    while runs < MIN_RUNS || started.elapsed() < MIN_DURATION {
        let run_started = Instant::now();
        black_box(work());
        seconds = seconds.min(run_started.elapsed().as_secs_f64());
        runs += 1;
    }
    Timed { result, seconds }
}

/// Reads a file of little-endian 32-bit floats.
fn read_floats(path: &str) -> Vec<f32> {
    let bytes = std::fs::read(path).unwrap();
    let (words, _) = bytes.as_chunks();
    words.iter().copied().map(f32::from_le_bytes).collect()
}

fn points_to_json(points: &[Option<Point>]) -> Value {
    points
        .iter()
        .map(|point| json!(point.map(<[f64; 3]>::from)))
        .collect()
}
