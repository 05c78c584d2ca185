use std::path::PathBuf;

use serde_json::json;

use embercap_core::body::MarkerSet;
use embercap_core::{Result, files};
use embercap_fringe::synth::Framing;
use embercap_io::axes::Up;
use embercap_io::layout::read_layout;
use embercap_io::take::REPORT;
use embercap_pipeline::eval;
use embercap_pipeline::report::table;
use embercap_suit::eval::examples::Examples;
use embercap_suit::nets::data::Needs;
use embercap_synth::script::Script;

use super::context::Context;
use super::pipeline_options::PipelineOptions;
use super::synth::{self, CastOptions, Costume};
use super::{Method, capture};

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

pub fn run(&Arguments { method, ref out }: &Arguments, context: &Context) -> Result<()> {
    if !out.join(MARK).exists() {
        context.check_output(out)?;
    }
    files::write(&out.join(MARK), "")?;
    let (scene, take) = (out.join("capture"), out.join("take"));
    let (frames, rate, cameras, size, motion, costume) = match method {
        // Upright cameras: the suit is as large as in 4000×2160, with less room about it.
        Method::Suit => (4, 4.0, 12, [1500, 2160], "stretch", Costume::Suit),
        Method::Markers => (90, 30.0, 4, [720, 720], "jacks", Costume::Markers(MarkerSet::open("vicon53")?)),
        Method::Multiview => (45, 30.0, 4, [720, 720], "stretch", Costume::Clothes(CastOptions::default().cast()?)),
        Method::Monocular => (120, 30.0, 1, [540, 960], "dance", Costume::Skirt(CastOptions::default().staging(None)?)),
        Method::Fringe => (40, 20.0, 3, [640, 480], "cross", Costume::Fringes(Vec::new(), Framing::Whole)),
    };
    let script =
        Script { seed: 1, frames, rate, cameras, size, motion: Some(motion.into()), font: None, points_only: false };
    context.note(format!(
        "rendering {frames} frames from {cameras} {}(s)",
        if method == Method::Fringe { "station" } else { "camera" }
    ));
    synth::render(script, costume, &scene, context)?;
    context.note("capturing them");
    capture::capture(method, &scene, &take, &capture::Options::default(), context)?;
    context.note("scoring against the truth");
    let mut scores = json!({ "data": "synthetic" });
    if method == Method::Suit {
        let (reader, layout) = (PipelineOptions::default().reader(context)?, read_layout(&scene.join("layout.json"))?);
        let examples =
            Examples::new(&["cam_01", "cam_04", "cam_08"].map(|camera| scene.join(camera)), Needs::Scenes, 0, 0)?;
        scores["three_cameras"] =
            eval::suit::evaluate(|image| reader.read(image, Some(&layout)), Some(&layout), &examples, &|| ())?.figures;
    }
    scores["take"] = eval::take::evaluate(&take, &scene.join("truth"), Up::Z, None)?.figures;
    super::eval::write_scores(out, &scores)?;
    let shown = super::joined(scores.clone(), json!({ "take": super::eval::in_brief(&scores["take"]) }));
    context.print(&scores, || format!("{}\nOpen {}", table::figures(&shown), take.join(REPORT).display()))
}
