//! The examples at the end of each command's `--help`.

use clap::Command;

/// Each is shown by every command that it begins with.
const EXAMPLES: &str = "\
demo
demo multiview --out my-demo
calibrate board-videos --board charuco:5x7:80mm --out rig.toml
calibrate photos --board 9x6:25mm --lens fisheye --floor 0
calibrate poses --board 7x6:140mm --setup patterns/fringe.toml
pattern suit --height 168cm --out my-suit
pattern sheet 30x36 --square 28mm --out my-cloth
pattern board charuco:5x7:80mm --out board.svg
pattern fringe --projector 1920x1080 --period 24 --out patterns
decode phase1.jpg phase2.jpg phase3.jpg --out decoded
decode photos --sequence 200/3,100,gray:100,white,black --projector 1920x1080 --out decoded
layout turn.mp4 --out layout.json
capture suit my-capture --out my-take --export trc,obj
capture suit my-capture --out my-take --slurm 32 --sbatch --partition=short
capture markers trial.c3d --out my-take
capture multiview my-trial --rig Calib.qca.txt --sync --out my-take
capture monocular dance.mp4 --pose dance_json --scan actor.glb --background empty.mp4 --out my-take
capture fringe my-capture --keep-scans --out my-take
predict suit photo.png --overlay found.png
predict suit photos/a.jpg photos/b.jpg --layout layout.json --labelme photos
check photos --layout layout.json
annotate my-take --out labelled
train recog --init shipped --data photos --out my-run
train marker-label --data motions --marker-set cmu41 --out my-run --max-minutes 60 --resume
train foot --devices wgpu:0,wgpu:1 --out my-run
eval cornerdet --data photos
eval rejector --samples 500
eval recog --data photos --checkpoint my-run/best.safetensors --out scores
eval suit --data photos --layout layout.json
eval marker-pose --data trials --out scores
eval marker-label --data trials
eval foot --data feet.json --data images
eval lift --data motions
eval take my-take --truth scene/truth
eval cornerdet --data photos --baseline harris
experiment experiments/recog-data.toml --budget smoke
experiment my-ablation.toml --list
experiment my-ablation.toml --shard 2/8
experiment my-ablation.toml --run 3 --out my-ablation
synth suit --out scene --frames 2 --seed 7
synth monocular --out scene --hide-from 40
synth fringe --out scene --frames 20 --waist-up
synth board --board charuco:5x7:120mm --out board-scene
marker-set trial.c3d --out lab.toml
align sensors --reference vicon.c3d --out aligned.toml
bootstrap my-trial --out tuned-feet
body learn take-1 take-2 take-3 --out model.safetensors
body attach hand.obj --at left-hand --out model.safetensors
body export model.obj
convert my-take markers.trc
convert Calib.qca.txt rig.toml
inspect trial.c3d
completions bash";

/// For a `command` that is reached by some `words`, and for those below it.
pub fn added(command: Command, words: &str) -> Command {
    let is_shown = |line: &&str| {
        format!("{line} ").starts_with(words) && (!words.is_empty() || *line == "demo" || line.starts_with("capture"))
    };
    let lines = String::from_iter(EXAMPLES.lines().filter(is_shown).map(|line| format!("\n  embercap {line}")));
    command.after_help(format!("Examples:{lines}")).mut_subcommands(|own| {
        let words = format!("{words}{} ", own.get_name());
        added(own, &words)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_an_example_and_every_example_parses() {
        let mut pending = vec![super::super::command_line()];
        for line in EXAMPLES.lines() {
            pending[0].clone().try_get_matches_from(["embercap"].into_iter().chain(line.split(' '))).unwrap();
        }
        while let Some(command) = pending.pop() {
            assert!(command.get_after_help().unwrap().to_string().contains("embercap"), "{}", command.get_name());
            pending.extend(command.get_subcommands().cloned());
        }
    }
}
