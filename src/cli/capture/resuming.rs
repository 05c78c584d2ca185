//! What `capture` does with an output folder that is not empty.

use std::path::{Path, PathBuf};

use clap::ValueEnum;

use super::Options;
use crate::base::{Error, InFile, Result, files};
use crate::cli::Method;
use crate::cli::context::Context;
use crate::formats::journal::Journal;
use crate::formats::shard::{SHARDS, Shard};
use crate::formats::take::{ACCOUNT, POINTS, people_in, read_take};
use crate::scene::Take;

/// In the folder of an unfinished capture. It holds the method and the input.
const MARK: &str = ".unfinished-capture";

fn name_of(method: Method) -> String {
    method.to_possible_value().map(|own| own.get_name().to_owned()).unwrap_or_default()
}

/// The same, whether a take's folder or one of its files is named.
fn identity(method: &str, input: &Path) -> Result<String> {
    let path = input.canonicalize().in_file(input)?;
    let path = if path.ends_with(POINTS) || path.ends_with(ACCOUNT) { files::folder_of(&path) } else { &path };
    Ok(format!("{method} {}", path.display()))
}

/// Comes before a capture writes anything into `out`.
pub fn mark(method: Method, input: &Path, out: &Path) -> Result<()> {
    files::write(&out.join(MARK), identity(&name_of(method), input)?)
}

/// Whether `out` holds a capture of this `method`, finished or not.
pub fn is_of(method: Method, out: &Path) -> bool {
    files::read_text(&out.join(MARK)).is_ok_and(|own| own.starts_with(&name_of(method)))
        || read_take(out).is_ok_and(|own| own.method == name_of(method))
}

pub fn unmark(out: &Path) -> Result<()> {
    [Journal::path_in(out), out.join(MARK)].iter().try_for_each(|path| files::remove_if_present(path))
}

/// The takes in `out`, if they are of the `wanted` method and input.
fn finished(wanted: &str, out: &Path) -> Option<Vec<(PathBuf, Take)>> {
    let folders = Some(people_in(out)).filter(|people| !people.is_empty()).unwrap_or(vec![out.to_owned()]);
    let takes: Vec<_> =
        folders.into_iter().map(|folder| Some((folder.clone(), read_take(&folder).ok()?))).collect::<Option<_>>()?;
    let Take { method, inputs, .. } = &takes[0].1;
    (identity(method, inputs.get("folder").or(inputs.get("points")).or(inputs.get("video"))?.as_ref()).ok()? == wanted)
        .then_some(takes)
}

/// Checks that `out` may be written. Gives its takes if a capture that is to be resumed has finished there.
pub fn prepare(
    method: Method,
    input: &Path,
    out: &Path,
    options: &Options,
    context: &Context,
) -> Result<Option<Vec<(PathBuf, Take)>>> {
    let (wanted, unfinished) = (identity(&name_of(method), input)?, files::read_text(&out.join(MARK)).ok());
    let is_sharded = options.cluster.is_used();
    let resumes = options.resume || is_sharded;
    let check_output = || context.check_output_beside(out, if is_sharded { &[SHARDS] } else { &[] });
    match unfinished {
        // Killed before it writes, the new capture must not be taken for the old one.
        None if context.force && finished(&wanted, out).is_some() => mark(method, input, out).map(|()| None),
        _ if context.force => check_output().map(|()| None),
        Some(unfinished) if resumes && unfinished == wanted => Ok(None),
        Some(unfinished) => Err(Error::at(out, format!("holds an unfinished `capture {unfinished}`"))
            .with_help("pass `--resume` to that command to carry on, or `--force` to start anew")),
        None => match finished(&wanted, out).filter(|_| resumes) {
            None => check_output().map(|()| None),
            Some(_) if options.cluster.merge && !Shard::found_in(out).is_empty() => {
                Err(Error::at(out, "holds a finished take beside the shards")
                    .with_help("`--force` replaces it with their merge"))
            }
            takes => {
                context.note(format!(
                    "{} is finished, and stays as it is; for other options pass `--force`",
                    out.display()
                ));
                Ok(takes)
            }
        },
    }
}
