//! `capture --shard`, `--slurm` and `--merge`.

use std::path::Path;

use serde_json::json;

use super::{Options, markers, resuming, suit};
use crate::base::{InFile, Result};
use crate::capture::sharding::{Divisible, Division, Merged, unsharded};
use crate::cli::context::Context;
use crate::cli::{Method, misused};
use crate::formats::shard::Shard;

pub fn refuse_points(options: &Options) {
    if options.cluster.is_used() {
        misused("`--shard`, `--merge` and `--slurm` are for footage, not for a file of points");
    }
}

/// The frames that a capture need not measure.
pub fn merged<'a>(options: &Options, division: impl FnOnce() -> Result<Division<'a>>) -> Result<Merged> {
    if options.cluster.merge { division()?.merged() } else { Ok(unsharded()) }
}

/// Runs a shard or submits the jobs. `ready` gives the work, once there is some to do here.
pub fn share<W: Divisible>(
    division: &Division,
    ready: impl FnOnce() -> Result<W>,
    [input, out]: [&Path; 2],
    options: &Options,
    context: &Context,
) -> Result<()> {
    let anew = context.force && !options.resume;
    let Some(shard) = options.cluster.shard else {
        let count = options.cluster.slurm.unwrap_or(1).into();
        // Here and not in the jobs, so that one that is requeued carries on.
        anew.then(|| Shard::remove_all(out)).transpose()?;
        let flags = if anew { "--resume" } else { "" };
        return options.cluster.submit(&division.unfinished(count)?, flags, [Path::new("."), out], context);
    };
    let bar = context.progress_bar("capturing", Some(division.expected_length(shard)));
    let frames = division.run(shard, &mut ready()?, anew, |frames| bar.set_position(frames as u64)).in_file(input)?;
    drop(bar);
    let (first, file) = (division.range(shard).start, shard.path_in(out));
    let result = json!({ "shard": shard.number, "shards": shard.count, "first_frame": first, "frames": frames });
    context.print(&result, || format!("{}: {frames} frame(s) from frame {first}", file.display()))
}

/// For `--shard` and `--slurm`, which write only into the folder of shards. Several may run at once.
pub fn run(method: Method, input: &Path, out: &Path, options: &Options, context: &Context) -> Result<()> {
    if !context.force && resuming::prepare(method, input, out, options, context)?.is_some() {
        return context.print(&json!({ "finished": true }), || format!("{}: nothing is left to do", out.display()));
    }
    if method == Method::Suit {
        suit::share(input, out, options, context)
    } else {
        markers::share(input, out, options, context)
    }
}
