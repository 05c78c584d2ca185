use base64::prelude::*;
use serde_json::json;

use super::*;
use crate::scene::{Alphabet, CodedSquare, LayoutSquare, Pixel, SuitLayout};

/// What a folder with some `texts` and a few images holds.
fn found(texts: &[(&str, String)], expected: Expected) -> Annotations {
    let folder = tempfile::tempdir().unwrap();
    for (name, side) in [("images/A b.PNG", 40), ("crop.png", 104)] {
        picture::write_gray_png(&folder.path().join(name), &GrayImage::filled(side, side, 0.5), false).unwrap();
    }
    texts.iter().for_each(|(name, text)| files::write(&folder.path().join(name), text).unwrap());
    Annotations::find(&[folder.path().to_owned()], expected).unwrap()
}

fn labelme(shapes: &[(&str, &str, &[[f64; 2]])]) -> serde_json::Value {
    let shapes =
        Vec::from_iter(shapes.iter().map(|own| json!({ "shape_type": own.0, "label": own.1, "points": own.2 })));
    json!({ "shapes": shapes, "imagePath": "..\\images\\a b.png", "imageWidth": 40, "imageHeight": 40 })
}

const SQUARE: [[f64; 2]; 4] = [[0.5, 0.5], [9.5, 0.5], [9.5, 9.5], [0.5, 9.5]];

#[test]
fn every_format_gives_the_same_annotation() {
    let corners = SQUARE.map(|own| Pixel::new(own[0] - 0.5, own[1] - 0.5));
    let squares = vec![CodedSquare { corners, code: "A7".parse().unwrap() }];
    let truth = Annotation { corners: corners.into(), unclear_corners: vec![Pixel::new(20.0, 20.0)], squares };
    let authors = json!({
        "verts": corners.map(<[f64; 2]>::from), "unclear_verts": [[20, 20]],
        "indices": [[0, 1, 2, 3], [1, 2, 3, 0]], "codes": ["a7", "x"], "flags": ["good", "bad"],
    });
    // The polygon's first corner is a little off its point.
    let clicked = [[1.0, 1.0], SQUARE[1], SQUARE[2], SQUARE[3]];
    let drawn =
        labelme(&[("point", "c", &SQUARE[..1]), ("polygon", "a7", &clicked), ("point", "Unclear", &[[20.5, 20.5]])]);
    let mut embedded = drawn.clone();
    let png = picture::encode_png(&image::RgbImage::new(40, 40)).unwrap();
    (embedded["imagePath"], embedded["imageData"]) = ("gone.png".into(), BASE64_STANDARD.encode(png).into());
    let cvat = r#"<annotations><image name="A b.PNG" width="40" height="40"><points label="c" occluded="1" points="20.5,20.5"/>
        <polygon label="square" points="0.5,0.5;9.5,0.5;9.5,9.5;0.5,9.5"><attribute name="Code">A7</attribute></polygon>
        </image><image name="unseen.png"/></annotations>"#;
    let coco = json!({
        "images": [{ "id": 4, "file_name": "A b.PNG" }], "categories": [{ "id": 1, "name": "A7" }, { "id": 2, "name": "corner" }],
        "annotations": [
            { "image_id": 4, "category_id": 1, "segmentation": [SQUARE.as_flattened()] },
            { "image_id": 4, "category_id": 2, "segmentation": [], "keypoints": [20.5, 20.5, 1, 0, 0, 0] },
        ],
    });
    let files =
        [("images/a b.JSON", authors), ("labels/x.json", drawn), ("y.json", embedded), ("annotations/all.json", coco)];
    for file in files.map(|(name, json)| (name, json.to_string())).into_iter().chain([("annotations.xml", cvat.into())])
    {
        let images = found(std::slice::from_ref(&file), Expected::default()).sound().unwrap();
        assert_eq!((images.len(), &images[0].annotation), (1, &truth), "{}", file.0);
    }
}

#[test]
fn every_fault_is_listed_with_its_file_and_index() {
    let (backwards, beside) =
        ([SQUARE[3], SQUARE[2], SQUARE[1], SQUARE[0]], SQUARE.map(|own| own.map(|own| own + 9.0)));
    let drawn = labelme(&[
        ("polygon", "A7", &SQUARE),
        ("polygon", "A7", &backwards),
        ("polygon", "A7", &SQUARE[..3]),
        ("polygon", "square", &SQUARE),
        ("polygon", "Z9", &SQUARE),
        ("rectangle", "A7", &SQUARE[..2]),
        ("point", "c", &[[90.0, 3.0]]),
        ("polygon", "11", &beside),
        ("polygon", "?", &beside),
    ]);
    let squares = [("A7", [0, 1, 2, 3]), ("11", [4, 5, 6, 7])]
        .map(|(code, corners)| LayoutSquare { code: code.parse().unwrap(), corners });
    let (alphabet, layout) = (Alphabet::default(), SuitLayout::new(8, squares.into()).unwrap());
    let texts = [
        ("a.json", drawn.to_string()),
        ("images/A b.json", r#"{"verts": [], "indices": [[0,1,2,7]], "codes": ["A7"]}"#.into()),
    ];
    let error =
        found(&texts, Expected { alphabet: Some(&alphabet), layout: Some(&layout) }).sound().err().unwrap().to_string();
    let faults = [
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
    ];
    faults.iter().for_each(|fault| assert!(error.contains(fault), "{fault} in {error}"));
}

#[test]
fn labels_read_as_a_spreadsheet_saves_them() {
    let text = "\u{feff}My crops;\r\nCode;File;Image\r\n\"A7\";crop.png;one\r\n;\r\n";
    let crops = found(&[("labels.csv", text.into())], Expected::default()).sound().unwrap();
    assert_eq!(
        (crops.len(), files::name(&crops[0].whole), crops[0].annotation.squares[0].code.symbols()),
        (1, "one".into(), ['A', '7'])
    );
}
