//! What `capture` does with an output folder that is not empty.

use std::path::{Path, PathBuf};

use crate::base::{Error, Result, files};
use crate::cli::context::Context;
use crate::formats::journal::Journal;
use crate::formats::take::{people_in, read_take};
use crate::scene::Take;

/// Comes before a capture writes anything into `out`.
pub fn mark(out: &Path) -> Result<()> {
    let path = Journal::path_in(out);
    if path.exists() { Ok(()) } else { files::write(&path, "") }
}

pub fn unmark(out: &Path) -> Result<()> {
    files::remove_if_present(&Journal::path_in(out))
}

/// The takes in `out`, if they are of this `input`.
fn finished(input: &Path, out: &Path) -> Option<Vec<(PathBuf, Take)>> {
    let folders = Some(people_in(out)).filter(|people| !people.is_empty()).unwrap_or(vec![out.to_owned()]);
    let takes: Vec<_> =
        folders.into_iter().map(|folder| Some((folder.clone(), read_take(&folder).ok()?))).collect::<Option<_>>()?;
    let input = input.canonicalize().ok()?;
    let is_input = |role: &str| {
        takes[0]
            .1
            .inputs
            .get(role)
            .and_then(|own| Path::new(own).canonicalize().ok())
            .is_some_and(|own| own == input || role == "points" && own.parent() == Some(&input))
    };
    ["folder", "points"].into_iter().any(is_input).then_some(takes)
}

/// Checks that `out` may be written. Gives its takes if a capture that is to be resumed has finished there.
pub fn prepare(input: &Path, out: &Path, resumes: bool, context: &Context) -> Result<Option<Vec<(PathBuf, Take)>>> {
    match (Journal::path_in(out).exists(), resumes) {
        (true, true) => Ok(None),
        (true, false) if context.force => files::write(&Journal::path_in(out), "").map(|()| None),
        (true, false) => Err(Error::at(out, "holds an unfinished capture")
            .with_help("pass `--resume` to carry on with it, or `--force` to start anew")),
        (false, _) => match finished(input, out).filter(|_| resumes && !context.force) {
            None => context.check_output(out).map(|()| None),
            takes => {
                context.note(format!("{} is finished already", out.display()));
                Ok(takes)
            }
        },
    }
}
