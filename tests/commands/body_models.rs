//! `embercap body`, and captures with its models.

use embercap::Point;

use crate::common::obj::ObjMesh;
use crate::common::{TestDir, number};

#[test]
fn a_model_that_is_learnt_from_clothed_people_fits_one_of_them_better() {
    const TWO_POSES: &str = "--frames 2 --rate 0.3 --motion range --points-only --size 300x300";
    let dir = TestDir::new();
    for seed in 1..=3 {
        dir.run(&format!(
            "synth multiview --out scene-{seed} --seed {seed} {TWO_POSES}"
        ));
        dir.run(&format!(
            "capture multiview scene-{seed} --out take-{seed} --independent-frames"
        ));
    }
    assert_eq!(
        dir.run("body learn take-1 take-2 take-3 --out learnt.safetensors")["shapes"],
        2
    );
    assert_eq!(dir.run("inspect learnt.safetensors")["kind"], "body model");

    dir.write("plain.toml", "clothes = false\nindependent_frames = true");
    let surface_error = |flags: &str| {
        dir.run(&format!(
            "capture multiview scene-2 --out again --force --config plain.toml {flags}"
        ));
        number(
            &dir.run("eval take again --truth scene-2/truth"),
            "/surface_error_mm/mean",
        )
    };
    let built_in_error = surface_error("");
    let learnt_error = surface_error("--body learnt.safetensors");
    assert!(
        learnt_error < 0.85 * built_in_error,
        "{learnt_error} {built_in_error}"
    );

    dir.assert_fails(
        "body learn take-1 --out one.safetensors",
        &["one person makes no model"],
    );
    dir.assert_fails(
        "capture multiview scene-1 --out other --body take-1/actor.safetensors",
        &["actor.safetensors: is not a whole body model"],
    );
}

/// Keeps only the triangles of a `body`'s left hand, and splits each into three.
fn subdivide_left_hand(body: ObjMesh) -> ObjMesh {
    let mut hand = ObjMesh {
        vertices: body.vertices.clone(),
        colours: Vec::new(),
        faces: Vec::new(),
    };
    for face in &body.faces {
        let corners = [0, 1, 2].map(|corner| body.vertices[face[corner]]);
        if !corners
            .iter()
            .all(|corner| corner.x > 0.38 && corner.z > 0.15)
        {
            continue;
        }
        let centre = hand.vertices.len();
        hand.vertices
            .push(corners[0] / 3.0 + corners[1].coords / 3.0 + corners[2].coords / 3.0);
        hand.faces
            .extend((0..3).map(|side| vec![face[side], face[(side + 1) % 3], centre]));
    }
    hand
}

/// Returns an OBJ file of a `mesh` in centimetres, rotated by a right angle.
fn rotated_obj_in_centimetres(mesh: &ObjMesh) -> String {
    let mut text = String::new();
    for vertex in &mesh.vertices {
        text += &format!(
            "v {} {} {}\n",
            100.0 * vertex.z,
            100.0 * vertex.y,
            -100.0 * vertex.x
        );
    }
    for face in &mesh.faces {
        text += &format!("f {} {} {}\n", face[0] + 1, face[1] + 1, face[2] + 1);
    }
    text
}

/// Returns a file of landmarks that names the vertex at each of four fingertips.
fn fingertip_landmarks(vertices: &[Point]) -> String {
    let fingertips = [
        ("LThumb4", Point::new(0.42, 0.107, 0.294)),
        ("LIndex4", Point::new(0.483, 0.063, 0.326)),
        ("LMiddle4", Point::new(0.51, 0.033, 0.306)),
        ("LPinky4", Point::new(0.52, 0.035, 0.238)),
    ];
    let lines = fingertips.map(|(name, tip)| {
        let distance = |vertex: usize| (vertices[vertex] - tip).norm_squared();
        let nearest = (0..vertices.len())
            .min_by(|&i, &j| distance(i).total_cmp(&distance(j)))
            .unwrap();
        format!("{name} = {nearest}\n")
    });
    lines.concat()
}

#[test]
fn a_finer_hand_in_centimetres_is_aligned_by_landmarks_and_its_fingers_move() {
    let dir = TestDir::new();
    dir.run("body export rest.obj");
    let hand = subdivide_left_hand(ObjMesh::parse(&dir.read_text("rest.obj")));
    dir.write("hand.obj", rotated_obj_in_centimetres(&hand));

    let attach = "body attach hand.obj --at left-hand --out whole.safetensors";
    dir.assert_fails(attach, &["hand.obj: does not lie on", "--landmarks"]);
    dir.write("tips.toml", fingertip_landmarks(&hand.vertices));
    let attached = dir.run(&format!("{attach} --landmarks tips.toml"));
    assert!(number(&attached, "/vertices") > 15_000.0);

    dir.run("synth multiview --out scene --frames 8 --points-only --no-clouds --size 300x300");
    dir.run("capture multiview scene --out take --body whole.safetensors");
    assert!(
        number(
            &dir.run("eval take take --truth scene/truth"),
            "/finger_joint_error_mm"
        ) < 10.0
    );
    assert_eq!(dir.run("inspect take/actor.safetensors")["closed"], true);
}
