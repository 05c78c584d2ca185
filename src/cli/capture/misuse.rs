//! Which flags of `capture` go with which method.

use super::Arguments;
use super::multiview::MultiviewOptions;
use crate::cli::Method;
use crate::cli::camera_options::{CameraOptions, SyncOptions};

impl Arguments {
    /// Flags that are for another method.
    pub fn misuse(&self) -> Option<&'static str> {
        let options = &self.options;
        let is_for_markers = options.markers.is_used() || options.keep_labels || options.network_only;
        let MultiviewOptions { keypoints, feet, clouds, body } = &options.multiview;
        let is_for_several = keypoints.people.is_some()
            || feet.is_some()
            || clouds.is_some()
            || body.is_some()
            || !options.without.is_empty();
        let is_for_others = options.actor.is_some() || options.pipeline.layout.is_some() || options.independent_frames;
        match self.method {
            Method::Multiview | Method::Monocular | Method::Fringe if options.cluster.is_used() => Some(
                "`--shard`, `--merge` and `--slurm` are for suit and markers; here each frame starts from the one before, so give each take a job",
            ),
            Method::Markers if options.cluster.is_used() && options.cameras.sync.sync => {
                Some("the sensors' offsets show only in the whole take, so shards need `--offset` in place of `--sync`")
            }
            Method::Fringe => (is_for_markers
                || options.multiview != MultiviewOptions::default()
                || options.monocular != Default::default()
                || options.cameras != CameraOptions::default()
                || options.pipeline.layout.is_some()
                || options.pipeline.has_checkpoints()
                || options.independent_frames)
                .then_some("`capture fringe` takes no flag that is for another method, and no `--checkpoint`, `--rotate`, `--sync` or `--independent-frames`"),
            _ if options.fringe != Default::default() => Some("`--setup` and `--keep-scans` are for `capture fringe`"),
            Method::Monocular => (is_for_markers || is_for_several || is_for_others || options.cameras.sync != SyncOptions::default()).then_some(
                "`capture monocular` takes no flag that is for another method or for several cameras, no `--actor` and no `--independent-frames`",
            ),
            _ if options.monocular != Default::default() => {
                Some("`--camera`, `--fov`, `--scan`, `--background`, `--masks`, `--labels`, `--texture` and `--height` are for `capture monocular`")
            }
            Method::Multiview => (is_for_markers || options.actor.is_some() || options.pipeline.layout.is_some()).then_some(
                "`--marker-set`, `--scale`, `--keep-labels`, `--network-only`, `--actor` and `--layout` are not for `capture multiview`",
            ),
            _ if options.multiview != MultiviewOptions::default() => {
                Some("`--keypoints`, `--pose`, `--people`, `--feet`, `--clouds` and `--body` are for `capture multiview`")
            }
            Method::Suit => is_for_markers.then_some("`--marker-set`, `--scale`, `--keep-labels` and `--network-only` are for `capture markers`"),
            Method::Markers => options.pipeline.layout.is_some().then_some("`--layout` is for `capture suit`"),
        }
    }
}
