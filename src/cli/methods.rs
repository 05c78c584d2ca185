//! The one list of capture methods.

use std::path::Path;

use serde_json::{Map, Value};

use super::capture::{self, CaptureFlags};
use super::command::CommandEntry;
use super::context::Context;
use super::synth::{self, SceneFlags};
use super::{demo, fringe, markers, monocular, multiview, suit};
use crate::pipeline::CaptureMethod;
use crate::synth::SyntheticMethod;
use crate::{Method, Result, Take};

/// Lists the methods. One without flags of its own is `MethodEntry::new::<ItsMethod, (), ()>()`.
pub fn all() -> Vec<MethodEntry> {
    vec![
        suit::entry(),
        markers::entry(),
        multiview::entry(),
        monocular::entry(),
        fringe::entry(),
    ]
}

/// Scores a demo's scene beyond its take, and returns the scores by name.
type ScoreScene = fn(&Path, &Context) -> Result<Map<String, Value>>;

/// A method on the command line.
pub struct MethodEntry {
    pub method: Method,
    pub summary: &'static str,
    /// `capture METHOD`, `synth METHOD`, and its other commands.
    pub commands: Vec<CommandEntry>,
    /// Renders the demo's scene into a folder, and captures it into another.
    pub capture_demo: fn(&Path, &Path, &Context) -> Result<Vec<Take>>,
    pub score_demo_scene: Option<ScoreScene>,
}

impl MethodEntry {
    /// Lists the method `M`, with the flags `C` for `capture` and `S` for `synth` beside the common
    /// ones.
    pub fn new<M, C, S>() -> Self
    where
        M: CaptureMethod + SyntheticMethod + 'static,
        C: CaptureFlags<M>,
        S: SceneFlags<M>,
    {
        Self {
            method: M::METHOD,
            summary: M::SUMMARY,
            commands: vec![capture::entry::<M, C>(), synth::entry::<M, S>()],
            capture_demo: demo::render_and_capture::<M>,
            score_demo_scene: None,
        }
    }

    /// Adds the method's other commands.
    pub fn with_commands(mut self, commands: impl IntoIterator<Item = CommandEntry>) -> Self {
        self.commands.extend(commands);
        self
    }
}
