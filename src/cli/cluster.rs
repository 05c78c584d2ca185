//! The flags that split a command's work into shards, and its submission to Slurm.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde::Serialize;

use super::context::Context;
use crate::files::InFile;
use crate::pipeline::{MAX_SHARDS, SHARDS_FOLDER, Shard, ShardRequest};
use crate::{Error, Result};

/// The start of every batch script. Without binding to cores, a job sees all of its node's.
const SCRIPT_START: &[u8] =
    b"#!/bin/sh\nexport RAYON_NUM_THREADS=\"${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-0}}\"\nexec";

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Options for a cluster")]
pub struct ClusterFlags {
    /// Do only part I of N, counted from 1, or what is left of that part
    #[arg(long, value_name = "I/N", conflicts_with_all = ["merge", "slurm"])]
    pub shard: Option<Shard>,
    /// Finish the work of the shards in --out; give it their options
    #[arg(long, conflicts_with = "slurm")]
    pub merge: bool,
    /// Submit those of N shards that are not finished as a Slurm job array, and the merge after
    /// them
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_SHARDS as i64))]
    pub slurm: Option<u16>,
    /// Options for `sbatch`, parted by spaces, as in "--partition=short --cpus-per-task=8"; may be
    /// repeated
    #[arg(long, value_name = "OPTIONS", requires = "slurm", allow_hyphen_values = true, value_parser = sbatch_options)]
    sbatch: Vec<String>,
}

/// A job for `sbatch`.
struct Job {
    /// The end of its name in the queue.
    name: &'static str,
    /// The name of its log file without the extension, as a pattern of Slurm's.
    log_name: String,
    /// Options for `sbatch` that overrule the user's.
    required_options: Vec<String>,
    script: Vec<u8>,
}

/// What `--json` prints of a submission.
#[derive(Serialize)]
struct Submission {
    shards: Vec<usize>,
    array_job: Option<String>,
    merge_job: String,
    logs: String,
}

impl ClusterFlags {
    /// Whether any of the flags was given.
    pub fn is_used(&self) -> bool {
        *self != Self::default()
    }

    /// Returns what `--shard` or `--slurm` asks of a capture.
    pub fn request(&self) -> Option<ShardRequest> {
        match self.slurm {
            Some(count) => Some(ShardRequest::ListUnfinished {
                count: count.into(),
            }),
            None => self.shard.map(ShardRequest::Measure),
        }
    }

    /// Submits this process's command as a job array for the `shards`, which also get the
    /// `extra_flags`, and as a job that merges them. The jobs run in `working_folder`, and write
    /// their logs into `out`.
    pub fn submit(
        &self,
        shards: &[Shard],
        extra_flags: &str,
        working_folder: &Path,
        out: &Path,
        context: &Context,
    ) -> Result<()> {
        let log_folder = std::path::absolute(out.join(SHARDS_FOLDER)).in_file(out)?;
        std::fs::create_dir_all(&log_folder).in_file(&log_folder)?;
        let mut command = vec![std::env::current_exe()?.into_os_string()];
        command.extend(without_submission_flags(std::env::args_os().skip(1)));

        let mut array_job = None;
        if let Some(Shard { count, .. }) = shards.first() {
            let array = Job {
                name: "shard",
                log_name: format!("%a-of-{count}"),
                required_options: vec![format!("--array={}", array_ranges(shards))],
                script: batch_script(
                    &command,
                    &format!("--shard \"$SLURM_ARRAY_TASK_ID/{count}\" {extra_flags}"),
                ),
            };
            array_job = Some(self.submit_job(&array, working_folder, &log_folder)?);
        }

        // The merge runs after a failure too, so that its log says what is missing and no job is
        // left waiting.
        let dependency = array_job
            .as_ref()
            .map(|job| format!("--dependency=afterany:{job}"));
        let merge = Job {
            name: "merge",
            log_name: "merge".to_owned(),
            required_options: dependency.into_iter().collect(),
            script: batch_script(&command, "--merge"),
        };
        let merge_job =
            self.submit_job(&merge, working_folder, &log_folder)
                .map_err(|error| match &array_job {
                    Some(job) => error
                        .with_note(format!("the shards are job {job}; `--merge` finishes them")),
                    None => error,
                })?;

        let submission = Submission {
            shards: shards.iter().map(|shard| shard.number).collect(),
            array_job,
            merge_job,
            logs: log_folder.to_string_lossy().into_owned(),
        };
        context.print(&submission, || submission.summary())
    }

    /// Runs `sbatch`, and returns the job's number.
    fn submit_job(&self, job: &Job, working_folder: &Path, log_folder: &Path) -> Result<String> {
        // Later options overrule earlier ones.
        let log_folder = log_folder.to_string_lossy().replace('%', "%%");
        let mut sbatch = Command::new("sbatch");
        sbatch.arg(format!("--job-name=embercap-{}", job.name));
        sbatch.arg(format!("--output={log_folder}/{}.log", job.log_name));
        sbatch.arg("--open-mode=append");
        sbatch.args(
            self.sbatch
                .iter()
                .flat_map(|options| options.split_whitespace()),
        );
        sbatch.args(&job.required_options).arg("--parsable");
        sbatch
            .current_dir(working_folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());

        let mut process = sbatch.spawn().map_err(|cause| {
            Error::new(format!("`--slurm` needs the `sbatch` program ({cause})"))
                .with_help("run it on a cluster's login node, or run each `--shard I/N` and then `--merge` yourself")
        })?;
        if let Some(mut stdin) = process.stdin.take() {
            // This fails if `sbatch` has refused its options already, which is reported below.
            let _ = stdin.write_all(&job.script);
        }

        let output = process.wait_with_output()?;
        match parse_job_number(&String::from_utf8_lossy(&output.stdout)) {
            Some(number) if output.status.success() => Ok(number.to_string()),
            _ => {
                let complaint = String::from_utf8_lossy(&output.stderr);
                Err(Error::new(format!(
                    "`sbatch` did not take the job: {}",
                    complaint.trim()
                )))
            }
        }
    }
}

impl Submission {
    fn summary(&self) -> String {
        let mut summary = String::new();
        if let Some(job) = &self.array_job {
            summary += &format!("job {job}: {} shard(s)\n", self.shards.len());
        }
        summary
            + &format!(
                "job {}: the merge\nTheir logs go to {}",
                self.merge_job, self.logs
            )
    }
}

fn sbatch_options(text: &str) -> Result<String, &'static str> {
    if text
        .split_whitespace()
        .any(|word| word.starts_with("--array") || word.starts_with("-a"))
    {
        return Err("`--slurm` makes the array itself");
    }
    Ok(text.to_owned())
}

/// Parses what `sbatch --parsable` prints last: `NUMBER` or `NUMBER;CLUSTER`.
fn parse_job_number(stdout: &str) -> Option<u64> {
    stdout
        .lines()
        .last()?
        .split(';')
        .next()?
        .trim()
        .parse()
        .ok()
}

/// Returns the words of a command without `--slurm`, `--sbatch` and their values.
fn without_submission_flags(mut words: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let mut kept = Vec::new();
    while let Some(word) = words.next() {
        if word == "--slurm" || word == "--sbatch" {
            words.next();
        } else if !matches!(
            word.to_string_lossy().split_once('='),
            Some(("--slurm" | "--sbatch", _))
        ) {
            kept.push(word);
        }
    }
    kept
}

/// Returns a script that runs a command word for word, with some `extra_flags` that the shell
/// expands.
fn batch_script(command: &[OsString], extra_flags: &str) -> Vec<u8> {
    let end_of_flags = command
        .iter()
        .position(|word| word == "--")
        .unwrap_or(command.len());
    let (before, after) = command.split_at(end_of_flags);

    let mut script = SCRIPT_START.to_vec();
    for word in before {
        push_quoted(&mut script, word);
    }
    script.push(b' ');
    script.extend(extra_flags.bytes());
    for word in after {
        push_quoted(&mut script, word);
    }
    script.push(b'\n');
    script
}

/// Appends a space and a word in single quotes.
fn push_quoted(script: &mut Vec<u8>, word: &OsStr) {
    script.extend(b" '");
    for &byte in word.as_encoded_bytes() {
        match byte {
            b'\'' => script.extend(b"'\\''"),
            _ => script.push(byte),
        }
    }
    script.push(b'\'');
}

/// Writes the shards' numbers as `sbatch --array` takes them, as in `1-3,7-7`.
fn array_ranges(shards: &[Shard]) -> String {
    let runs = shards.chunk_by(|previous, next| previous.number + 1 == next.number);
    let ranges: Vec<String> = runs
        .map(|run| format!("{}-{}", run[0].number, run[run.len() - 1].number))
        .collect();
    ranges.join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_gets_the_command_word_for_word_without_its_submission() {
        let words = [
            "run",
            "--slurm",
            "4",
            "it's $HOME",
            "--sbatch=-p a",
            "--sbatch",
            "--mem=1G",
            "--",
            "-x",
        ];
        let command = without_submission_flags(words.map(OsString::from).into_iter());
        assert!(
            batch_script(&command, "--merge")
                .ends_with(b"\nexec 'run' 'it'\\''s $HOME' --merge '--' '-x'\n")
        );
    }

    #[test]
    fn consecutive_shards_become_a_range() {
        assert_eq!(
            array_ranges(&[1, 2, 3, 7].map(|number| Shard { number, count: 8 })),
            "1-3,7-7"
        );
    }
}
