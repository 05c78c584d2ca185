use std::path::PathBuf;

use serde_json::json;

use super::context::Context;
use super::suit_options::SuitOptions;
use super::{Method, capture, synth};
use crate::base::{Result, files};
use crate::data::Needs;
use crate::eval::{self, examples::Examples};
use crate::formats::layout::read_layout;
use crate::formats::take::REPORT;
use crate::report::table;
use crate::synth::shoot::Script;

/// Marks a folder as a demo's, which the next demo may overwrite.
const MARK: &str = ".embercap-demo";

/// Render a scene, capture it and score it
#[derive(clap::Args)]
pub struct Arguments {
    #[arg(value_enum, default_value_t = Method::Suit)]
    method: Method,
    /// Where the scene, the take and the pictures go
    #[arg(long, value_name = "DIR", default_value = "embercap-demo")]
    out: PathBuf,
}

pub fn run(Arguments { method: Method::Suit, out }: &Arguments, context: &Context) -> Result<()> {
    if !out.join(MARK).exists() {
        context.check_output(out)?;
    }
    files::write(&out.join(MARK), "")?;
    let (scene, take) = (out.join("capture"), out.join("take"));
    // Upright cameras: the suit is as large as in 4000×2160, with less room about it.
    let script = Script {
        seed: 1,
        frames: 4,
        rate: 4.0,
        cameras: 12,
        size: [1500, 2160],
        motion: Some("stretch".into()),
        font: None,
        points_only: false,
    };
    context.note(format!("rendering {} frames from {} cameras", script.frames, script.cameras));
    synth::render(script, &scene, context)?;
    context.note("capturing them");
    capture::capture(&scene, &take, &capture::Options::default(), context)?;
    context.note("scoring against the truth");
    let (reader, layout) = (SuitOptions::default().reader(context)?, read_layout(&scene.join("layout.json"))?);
    let examples =
        Examples::new(&["cam_01", "cam_04", "cam_08"].map(|camera| scene.join(camera)), Needs::Scenes, 0, 0)?;
    let images =
        eval::suit::evaluate(|image| reader.read(image, Some(&layout)), Some(&layout), &examples, &|| ())?.figures;
    let scores = json!({ "data": "synthetic", "three_cameras": images, "take": eval::take::evaluate(&take, &scene.join("truth"))?.figures });
    super::eval::write_scores(out, &scores)?;
    context.print(&scores, || format!("{}\nOpen {}", table::figures(&scores), take.join(REPORT).display()))
}
