use std::path::{Path, PathBuf};

use serde_json::json;

use super::Method;
use super::context::Context;
use crate::base::Result;
use crate::synth::shoot::{Script, Shoot};

/// Render a capture folder, with its truth in truth/
#[derive(clap::Args)]
pub struct Arguments {
    method: Method,
    /// The capture folder to write
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Seeds the body, the handwriting, the motion, the cameras and the light
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The length of the take
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..1_000_000))]
    frames: u32,
    /// Frames a second
    #[arg(long, value_name = "HZ", default_value_t = 30.0, value_parser = super::rate)]
    rate: f64,
    /// Cameras in the ring
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u8).range(1..100))]
    cameras: u8,
    /// Of each image, in pixels; the person fills about three quarters of the height
    #[arg(long, value_name = "WxH", default_value = "4000x2160", value_parser = image_size)]
    size: [usize; 2],
    /// A BVH or AMC file, or walk, jacks, squat, stretch or range [default: one of the first four]
    #[arg(long, value_name = "FILE|NAME")]
    motion: Option<PathBuf>,
    /// Print the codes in this TTF or OTF font [default: handwritten]
    #[arg(long, value_name = "FILE")]
    font: Option<PathBuf>,
    /// In place of images, write points.c3d with the corners that two cameras would see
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
        method: Method::Suit,
        ref out,
        seed,
        frames,
        rate,
        cameras,
        size,
        ref motion,
        ref font,
        points_only,
    } = arguments;
    context.check_output(out)?;
    render(
        Script {
            seed,
            frames: frames as usize,
            rate,
            cameras: cameras.into(),
            size,
            motion: motion.clone(),
            font: font.clone(),
            points_only,
        },
        out,
        context,
    )?;
    let result = json!({ "out": out.to_string_lossy(), "frames": frames, "cameras": cameras });
    context.print(&result, || format!("{}: {frames} frame(s) from {cameras} camera(s)", out.display()))
}

pub fn render(script: Script, out: &Path, context: &Context) -> Result<()> {
    let bar = context.progress_bar("rendering", Some(script.frames * script.cameras));
    Shoot::new(script)?.write(out, || bar.inc(1))
}
