//! A lab's own suit: its pattern, its layout and its annotations.

use std::collections::BTreeSet;

use embercap::{Code, read_layout};

use crate::common::{Desk, list, number};

/// The pairs of codes that share a corner, each with its own index of it.
fn links(desk: &Desk, layout: &str) -> BTreeSet<[(Code, usize); 2]> {
    let layout = read_layout(&desk.path(layout)).unwrap();
    let mut at_corner = vec![BTreeSet::new(); layout.corner_count()];
    for square in layout.squares() {
        (0..4).for_each(|place| _ = at_corner[square.corners[place]].insert((square.code, place)));
    }
    at_corner.into_iter().filter_map(|own| Vec::from_iter(own).try_into().ok()).collect()
}

#[test]
fn a_pattern_is_true_to_scale_and_has_no_code_that_reads_as_another_upside_down() {
    let desk = Desk::new();
    let (suit, sheet) = (
        desk.run("pattern suit --out suit --height 160cm"),
        desk.run("pattern sheet 4x4 --square 1in --alphabet 69AMW --out sheet"),
    );
    assert!(number(&suit, "/codes") > 520.0 && (25.0..33.0).contains(&number(&suit, "/square_mm")), "{suit}");
    assert!(
        desk.text("suit/pattern.svg").contains("width=\"1400.00mm\"")
            && desk.text("sheet/pattern.svg").contains("viewBox=\"0 0 212.40 212.40\"")
    );
    for (name, result, doubles) in [("suit", suit, "137AELV"), ("sheet", sheet, "69MW")] {
        let (layout, svg) = (
            read_layout(&desk.path(&format!("{name}/layout.json"))).unwrap(),
            desk.text(&format!("{name}/pattern.svg")),
        );
        assert!(
            result["codes"] == layout.squares().len() && svg.matches("class=\"code ").count() == layout.squares().len()
        );
        assert!(layout.squares().iter().all(|own| svg.contains(&format!("code {}", own.code))
            && !own.code.symbols().iter().all(|own| doubles.contains(*own))));
    }
    desk.fails("pattern suit --out other --square 25mm", &["do not suffice"]);
    desk.fails("pattern suit --out suit", &["pattern.svg: exists"]);
}

#[test]
fn a_layout_is_learnt_from_one_turn_without_a_wrong_link() {
    let desk = Desk::new();
    desk.run("synth suit --out scene --motion turn --frames 16 --rate 2 --cameras 1 --size 1400x2160 --seed 31");
    desk.run("layout scene --out learnt.json");
    let annotation =
        |frame| serde_json::from_slice(&desk.read(&format!("scene/truth/annotations/cam_01/{frame:06}.json"))).unwrap();
    let visible = BTreeSet::from_iter(
        (0..16)
            .flat_map(|frame| list(&annotation(frame), "codes").to_vec())
            .map(|own| own.as_str().unwrap().parse::<Code>().unwrap()),
    );
    let learnt = read_layout(&desk.path("learnt.json")).unwrap();
    let found = visible.iter().filter(|code| learnt.square(**code).is_some()).count();
    assert!(100 * found >= 95 * visible.len(), "{found} of {}", visible.len());
    let (own, truth) = (links(&desk, "learnt.json"), links(&desk, "scene/layout.json"));
    assert!(own.is_subset(&truth) && own.len() > 800, "{} links, and wrongly {:?}", own.len(), own.difference(&truth));
}

#[test]
fn drafts_and_a_takes_own_labels_agree_with_the_truth_and_faults_stop_training() {
    let desk = Desk::new();
    desk.run("synth suit --out scene --frames 1 --cameras 6 --size 1100x2160 --motion walk");
    desk.run_unrefined("capture suit scene --out take");
    let own = desk.run("annotate take --out own");
    let checked = desk.run("check own --layout scene/layout.json");
    assert!(own["images"] == 6 && own["squares"] == checked["squares"] && number(&own, "/squares") > 150.0, "{own}");
    assert!(number(&desk.run("eval recog --data own"), "/accuracy") > 0.95);

    let view = desk.run("predict suit scene/cam_01/000000.jpg --layout scene/layout.json --labelme drafts");
    let checked = desk.run("check drafts");
    assert!(
        checked["squares"] == list(&view, "quads").len()
            && number(&checked, "/corners") >= list(&view, "corners").len() as f64
    );
    assert!(number(&desk.run("eval cornerdet --data drafts"), "/error_px/mean") < 0.01);
    desk.fails("predict suit scene/cam_01/000000.jpg --labelme drafts", &["000000.json: exists"]);

    let mut draft: serde_json::Value = serde_json::from_slice(&desk.read("drafts/000000.json")).unwrap();
    draft["shapes"][2]["label"] = "A".into();
    draft["shapes"][5]["points"].as_array_mut().unwrap().reverse();
    desk.write("drafts/000000.json", draft.to_string());
    desk.fails(
        "train recog --init shipped --data drafts --out run",
        &["000000.json: shape 2", "000000.json: shape 5: it is not convex and clockwise"],
    );
    desk.fails("check drafts", &["2 annotation(s) are faulty"]);
    assert!(!desk.path("run").exists());
}
