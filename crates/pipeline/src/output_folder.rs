//! The folder that a capture writes: whether it may, and whether it has finished.

use std::path::{Path, PathBuf};

use embercap_core::scene::Method;
use embercap_core::{Error, InFile, Observer, Result, files, output};
use embercap_io::journal::Journal;
use embercap_io::shard::{SHARDS_FOLDER, Shard};
use embercap_io::take::{POINTS, TAKE_JSON, people_in, read_take};

use crate::{CaptureOptions, Take};

/// The file in the folder of an unfinished capture. It holds the method and the input.
const UNFINISHED_MARK: &str = ".unfinished-capture";

/// The output folder of one capture.
pub struct OutputFolder {
    path: PathBuf,
    method: Method,
    /// The method and the input, by which a capture is recognised when it is resumed.
    identity: String,
}

impl OutputFolder {
    pub(crate) fn new(method: Method, input: &Path, out: &Path) -> Result<Self> {
        Ok(Self {
            path: out.to_owned(),
            method,
            identity: identity(method, input)?,
        })
    }

    /// Returns the folder's path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Records that the capture has begun to write here.
    pub fn mark_unfinished(&self) -> Result<()> {
        files::write(&self.path.join(UNFINISHED_MARK), &self.identity)
    }

    /// Removes that record, and what was kept for resuming.
    pub fn mark_finished(&self) -> Result<()> {
        files::remove_if_present(&Journal::path_in(&self.path))?;
        files::remove_if_present(&self.path.join(UNFINISHED_MARK))
    }

    /// Whether the folder holds a capture by the same method, finished or not.
    pub fn holds_same_method(&self) -> bool {
        self.read_unfinished_mark()
            .is_some_and(|identity| identity.starts_with(&self.method.to_string()))
            || read_take(&self.path).is_ok_and(|manifest| manifest.method == self.method)
    }

    pub(crate) fn remove_shards(&self) -> Result<()> {
        Shard::remove_all(&self.path)
    }

    /// Checks that the folder may be written. Returns its takes if a capture that is to be resumed
    /// has finished there. One that `is_sharded` always resumes.
    pub(crate) fn prepare(
        &self,
        options: &CaptureOptions,
        is_sharded: bool,
        observer: &dyn Observer,
    ) -> Result<Option<Vec<Take>>> {
        let unfinished = self.read_unfinished_mark();
        if options.overwrite {
            output::check_folder(&self.path, true)?;
            if unfinished.is_none() && self.finished_takes().is_some() {
                // Killed before it writes, the new capture must not be taken for the old one.
                self.mark_unfinished()?;
            }
            return Ok(None);
        }

        let resumes = options.resume || is_sharded;
        if let Some(unfinished) = unfinished {
            if resumes && unfinished == self.identity {
                return Ok(None);
            }
            return Err(Error::at(
                &self.path,
                format!("holds an unfinished `capture {unfinished}`"),
            )
            .with_help("pass `--resume` to that command to carry on, or `--force` to start anew"));
        }

        if resumes && let Some(takes) = self.finished_takes() {
            if options.merge_shards && !Shard::list_in(&self.path).is_empty() {
                return Err(
                    Error::at(&self.path, "holds a finished take beside the shards")
                        .with_help("`--force` replaces it with their merge"),
                );
            }
            let folder = self.path.display();
            observer.note(format!(
                "{folder} is finished, and stays as it is; for other options pass `--force`"
            ));
            return Ok(Some(takes));
        }

        let ignored: &[&str] = if is_sharded { &[SHARDS_FOLDER] } else { &[] };
        output::check_folder_ignoring(&self.path, ignored, false)?;
        Ok(None)
    }

    fn read_unfinished_mark(&self) -> Option<String> {
        files::read_text(&self.path.join(UNFINISHED_MARK)).ok()
    }

    /// Returns the takes in the folder, if they are of the same method and input.
    fn finished_takes(&self) -> Option<Vec<Take>> {
        let mut folders = people_in(&self.path);
        if folders.is_empty() {
            folders.push(self.path.clone());
        }
        let takes: Vec<Take> = folders.iter().map(Take::open).collect::<Result<_>>().ok()?;

        let manifest = takes[0].manifest();
        let input = ["folder", "points", "video"]
            .iter()
            .find_map(|role| manifest.inputs.get(*role))?;
        let is_same = identity(manifest.method, input.as_ref()).ok()? == self.identity;
        is_same.then_some(takes)
    }
}

/// Names a capture. The name is the same whether the input is a take's folder or one of its files.
fn identity(method: Method, input: &Path) -> Result<String> {
    let path = input.canonicalize().in_file(input)?;
    let is_in_take = path.ends_with(POINTS) || path.ends_with(TAKE_JSON);
    let path = if is_in_take {
        files::parent_folder(&path)
    } else {
        &path
    };
    Ok(format!("{method} {}", path.display()))
}
