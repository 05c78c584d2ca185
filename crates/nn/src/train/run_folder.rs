//! The files of a training run.

use std::path::{Path, PathBuf};

use image::RgbImage;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};

use embercap_core::{Error, InFile, Result, files};
use embercap_io::images::write_png;

use super::optimiser::Moments;
use super::progress::Progress;
use super::report;
use crate::Checkpoint;

const STATE_FORMAT: u32 = 1;

/// Everything that resuming needs. It is one file, so a kill cannot leave its parts out of step.
pub(crate) struct SavedState {
    pub weights: Checkpoint,
    pub moments: Moments,
    pub progress: Progress,
}

#[derive(Serialize, Deserialize)]
struct StateHeader {
    format: u32,
    progress: Progress,
}

/// The folder of a training run.
#[derive(Debug, Clone)]
pub struct RunFolder {
    path: PathBuf,
}

impl RunFolder {
    const BEST: &str = "best.safetensors";
    pub(crate) const LAST: &str = "last.safetensors";
    const CONFIG: &str = "config.toml";
    const STATE: &str = "state.safetensors";
    const METRICS: &str = "metrics.csv";
    const LOSS_PLOT: &str = "loss.svg";
    const REPORT: &str = "report.html";
    const CONTACT_SHEET: &str = "samples.png";

    /// The names of the files in a run that programs read.
    #[doc(hidden)]
    pub const FILES: &[&str] = &[
        Self::STATE,
        Self::BEST,
        Self::LAST,
        Self::METRICS,
        Self::CONFIG,
    ];

    /// Names a folder, which need not exist.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into() }
    }

    /// Returns the folder's path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns the path of the checkpoint with the lowest validation loss.
    pub fn best_path(&self) -> PathBuf {
        self.path.join(Self::BEST)
    }

    /// Returns the path of the latest checkpoint.
    pub fn last_path(&self) -> PathBuf {
        self.path.join(Self::LAST)
    }

    /// Returns the path of the run's settings.
    pub fn config_path(&self) -> PathBuf {
        self.path.join(Self::CONFIG)
    }

    /// Whether it holds a run that can be resumed.
    pub fn is_resumable(&self) -> bool {
        self.path.join(Self::STATE).exists()
    }

    /// Whether `state` was loaded from this folder.
    pub(crate) fn is_origin_of(&self, state: &SavedState) -> bool {
        match (
            self.path.join(Self::STATE).canonicalize(),
            state.weights.origin().canonicalize(),
        ) {
            (Ok(here), Ok(origin)) => here == origin,
            _ => false,
        }
    }

    /// Whether a run was killed here before its first save was whole.
    pub(crate) fn has_incomplete_first_save(&self) -> bool {
        let is_written_early = |file: &PathBuf| {
            [Self::CONFIG, Self::LAST, Self::METRICS].contains(&files::name(file).as_str())
        };
        let has_our_config =
            files::read_text(&self.config_path()).is_ok_and(|text| text.starts_with("format = "));
        has_our_config
            && files::list(&self.path).is_ok_and(|files| files.iter().all(is_written_early))
    }

    /// Removes an earlier run's files.
    pub(crate) fn clear(&self) -> Result<()> {
        for name in Self::FILES.iter().chain(&[Self::LOSS_PLOT, Self::REPORT]) {
            files::remove_if_present(&self.path.join(name))?;
        }
        Ok(())
    }

    /// Writes the checkpoints and the metrics.
    pub(crate) fn write_results(&self, weights: &Checkpoint, progress: &Progress) -> Result<()> {
        if progress
            .best()
            .is_some_and(|best| best.step == progress.step)
        {
            files::write(&self.best_path(), weights.bytes())?;
        }
        files::write(&self.last_path(), weights.bytes())?;
        files::write(&self.path.join(Self::METRICS), progress.to_csv())
    }

    pub(crate) fn write_contact_sheet(&self, sheet: &RgbImage) -> Result<()> {
        write_png(&self.path.join(Self::CONTACT_SHEET), sheet)
    }

    pub(crate) fn write_report(
        &self,
        network: &str,
        progress: &Progress,
        sheet: Option<&RgbImage>,
    ) -> Result<()> {
        files::write(
            &self.path.join(Self::LOSS_PLOT),
            report::loss_plot(&progress.history).to_svg()?.svg,
        )?;
        files::write(
            &self.path.join(Self::REPORT),
            report::render_html(network, progress, sheet)?,
        )
    }

    /// Writes the results and then the state. Whatever a kill interrupts is written again on
    /// resuming.
    pub(crate) fn save_state(&self, state: &SavedState) -> Result<()> {
        self.write_results(&state.weights, &state.progress)?;
        files::write(&self.path.join(Self::STATE), encode_state(state)?)
    }

    pub(crate) fn load_state(&self) -> Result<SavedState> {
        let path = self.path.join(Self::STATE);
        decode_state(&files::read(&path)?, &path).in_file(&path)
    }
}

fn encode_state(state: &SavedState) -> Result<Vec<u8>> {
    let header = serde_json::to_vec(&StateHeader {
        format: STATE_FORMAT,
        progress: state.progress.clone(),
    })?;
    let first_moment = floats_to_bytes(&state.moments.first);
    let second_moment = floats_to_bytes(&state.moments.second);
    let parts: [(&str, Dtype, &[u8]); 4] = [
        ("header", Dtype::U8, &header),
        ("checkpoint", Dtype::U8, state.weights.bytes()),
        ("moment_1", Dtype::F32, &first_moment),
        ("moment_2", Dtype::F32, &second_moment),
    ];

    let mut tensors = Vec::new();
    for (name, dtype, bytes) in parts {
        let shape = vec![bytes.len() * 8 / dtype.bitsize()];
        tensors.push((
            name,
            TensorView::new(dtype, shape, bytes).map_err(Error::new)?,
        ));
    }
    safetensors::serialize(tensors, None).map_err(Error::new)
}

fn decode_state(bytes: &[u8], path: &Path) -> Result<SavedState> {
    let damaged = |cause| {
        Error::new(format!("is damaged ({cause})")).with_help(format!(
            "start a new run with `--init` and this one's {}",
            RunFolder::LAST
        ))
    };
    let tensors = SafeTensors::deserialize(bytes).map_err(damaged)?;
    let part = |name| {
        tensors
            .tensor(name)
            .map(|view| view.data())
            .map_err(damaged)
    };

    let header: serde_json::Value = serde_json::from_slice(part("header")?)?;
    files::check_format(header["format"].as_u64().unwrap_or(0) as u32, STATE_FORMAT)?;
    let StateHeader { progress, .. } = serde_json::from_value(header)?;

    let moments = Moments {
        first: floats_from_bytes(part("moment_1")?),
        second: floats_from_bytes(part("moment_2")?),
    };
    let weights = Checkpoint::new(path.to_owned(), part("checkpoint")?.to_vec());
    Ok(SavedState {
        weights,
        moments,
        progress,
    })
}

fn floats_to_bytes(floats: &[f32]) -> Vec<u8> {
    floats
        .iter()
        .flat_map(|float| float.to_le_bytes())
        .collect()
}

fn floats_from_bytes(bytes: &[u8]) -> Vec<f32> {
    let (floats, _) = bytes.as_chunks();
    floats.iter().copied().map(f32::from_le_bytes).collect()
}
