use std::path::{Path, PathBuf};

use serde_json::json;

use super::Method;
use super::context::Context;
use crate::base::Result;
use crate::body::MarkerSet;
use crate::synth::markers::shoot::MarkerShoot;
use crate::synth::shoot::{Script, Shoot};

/// Render a capture folder, with its truth in truth/
#[derive(clap::Args)]
pub struct Arguments {
    method: Method,
    /// The capture folder to write
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Seeds the body, the handwriting or the markers, the motion, the cameras and the light
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The length of the take [default: 4; for markers 60]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..1_000_000))]
    frames: Option<u32>,
    /// Frames a second
    #[arg(long, value_name = "HZ", default_value_t = 30.0, value_parser = super::rate)]
    rate: f64,
    /// Cameras in the ring [default: 16; for markers 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..100))]
    cameras: Option<u8>,
    /// Of each image, in pixels; the person fills about three quarters of the height [default: 4000x2160;
    /// for markers 720x720]
    #[arg(long, value_name = "WxH", value_parser = image_size)]
    size: Option<[usize; 2]>,
    /// A BVH or AMC file, or walk, jacks, squat, stretch or range [default: one of the first four]
    #[arg(long, value_name = "FILE|NAME")]
    motion: Option<PathBuf>,
    /// Print the codes in this TTF or OTF font [default: handwritten]
    #[arg(long, value_name = "FILE")]
    font: Option<PathBuf>,
    /// vicon53, cmu41, or the file of a marker set [default: vicon53]
    #[arg(long, value_name = "NAME|FILE")]
    marker_set: Option<PathBuf>,
    /// In place of images, write points.c3d with the points that the cameras would measure
    #[arg(long)]
    points_only: bool,
}

fn image_size(text: &str) -> Result<[usize; 2], String> {
    let side = |text: &str| text.parse().ok().filter(|side| (64..=8192).contains(side));
    let size = text.split_once(['x', 'X', '×']).and_then(|(width, height)| Some([side(width)?, side(height)?]));
    size.ok_or_else(|| "it must be a width and a height from 64 to 8192, such as 4000x2160".to_owned())
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    let &Arguments {
        method,
        ref out,
        seed,
        frames,
        rate,
        cameras,
        size,
        ref motion,
        ref font,
        ref marker_set,
        points_only,
    } = arguments;
    let (set, usual) = match (method, font, marker_set) {
        (Method::Suit, _, None) => (None, (4, 16, [4000, 2160])),
        (Method::Markers, None, name) => {
            (Some(MarkerSet::open(name.as_deref().unwrap_or("vicon53".as_ref()))?), (60, 4, [720, 720]))
        }
        _ => super::misused("`--font` is for `synth suit`, and `--marker-set` for `synth markers`"),
    };
    let (frames, cameras, size) =
        (frames.unwrap_or(usual.0) as usize, cameras.unwrap_or(usual.1).into(), size.unwrap_or(usual.2));
    context.check_output(out)?;
    render(
        Script { seed, frames, rate, cameras, size, motion: motion.clone(), font: font.clone(), points_only },
        set,
        out,
        context,
    )?;
    let result = json!({ "out": out.to_string_lossy(), "frames": frames, "cameras": cameras });
    context.print(&result, || format!("{}: {frames} frame(s) from {cameras} camera(s)", out.display()))
}

/// The actor wears a `set` of markers, or else the suit.
pub fn render(script: Script, set: Option<MarkerSet>, out: &Path, context: &Context) -> Result<()> {
    let cameras = script.cameras;
    let bar = context.progress_bar("rendering", Some(script.frames * cameras));
    match set {
        Some(set) => MarkerShoot::new(script, set)?.write(out, || bar.inc(cameras as u64)),
        None => Shoot::new(script)?.write(out, || bar.inc(1)),
    }
}
