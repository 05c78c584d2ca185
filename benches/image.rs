//! The time from a decoded 4000×2160 image to labelled corners, on `cpu`.

#[path = "../tests/common/mod.rs"]
mod common;
mod pace;

use embercap::{SuitNetworks, SuitReader, SuitSettings, read_image, read_layout};

fn main() {
    let desk = common::Desk::new();
    desk.run("synth suit --out scene --frames 1 --cameras 4");
    let images = [1, 2, 3, 4].map(|camera| read_image(&desk.path(&format!("scene/cam_0{camera}/000000.jpg"))).unwrap());
    let layout = read_layout(&desk.path("scene/layout.json")).unwrap();
    let reader = SuitReader::new(&SuitNetworks::default(), SuitSettings::default()).unwrap();
    let mut images = images.iter().cycle();
    pace::report("label a 4000x2160 image", || reader.read(images.next().unwrap(), Some(&layout)));
}
