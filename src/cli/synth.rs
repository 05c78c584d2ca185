//! `synth METHOD`.

use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::command::{Command, CommandEntry};
use super::context::Context;
use super::values;
use crate::Result;
use crate::pipeline::CaptureMethod;
use crate::synth::{SceneOptions, SyntheticMethod, render_scene};

/// The flags that `synth` takes for one method, beside the common ones.
pub trait SceneFlags<M: SyntheticMethod>: clap::Args + 'static {
    /// The arguments of some examples.
    const EXAMPLES: &[&str] = &["--out scene"];

    /// Sets the options that the flags stand for. The common flags are applied afterwards.
    fn apply(&self, options: &mut M::SceneOptions);

    /// See [`Command::validate`].
    fn validate(&self) -> Result<()> {
        Ok(())
    }
}

impl<M: SyntheticMethod> SceneFlags<M> for () {
    fn apply(&self, _: &mut M::SceneOptions) {}
}

// The flags of every synthetic scene. Their defaults differ, and `with_defaults_in_help` adds them.
#[derive(clap::Args)]
pub struct CommonSceneFlags {
    /// The capture folder to write
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Seeds the body, the handwriting or the markers, the motion, the cameras and the light
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..1_000_000))]
    frames: Option<u32>,
    #[arg(long, value_name = "HZ", value_parser = values::frame_rate)]
    rate: Option<f64>,
    #[arg(long, value_name = "WxH", value_parser = values::image_size)]
    size: Option<[usize; 2]>,
}

#[derive(clap::Args)]
struct Synth<M: SyntheticMethod, F: SceneFlags<M>> {
    #[command(flatten)]
    common: CommonSceneFlags,
    #[arg(long, value_name = "FILE|NAME")]
    motion: Option<PathBuf>,
    #[command(flatten)]
    flags: F,
    #[arg(skip)]
    method: PhantomData<M>,
}

pub fn entry<M: CaptureMethod + SyntheticMethod + 'static, F: SceneFlags<M>>() -> CommandEntry {
    let mut entry = CommandEntry::new::<Synth<M, F>>(format!("synth {}", M::METHOD));
    for example in F::EXAMPLES {
        entry = entry.example(example);
    }

    let defaults = M::SceneOptions::default();
    let defaults = defaults.as_ref();
    let motion = defaults
        .motion
        .as_deref()
        .unwrap_or(Path::new("one of the first four"))
        .display();
    let motion_help = format!(
        "A BVH or AMC file, or walk, jacks, squat, stretch, range, turn, dance or cross [default: {motion}]"
    );
    with_defaults_in_help(entry, defaults)
        .about(M::SCENE_SUMMARY)
        .help("motion", motion_help)
}

/// Writes the help of those [`CommonSceneFlags`] whose defaults depend on the scene.
pub fn with_defaults_in_help(entry: CommandEntry, defaults: &SceneOptions) -> CommandEntry {
    let [width, height] = defaults.size;
    entry
        .help(
            "frames",
            format!("The length of the take [default: {}]", defaults.frames),
        )
        .help(
            "rate",
            format!("Frames a second [default: {}]", defaults.rate),
        )
        .help(
            "size",
            format!("The size of each image, in pixels [default: {width}x{height}]"),
        )
}

impl CommonSceneFlags {
    /// Overrules the defaults in `options` by the flags that were given.
    pub fn apply(&self, options: &mut SceneOptions, context: &Context) {
        options.seed = self.seed;
        options.overwrite = context.force;
        if let Some(frames) = self.frames {
            options.frames = frames as usize;
        }
        if let Some(rate) = self.rate {
            options.rate = rate;
        }
        if let Some(size) = self.size {
            options.size = size;
        }
    }

    /// Prints what was rendered. `sensor` is what the scene's cameras are called.
    pub fn print_result(
        &self,
        options: &SceneOptions,
        sensor: &str,
        context: &Context,
    ) -> Result<()> {
        let SceneOptions {
            frames, cameras, ..
        } = options;
        let result =
            json!({ "out": self.out.to_string_lossy(), "frames": frames, "cameras": cameras });
        context.print(&result, || {
            format!(
                "{}: {frames} frame(s) from {cameras} {sensor}(s)",
                self.out.display()
            )
        })
    }
}

impl<M: SyntheticMethod, F: SceneFlags<M>> Command for Synth<M, F> {
    fn run(&self, context: &Context) -> Result<()> {
        let mut options = M::SceneOptions::default();
        self.flags.apply(&mut options);
        self.common.apply(options.as_mut(), context);
        if self.motion.is_some() {
            options.as_mut().motion = self.motion.clone();
        }

        render_scene::<M>(&self.common.out, &options, context)?;
        self.common
            .print_result(options.as_ref(), M::SENSOR_NAME, context)
    }

    fn validate(&self) -> Result<()> {
        self.flags.validate()
    }
}
