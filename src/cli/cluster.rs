//! The flags that share out a command's work, and its submission to Slurm.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::json;

use embercap_core::{Error, InFile, Result};
use embercap_io::shard::{MOST_SHARDS, SHARDS, Shard};

use super::context::Context;

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Options for a cluster")]
pub struct ClusterOptions {
    /// Do only part I of N, counted from 1, or what is left of that part
    #[arg(long, value_name = "I/N", conflicts_with_all = ["merge", "slurm"])]
    pub shard: Option<Shard>,
    /// Finish the work of the shards in --out; give it their options
    #[arg(long, conflicts_with = "slurm")]
    pub merge: bool,
    /// Submit those of N shards that are not finished as a Slurm job array, and the merge after them
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MOST_SHARDS as i64))]
    pub slurm: Option<u16>,
    /// Options for `sbatch`, parted by spaces, as in "--partition=short --cpus-per-task=8"; may be repeated
    #[arg(long, value_name = "OPTIONS", requires = "slurm", allow_hyphen_values = true, value_parser = sbatch_options)]
    sbatch: Vec<String>,
}

fn sbatch_options(text: &str) -> Result<String, &'static str> {
    let is_array = |word: &str| word.starts_with("--array") || word.starts_with("-a");
    if text.split_whitespace().any(is_array) { Err("`--slurm` makes the array itself") } else { Ok(text.into()) }
}

/// The words of a command, without those that submit it.
fn without_submission(mut words: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let mut kept = Vec::new();
    while let Some(word) = words.next() {
        match word.to_string_lossy().split_once('=') {
            Some(("--slurm" | "--sbatch", _)) => {}
            _ if word == "--slurm" || word == "--sbatch" => drop(words.next()),
            _ => kept.push(word),
        }
    }
    kept
}

/// A batch script that runs a command with some more `flags`, which the shell expands.
fn script(command: &[OsString], flags: &str) -> Vec<u8> {
    // Without binding to cores, a job sees all of its node's.
    let mut script =
        b"#!/bin/sh\nexport RAYON_NUM_THREADS=\"${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-0}}\"\nexec".to_vec();
    let end_of_flags = command.iter().position(|word| word == "--").unwrap_or(command.len());
    let quoted = |word: &OsString| {
        let parts = Vec::from_iter(word.as_encoded_bytes().split(|byte| *byte == b'\''));
        [b" '", &parts.join(&b"'\\''"[..])[..], b"'"].concat()
    };
    script.extend(command[..end_of_flags].iter().flat_map(quoted));
    script.extend(format!(" {flags}").bytes());
    script.extend(command[end_of_flags..].iter().flat_map(quoted));
    script.push(b'\n');
    script
}

/// As `sbatch --array` takes them, with runs as ranges.
fn ranges(shards: &[Shard]) -> String {
    let runs = shards.chunk_by(|a, b| a.number + 1 == b.number);
    Vec::from_iter(runs.map(|run| format!("{}-{}", run[0].number, run[run.len() - 1].number))).join(",")
}

impl ClusterOptions {
    pub fn is_used(&self) -> bool {
        *self != Self::default()
    }

    /// Gives the job's number. The user's options overrule `defaults`, and `required` overrule theirs.
    fn sbatch(&self, [defaults, required]: [&[String]; 2], script: &[u8], folder: &Path) -> Result<String> {
        let theirs = self.sbatch.iter().flat_map(|options| options.split_whitespace());
        let mut command = Command::new("sbatch");
        command.current_dir(folder).args(defaults).args(theirs).args(required).arg("--parsable");
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().map_err(|cause| {
                Error::new(format!("`--slurm` needs the `sbatch` program ({cause})")).with_help(
                    "run it on a cluster's login node, or run each `--shard I/N` and then `--merge` yourself",
                )
            })?;
        // If it has refused its options already, it says so below.
        let _ = child.stdin.take().map(|mut input| input.write_all(script));
        let output = child.wait_with_output()?;
        let [answer, complaint] = [&output.stdout, &output.stderr].map(|own| String::from_utf8_lossy(own));
        let number = answer.lines().last().and_then(|line| line.split(';').next()?.trim().parse::<u64>().ok());
        let refusal = || Error::new(format!("`sbatch` did not take the job: {}", complaint.trim()));
        number.filter(|_| output.status.success()).map(|number| number.to_string()).ok_or_else(refusal)
    }

    /// Submits this process's command for some `shards`, with more `flags`, and its merge. They run in `folder`, and log into `out`.
    pub fn submit(&self, shards: &[Shard], flags: &str, [folder, out]: [&Path; 2], context: &Context) -> Result<()> {
        let logs = std::path::absolute(out.join(SHARDS)).in_file(out)?;
        std::fs::create_dir_all(&logs).in_file(&logs)?;
        let command =
            without_submission([std::env::current_exe()?.into()].into_iter().chain(std::env::args_os().skip(1)));
        let named = |job: &str, log: &str| {
            let folder = logs.to_string_lossy().replace('%', "%%");
            [format!("--job-name=embercap-{job}"), format!("--output={folder}/{log}.log"), "--open-mode=append".into()]
        };
        let array = shards.first().map(|Shard { count, .. }| {
            let script = script(&command, &format!("--shard \"$SLURM_ARRAY_TASK_ID/{count}\" {flags}"));
            self.sbatch(
                [&named("shard", &format!("%a-of-{count}")), &[format!("--array={}", ranges(shards))]],
                &script,
                folder,
            )
        });
        let array = array.transpose()?;
        // After a failure too, so that its log says what is missing and no job is left waiting.
        let dependency = Vec::from_iter(array.iter().map(|job| format!("--dependency=afterany:{job}")));
        let merge = self.sbatch([&named("merge", "merge"), &dependency], &script(&command, "--merge"), folder);
        let merge = merge.map_err(|error| {
            array
                .iter()
                .fold(error, |error, job| error.with_note(format!("the shards are job {job}; `--merge` finishes them")))
        })?;
        let numbers = Vec::from_iter(shards.iter().map(|shard| shard.number));
        context.print(
            &json!({ "shards": numbers, "array_job": array, "merge_job": merge, "logs": logs.to_string_lossy() }),
            || {
                let first = array.iter().map(|job| format!("job {job}: {} shard(s)\n", shards.len()));
                format!("{}job {merge}: the merge\nTheir logs go to {}", String::from_iter(first), logs.display())
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_gets_the_command_word_for_word_without_its_submission() {
        let words = ["run", "--slurm", "4", "it's $HOME", "--sbatch=-p a", "--sbatch", "--mem=1G", "--", "-x"];
        let script = script(&without_submission(words.map(OsString::from).into_iter()), "--merge");
        assert!(script.ends_with(b"\nexec 'run' 'it'\\''s $HOME' --merge '--' '-x'\n"));
        assert_eq!(ranges(&[1, 2, 3, 7].map(|number| Shard { number, count: 8 })), "1-3,7-7");
    }
}
