//! A suit that a laboratory makes itself: its pattern, its layout and its annotations.

use std::collections::BTreeSet;

use embercap::{Code, read_layout};
use serde_json::Value;

use crate::common::{TestDir, list, number};

/// One of the four corners of a coded square.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct SquareCorner {
    code: Code,
    index: usize,
}

/// Returns the links of a layout: the pairs of squares that meet at a corner.
fn read_links(dir: &TestDir, name: &str) -> BTreeSet<BTreeSet<SquareCorner>> {
    let layout = read_layout(&dir.path(name)).unwrap();
    let mut squares_by_id = vec![BTreeSet::new(); layout.corner_count()];
    for square in layout.squares() {
        for (index, id) in square.corners.into_iter().enumerate() {
            squares_by_id[id].insert(SquareCorner {
                code: square.code,
                index,
            });
        }
    }
    squares_by_id
        .into_iter()
        .filter(|squares| squares.len() == 2)
        .collect()
}

/// Checks that a pattern's drawing has each code of its layout, and that no code is all of
/// `invertible_symbols`.
fn check_codes(dir: &TestDir, folder: &str, result: &Value, invertible_symbols: &str) {
    let layout = read_layout(&dir.path(&format!("{folder}/layout.json"))).unwrap();
    let svg = dir.read_text(&format!("{folder}/pattern.svg"));
    assert_eq!(result["codes"], layout.squares().len());
    assert_eq!(svg.matches("class=\"code ").count(), layout.squares().len());

    for square in layout.squares() {
        assert!(svg.contains(&format!("code {}", square.code)));
        assert!(
            !square
                .code
                .symbols()
                .iter()
                .all(|&symbol| invertible_symbols.contains(symbol))
        );
    }
}

#[test]
fn a_pattern_is_true_to_scale_and_has_no_code_that_reads_as_another_upside_down() {
    let dir = TestDir::new();
    let suit = dir.run("pattern suit --out suit --height 160cm");
    assert!(number(&suit, "/codes") > 520.0, "{suit}");
    assert!(
        (25.0..33.0).contains(&number(&suit, "/square_mm")),
        "{suit}"
    );
    assert!(
        dir.read_text("suit/pattern.svg")
            .contains("width=\"1400.00mm\"")
    );
    check_codes(&dir, "suit", &suit, "137AELV");

    let sheet = dir.run("pattern sheet 4x4 --square 1in --alphabet 69AMW --out sheet");
    assert!(
        dir.read_text("sheet/pattern.svg")
            .contains("viewBox=\"0 0 212.40 212.40\"")
    );
    check_codes(&dir, "sheet", &sheet, "69MW");

    dir.assert_fails(
        "pattern suit --out other --square 25mm",
        &["do not suffice"],
    );
    dir.assert_fails("pattern suit --out suit", &["pattern.svg: exists"]);
}

#[test]
fn a_layout_is_learnt_from_one_turn_without_a_wrong_link() {
    let dir = TestDir::new();
    dir.run("synth suit --out scene --motion turn --frames 16 --rate 2 --cameras 1 --size 1400x2160 --seed 31");
    dir.run("layout scene --out learnt.json");

    let mut visible_codes = BTreeSet::new();
    for frame in 0..16 {
        let annotation = dir.read_json(&format!("scene/truth/annotations/cam_01/{frame:06}.json"));
        for code in list(&annotation, "codes") {
            visible_codes.insert(code.as_str().unwrap().parse::<Code>().unwrap());
        }
    }
    let learnt = read_layout(&dir.path("learnt.json")).unwrap();
    let found_count = visible_codes
        .iter()
        .filter(|&&code| learnt.square(code).is_some())
        .count();
    assert!(
        100 * found_count >= 95 * visible_codes.len(),
        "{found_count} of {}",
        visible_codes.len()
    );

    let links = read_links(&dir, "learnt.json");
    let true_links = read_links(&dir, "scene/layout.json");
    assert!(links.len() > 800, "{} links", links.len());
    assert!(
        links.is_subset(&true_links),
        "wrong links: {:?}",
        links.difference(&true_links)
    );
}

#[test]
fn drafts_and_the_labels_of_a_take_agree_with_the_truth_and_faults_stop_training() {
    let dir = TestDir::new();
    dir.run("synth suit --out scene --frames 1 --cameras 6 --size 1100x2160 --motion walk");
    dir.run_unrefined("capture suit scene --out take");

    let annotated = dir.run("annotate take --out labels");
    assert_eq!(annotated["images"], 6);
    assert!(number(&annotated, "/squares") > 150.0, "{annotated}");
    assert_eq!(
        annotated["squares"],
        dir.run("check labels --layout scene/layout.json")["squares"]
    );
    assert!(number(&dir.run("eval recog --data labels"), "/accuracy") > 0.95);

    let view =
        dir.run("predict suit scene/cam_01/000000.jpg --layout scene/layout.json --labelme drafts");
    let checked = dir.run("check drafts");
    assert_eq!(checked["squares"], list(&view, "quads").len());
    assert!(number(&checked, "/corners") >= list(&view, "corners").len() as f64);
    assert!(number(&dir.run("eval cornerdet --data drafts"), "/error_px/mean") < 0.01);
    dir.assert_fails(
        "predict suit scene/cam_01/000000.jpg --labelme drafts",
        &["000000.json: exists"],
    );

    let mut draft = dir.read_json("drafts/000000.json");
    draft["shapes"][2]["label"] = "A".into();
    draft["shapes"][5]["points"]
        .as_array_mut()
        .unwrap()
        .reverse();
    dir.write("drafts/000000.json", draft.to_string());
    dir.assert_fails(
        "train recog --init shipped --data drafts --out run",
        &[
            "000000.json: shape 2",
            "000000.json: shape 5: it is not convex and clockwise",
        ],
    );
    dir.assert_fails("check drafts", &["2 annotation(s) are faulty"]);
    assert!(!dir.exists("run"));
}
