//! The folder of a training run.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};

use super::optimiser::Moments;
use crate::base::{Error, InFile, Result, files};
use crate::nets::Checkpoint;

const FORMAT: u32 = 1;
pub const CONFIG: &str = "config.toml";
pub const BEST: &str = "best.safetensors";
pub const LAST: &str = "last.safetensors";
const STATE: &str = "state.safetensors";
const METRICS: &str = "metrics.csv";

/// The figures at one validation.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Row {
    pub step: usize,
    /// Spent on the run so far, over all its resumptions.
    pub seconds: f64,
    pub learning_rate: f64,
    /// The mean since the row before.
    pub training_loss: f64,
    pub validation_loss: f64,
    /// On the validation samples.
    pub metrics: BTreeMap<String, f64>,
}

/// How far a run has come.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Progress {
    /// Steps taken.
    pub step: usize,
    pub seconds: f64,
    /// The training losses since the last row, summed.
    pub loss_sum: f64,
    pub history: Vec<Row>,
}

impl Progress {
    pub fn best(&self) -> Option<&Row> {
        self.history.iter().min_by(|a, b| a.validation_loss.total_cmp(&b.validation_loss))
    }
}

/// Everything that `--resume` needs. It is one file, so a kill cannot leave its parts out of step.
pub struct State {
    pub weights: Checkpoint,
    pub moments: Moments,
    pub progress: Progress,
}

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    progress: Progress,
}

pub struct RunFolder(pub PathBuf);

impl RunFolder {
    /// The files of a run, for a new one to clear away.
    pub const FILES: [&str; 5] = [STATE, BEST, LAST, METRICS, CONFIG];

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn is_resumable(&self) -> bool {
        self.path(STATE).exists()
    }

    /// Whether a run was killed here before its first save was whole.
    pub fn is_stillborn(&self) -> bool {
        let is_early = |file: &PathBuf| [CONFIG, LAST, METRICS].contains(&files::name(file).as_str());
        let is_ours = files::read_text(&self.path(CONFIG)).is_ok_and(|text| text.starts_with("format = "));
        is_ours && files::list(&self.0).is_ok_and(|files| files.iter().all(is_early))
    }

    /// The files that people use.
    pub fn publish(&self, weights: &Checkpoint, progress: &Progress) -> Result<()> {
        if progress.best().is_some_and(|best| best.step == progress.step) {
            files::write(&self.path(BEST), &weights.bytes)?;
        }
        files::write(&self.path(LAST), &weights.bytes)?;
        files::write(&self.path(METRICS), metrics_csv(&progress.history))
    }

    /// The state goes last: whatever a kill interrupts before it is written again on resuming.
    pub fn save(&self, State { weights, moments, progress }: &State) -> Result<()> {
        self.publish(weights, progress)?;
        let header = serde_json::to_vec(&Header { format: FORMAT, progress: progress.clone() })?;
        let [first, second] =
            moments.each_ref().map(|values| values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>());
        let parts = [
            ("header", Dtype::U8, &header),
            ("checkpoint", Dtype::U8, &weights.bytes),
            ("moment_1", Dtype::F32, &first),
            ("moment_2", Dtype::F32, &second),
        ];
        let views = parts.map(|(name, kind, bytes)| {
            TensorView::new(kind, vec![bytes.len() * 8 / kind.bitsize()], bytes).map(|view| (name, view))
        });
        let bytes =
            views.into_iter().collect::<Result<Vec<_>, _>>().and_then(|views| safetensors::serialize(views, None));
        files::write(&self.path(STATE), bytes.map_err(Error::new)?)
    }

    pub fn load(&self) -> Result<State> {
        let path = self.path(STATE);
        parse_state(&files::read(&path)?, &path).in_file(&path)
    }
}

fn parse_state(bytes: &[u8], path: &Path) -> Result<State> {
    let damaged = |cause| {
        Error::new(format!("is damaged ({cause})"))
            .with_help(format!("start a new run with `--init` and this one's {LAST}"))
    };
    let tensors = SafeTensors::deserialize(bytes).map_err(damaged)?;
    let part = |name| tensors.tensor(name).map(|view| view.data()).map_err(damaged);
    let header: serde_json::Value = serde_json::from_slice(part("header")?)?;
    files::check_format(header["format"].as_u64().unwrap_or(0) as u32, FORMAT)?;
    let Header { progress, .. } = serde_json::from_value(header)?;
    let moments = [part("moment_1")?, part("moment_2")?]
        .map(|bytes| bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect());
    Ok(State {
        weights: Checkpoint { origin: path.to_owned(), bytes: part("checkpoint")?.to_vec() },
        moments,
        progress,
    })
}

fn metrics_csv(history: &[Row]) -> String {
    let mut csv = "step,seconds,learning_rate,training_loss,validation_loss".to_owned();
    csv.extend(history.iter().take(1).flat_map(|row| row.metrics.keys()).map(|name| format!(",validation_{name}")));
    for Row { step, seconds, learning_rate, training_loss, validation_loss, metrics } in history {
        csv += &format!("\n{step},{seconds:.1},{learning_rate:.3e},{training_loss:.6},{validation_loss:.6}");
        csv.extend(metrics.values().map(|value| format!(",{value:.6}")));
    }
    csv + "\n"
}
