use base64::prelude::*;
use serde_json::{Value, json};

use crate::images::BitDepth;
use embercap_core::scene::{Alphabet, CodedSquare, LayoutSquare, Pixel, SuitLayout};

use super::*;

/// The corners of a square in the coordinates of drawing tools.
const SQUARE: [[f64; 2]; 4] = [[0.5, 0.5], [9.5, 0.5], [9.5, 9.5], [0.5, 9.5]];

/// Searches a folder that has an image, a crop, and some files given by their names and texts.
fn find_in_files(
    named_texts: &[(&str, String)],
    constraints: AnnotationConstraints,
) -> AnnotationSet {
    let folder = tempfile::tempdir().unwrap();
    for (name, side) in [("images/A b.PNG", 40), ("crop.png", 104)] {
        images::write_gray_png(
            &folder.path().join(name),
            &GrayImage::filled(side, side, 0.5),
            BitDepth::Eight,
        )
        .unwrap();
    }
    for (name, text) in named_texts {
        files::write(&folder.path().join(name), text).unwrap();
    }
    AnnotationSet::find(&[folder.path().to_owned()], constraints).unwrap()
}

fn labelme_shape(kind: &str, label: &str, points: &[[f64; 2]]) -> Value {
    json!({ "shape_type": kind, "label": label, "points": points })
}

fn labelme_file(shapes: &[Value]) -> Value {
    json!({ "shapes": shapes, "imagePath": "..\\images\\a b.png", "imageWidth": 40, "imageHeight": 40 })
}

#[test]
fn every_format_gives_the_same_annotation() {
    let corners = SQUARE.map(|[x, y]| Pixel::new(x - 0.5, y - 0.5));
    let squares = vec![CodedSquare {
        corners,
        code: "A7".parse().unwrap(),
    }];
    let expected = Annotation {
        corners: corners.into(),
        unclear_corners: vec![Pixel::new(20.0, 20.0)],
        squares,
    };

    let chen = json!({
        "verts": corners.map(<[f64; 2]>::from),
        "unclear_verts": [[20, 20]],
        "indices": [[0, 1, 2, 3], [1, 2, 3, 0]],
        "codes": ["a7", "x"],
        "flags": ["good", "bad"],
    });

    // The polygon's first corner is a little off its point.
    let labelme = labelme_file(&[
        labelme_shape("point", "c", &SQUARE[..1]),
        labelme_shape(
            "polygon",
            "a7",
            &[[1.0, 1.0], SQUARE[1], SQUARE[2], SQUARE[3]],
        ),
        labelme_shape("point", "Unclear", &[[20.5, 20.5]]),
    ]);

    let png = images::encode_png(&image::RgbImage::new(40, 40)).unwrap();
    let mut labelme_with_image = labelme.clone();
    labelme_with_image["imagePath"] = "gone.png".into();
    labelme_with_image["imageData"] = BASE64_STANDARD.encode(png).into();

    let cvat = r#"<annotations>
        <image name="A b.PNG" width="40" height="40">
            <points label="c" occluded="1" points="20.5,20.5"/>
            <polygon label="square" points="0.5,0.5;9.5,0.5;9.5,9.5;0.5,9.5">
                <attribute name="Code">A7</attribute>
            </polygon>
        </image>
        <image name="unseen.png"/>
    </annotations>"#;

    let coco = json!({
        "images": [{ "id": 4, "file_name": "A b.PNG" }],
        "categories": [{ "id": 1, "name": "A7" }, { "id": 2, "name": "corner" }],
        "annotations": [
            { "image_id": 4, "category_id": 1, "segmentation": [SQUARE.as_flattened()] },
            { "image_id": 4, "category_id": 2, "segmentation": [], "keypoints": [20.5, 20.5, 1, 0, 0, 0] },
        ],
    });

    for (name, text) in [
        ("images/a b.JSON", chen.to_string()),
        ("labels/x.json", labelme.to_string()),
        ("y.json", labelme_with_image.to_string()),
        ("annotations/all.json", coco.to_string()),
        ("annotations.xml", cvat.to_owned()),
    ] {
        let images = find_in_files(&[(name, text)], AnnotationConstraints::default())
            .into_valid_images()
            .unwrap();
        assert_eq!(images.len(), 1, "{name}");
        assert_eq!(images[0].annotation, expected, "{name}");
    }
}

#[test]
fn every_error_is_listed_with_its_file_and_index() {
    let anticlockwise = [SQUARE[3], SQUARE[2], SQUARE[1], SQUARE[0]];
    let neighbour = SQUARE.map(|[x, y]| [x + 9.0, y + 9.0]);
    let labelme = labelme_file(&[
        labelme_shape("polygon", "A7", &SQUARE),
        labelme_shape("polygon", "A7", &anticlockwise),
        labelme_shape("polygon", "A7", &SQUARE[..3]),
        labelme_shape("polygon", "square", &SQUARE),
        labelme_shape("polygon", "Z9", &SQUARE),
        labelme_shape("rectangle", "A7", &SQUARE[..2]),
        labelme_shape("point", "c", &[[90.0, 3.0]]),
        labelme_shape("polygon", "11", &neighbour),
        labelme_shape("polygon", "?", &neighbour),
    ]);
    let chen = r#"{"verts": [], "indices": [[0,1,2,7]], "codes": ["A7"]}"#;

    let squares =
        [("A7", [0, 1, 2, 3]), ("11", [4, 5, 6, 7])].map(|(code, corners)| LayoutSquare {
            code: code.parse().unwrap(),
            corners,
        });
    let layout = SuitLayout::new(8, squares.into()).unwrap();
    let alphabet = Alphabet::default();
    let constraints = AnnotationConstraints {
        alphabet: Some(&alphabet),
        layout: Some(&layout),
    };

    let found = find_in_files(
        &[
            ("a.json", labelme.to_string()),
            ("images/A b.json", chen.into()),
        ],
        constraints,
    );
    let error = found.into_valid_images().err().unwrap().to_string();
    for expected in [
        "9 annotation(s)",
        "A b.json: annotates A b.PNG otherwise than",
        "A b.json: quad 0: it names vertex 0",
        "a.json: shape 1: it is not convex and clockwise",
        "shape 2: it has 3 corners",
        "shape 3: \"square\" is not a code",
        "shape 4: the code Z9 is not of the alphabet",
        "shape 5: it is a rectangle",
        "shape 6: (90, 2) lies outside",
        "shape 7: 11 touches A7 of shape 0",
    ] {
        assert!(error.contains(expected), "{expected} in {error}");
    }
}

#[test]
fn labels_are_read_as_a_spreadsheet_saves_them() {
    let text = "\u{feff}My crops;\r\nCode;File;Image\r\n\"A7\";crop.png;one\r\n;\r\n";
    let crops = find_in_files(
        &[("labels.csv", text.into())],
        AnnotationConstraints::default(),
    )
    .into_valid_images()
    .unwrap();

    assert_eq!(crops.len(), 1);
    assert_eq!(files::name(&crops[0].original_image), "one");
    assert_eq!(crops[0].annotation.squares[0].code.symbols(), ['A', '7']);
}
