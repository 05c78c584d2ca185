//! Holds the flags that each subcommand of `capture`, `synth` and `predict` takes, since users'
//! scripts depend on them.

use std::collections::BTreeSet;

use super::commands;

/// Fails unless the command takes just the long flags in some `groups`, beside the global ones.
fn assert_flags(name: &str, groups: &[&str]) {
    let entry = commands()
        .into_iter()
        .find(|entry| entry.name == name)
        .expect(name);
    let mut flags = BTreeSet::new();
    for argument in entry.definition.get_arguments() {
        flags.extend(argument.get_long());
        flags.extend(argument.get_all_aliases().unwrap_or_default());
    }

    let expected: BTreeSet<&str> = groups.iter().flat_map(|group| group.split(' ')).collect();
    assert_eq!(flags, expected, "{name}");
}

#[test]
fn each_method_of_capture_takes_its_flags_and_no_others() {
    let common = "out resume rig config export rate frames up";
    let cameras = "sync sync-reach offset rotate without";
    let cluster = "shard merge slurm sbatch";
    let markers = "marker-set scale keep-labels network-only";
    let keypoints = "keypoints pose";
    let one_video = "camera fov scan template background masks labels texture height";

    assert_flags(
        "capture suit",
        &[
            common,
            cameras,
            cluster,
            "checkpoint actor independent-frames layout",
        ],
    );
    assert_flags(
        "capture markers",
        &[
            common,
            cameras,
            cluster,
            markers,
            "checkpoint actor independent-frames",
        ],
    );
    assert_flags(
        "capture multiview",
        &[
            common,
            cameras,
            keypoints,
            "checkpoint independent-frames people feet clouds body",
        ],
    );
    assert_flags(
        "capture monocular",
        &[common, keypoints, one_video, "checkpoint rotate"],
    );
    assert_flags(
        "capture fringe",
        &[common, "setup keep-scans actor without"],
    );
}

#[test]
fn each_scene_of_synth_takes_its_flags_and_no_others() {
    let common = "out seed frames rate size";

    assert_flags("synth suit", &[common, "cameras motion points-only font"]);
    assert_flags(
        "synth markers",
        &[common, "cameras motion points-only marker-set"],
    );
    assert_flags(
        "synth multiview",
        &[
            common,
            "cameras motion points-only people keypoints clothes no-clouds",
        ],
    );
    assert_flags(
        "synth monocular",
        &[common, "cameras motion keypoints clothes hide-from"],
    );
    assert_flags(
        "synth fringe",
        &[common, "stations motion clothes waist-up board"],
    );
    assert_flags("synth board", &[common, "cameras board"]);
}

#[test]
fn each_subject_of_predict_takes_its_flags_and_no_others() {
    assert_flags("predict cornerdet", &["checkpoint labelme"]);
    assert_flags("predict rejector", &["checkpoint"]);
    assert_flags("predict recog", &["checkpoint"]);
    assert_flags(
        "predict suit",
        &["checkpoint layout config overlay labelme"],
    );
    assert_flags("predict marker-pose", &["checkpoint marker-set scale up"]);
    assert_flags("predict marker-label", &["checkpoint marker-set scale up"]);
    assert_flags("predict foot", &["checkpoint ankle knee left"]);
    assert_flags("predict lift", &["checkpoint keypoints rate"]);
}
