//! Names a task's folder after its command and the contents of its inputs, not their paths.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use embercap_core::{Error, Result, files};

use super::fingerprint::fingerprint;
use crate::experiment::invocation::Invocation;
use crate::experiment::task::{HASH_LENGTH, is_task_output};

/// Names the folders in a work folder.
pub struct TaskFolders<'a> {
    work: &'a Path,
    /// The fingerprints of the inputs so far, by their paths.
    fingerprints: HashMap<String, String>,
}

impl<'a> TaskFolders<'a> {
    pub fn new(work: &'a Path) -> Self {
        Self {
            work,
            fingerprints: HashMap::new(),
        }
    }

    /// Returns the folder of a command that reads some `inputs` beside other commands' outputs.
    pub fn folder_for(&mut self, invocation: &Invocation, inputs: &[String]) -> Result<PathBuf> {
        let mut fingerprints: Vec<String> = inputs
            .iter()
            .map(|input| self.fingerprint(input))
            .collect::<Result<_>>()?;
        fingerprints.sort();

        let portable = self.without_locations(invocation, inputs);
        let hash = files::sha256(&serde_json::to_vec(&(portable, fingerprints))?);
        let name = invocation
            .command
            .replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
        Ok(self.work.join(format!("{name}-{}", &hash[..HASH_LENGTH])))
    }

    fn fingerprint(&mut self, input: &str) -> Result<String> {
        if let Some(known) = self.fingerprints.get(input) {
            return Ok(known.clone());
        }
        let computed = fingerprint(Path::new(input))
            .map_err(|error| Error::new(format!("cannot read {}", error.to_single_line())))?;
        self.fingerprints.insert(input.to_owned(), computed.clone());
        Ok(computed)
    }

    /// Returns a command with sorted flags, in which an input is its fingerprint, and an output is
    /// its path within the work folder.
    fn without_locations(&self, invocation: &Invocation, inputs: &[String]) -> Invocation {
        let mut portable = invocation.clone();
        let flag_values = portable
            .flags
            .iter_mut()
            .filter_map(|flag| flag.value.as_mut());
        for word in portable.inputs.iter_mut().chain(flag_values) {
            let path = Path::new(word);
            if is_task_output(path, self.work)
                && let Ok(relative_path) = path.strip_prefix(self.work)
            {
                *word = relative_path.display().to_string();
            } else if inputs.contains(word) {
                *word = self.fingerprints[word].clone();
            }
        }
        portable
            .flags
            .sort_by(|first, second| first.name.cmp(&second.name));
        portable
    }
}
