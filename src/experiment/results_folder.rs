//! The folder of an experiment's tables and report.

use std::fs::File;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use embercap_core::{InFile, Result, files, output};
use embercap_io::take::REPORT;

use super::ablation::{ExperimentResults, FORMAT_VERSION};
use super::plan::Plan;
use super::report;

const RESULTS_FILE: &str = "results.json";

/// The folder that gets an experiment's tables and report. Several processes may write it at once.
pub struct ResultsFolder<'a> {
    path: PathBuf,
    plan: &'a Plan,
}

/// The fields of the stored results that identify the experiment.
#[derive(Deserialize)]
struct ExperimentId {
    experiment: String,
    budget: Option<String>,
}

impl<'a> ResultsFolder<'a> {
    /// Checks the folder for a plan's results. Fails if it holds anything but results with the
    /// same experiment name and budget, unless the caller may `overwrite` it.
    pub fn checked(path: &Path, plan: &'a Plan, overwrite: bool) -> Result<Self> {
        // Check for the results second: another process may create them after the folder check.
        if let Err(error) = output::check_folder(path, overwrite)
            && !holds_results_of(path, plan)?
        {
            return Err(error);
        }
        Ok(Self {
            path: path.to_owned(),
            plan,
        })
    }

    /// Writes the tables and the report from the runs that are done, and returns what they show.
    pub fn gather_and_write(&self) -> Result<ExperimentResults> {
        let _lock = self.lock()?;
        let results = ExperimentResults::gather(self.plan)?;
        files::write_json(&self.path.join(RESULTS_FILE), &results)?;
        files::write(&self.path.join("results.md"), report::markdown(&results))?;
        files::write(
            &self.path.join("results.csv"),
            report::results_csv(&results),
        )?;
        files::write(&self.path.join("runs.csv"), report::runs_csv(&results))?;
        files::write(&self.path.join(REPORT), report::html(&results))?;
        Ok(results)
    }

    /// Waits for an exclusive lock on the folder, which is released when the file is dropped.
    fn lock(&self) -> Result<File> {
        std::fs::create_dir_all(&self.path).in_file(&self.path)?;
        let path = self.path.join(".lock");
        let file = File::create(&path).in_file(&path)?;
        file.lock().in_file(&path)?;
        Ok(file)
    }
}

fn holds_results_of(folder: &Path, plan: &Plan) -> Result<bool> {
    let path = folder.join(RESULTS_FILE);
    if !path.exists() {
        return Ok(false);
    }
    let stored: ExperimentId =
        files::parse_versioned(&files::read_text(&path)?, FORMAT_VERSION).in_file(&path)?;
    Ok(stored.experiment == plan.spec.name && stored.budget == plan.spec.budget)
}
