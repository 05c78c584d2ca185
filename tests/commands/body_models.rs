//! `embercap body`, and captures with its models.

use crate::common::{Desk, number};

const POSES: &str = "--frames 2 --rate 0.3 --motion range --points-only --size 300x300";

/// The vertices and the faces, from 0, of an OBJ file of triangles.
fn mesh(text: &str) -> (Vec<Vec<f64>>, Vec<Vec<usize>>) {
    let rows =
        |kind: &'static str| text.lines().filter_map(move |line| line.strip_prefix(kind)).map(|row| row.split(' '));
    (
        rows("v ").map(|row| row.map(|own| own.parse().unwrap()).collect()).collect(),
        rows("f ").map(|row| row.map(|own| own.parse::<usize>().unwrap() - 1).collect()).collect(),
    )
}

#[test]
fn a_model_that_is_learnt_from_clothed_people_fits_one_of_them_better() {
    let desk = Desk::new();
    for seed in 1..=3 {
        desk.run(&format!("synth multiview --out scene-{seed} --seed {seed} {POSES}"));
        desk.run(&format!("capture multiview scene-{seed} --out take-{seed} --independent-frames"));
    }
    let learnt = desk.run("body learn take-1 take-2 take-3 --out learnt.safetensors");
    assert!(learnt["shapes"] == 2 && desk.run("inspect learnt.safetensors")["kind"] == "body model");
    desk.write("plain.toml", "clothes = false\nindependent_frames = true");
    let [usual, own] = ["", "--body learnt.safetensors"].map(|flags| {
        desk.run(&format!("capture multiview scene-2 --out again --force --config plain.toml {flags}"));
        number(&desk.run("eval take again --truth scene-2/truth"), "/surface_error_mm/mean")
    });
    assert!(own < 0.85 * usual, "{own} {usual}");
    desk.fails("body learn take-1 --out one.safetensors", &["one person makes no model"]);
    desk.fails(
        "capture multiview scene-1 --out other --body take-1/actor.safetensors",
        &["actor.safetensors: is not a whole body model"],
    );
}

#[test]
fn a_finer_hand_in_centimetres_is_aligned_by_landmarks_and_its_fingers_move() {
    let desk = Desk::new();
    desk.run("body export rest.obj");
    let (mut vertices, faces) = mesh(&desk.text("rest.obj"));
    let (mut text, mut finer) = (String::new(), Vec::new());
    for face in faces
        .iter()
        .filter(|face| face.iter().all(|&own| vertices[own][0] > 0.38 && vertices[own][2] > 0.15))
        .collect::<Vec<_>>()
    {
        vertices.push((0..3).map(|axis| face.iter().map(|&own| vertices[own][axis] / 3.0).sum()).collect());
        finer.extend(
            (0..3).map(|side| format!("f {} {} {}\n", face[side] + 1, face[(side + 1) % 3] + 1, vertices.len())),
        );
    }
    text.extend(
        vertices
            .iter()
            .map(|own| format!("v {} {} {}\n", 100.0 * own[2], 100.0 * own[1], -100.0 * own[0]))
            .chain(finer),
    );
    desk.write("hand.obj", text);
    desk.fails(
        "body attach hand.obj --at left-hand --out whole.safetensors",
        &["hand.obj: does not lie on", "--landmarks"],
    );

    let tips = [
        ("LThumb4", [0.42, 0.107, 0.294]),
        ("LIndex4", [0.483, 0.063, 0.326]),
        ("LMiddle4", [0.51, 0.033, 0.306]),
        ("LPinky4", [0.52, 0.035, 0.238]),
    ];
    let landmarks = tips.map(|(name, tip)| {
        let distance = |vertex: &usize| (0..3).map(|axis| (vertices[*vertex][axis] - tip[axis]).powi(2)).sum::<f64>();
        format!("{name} = {}\n", (0..vertices.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap())
    });
    desk.write("tips.toml", landmarks.concat());
    assert!(
        number(
            &desk.run("body attach hand.obj --at left-hand --landmarks tips.toml --out whole.safetensors"),
            "/vertices"
        ) > 15_000.0
    );
    desk.run("synth multiview --out scene --frames 8 --points-only --no-clouds --size 300x300");
    desk.run("capture multiview scene --out take --body whole.safetensors");
    assert!(number(&desk.run("eval take take --truth scene/truth"), "/finger_joint_error_mm") < 10.0);
    assert_eq!(desk.run("inspect take/actor.safetensors")["closed"], true);
}
