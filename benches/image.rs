//! The time from a decoded 4000×2160 image to labelled corners, on `cpu`.

#[path = "../tests/common/mod.rs"]
mod common;

use criterion::{Criterion, criterion_group, criterion_main};
use embercap::{SuitNetworks, SuitReader, SuitSettings, read_image, read_layout};

fn label_an_image(criterion: &mut Criterion) {
    let desk = common::Desk::new();
    desk.run("synth suit --out scene --frames 1 --cameras 4");
    let images = [1, 2, 3, 4].map(|camera| read_image(&desk.path(&format!("scene/cam_0{camera}/000000.jpg"))).unwrap());
    let layout = read_layout(&desk.path("scene/layout.json")).unwrap();
    let reader = SuitReader::new(&SuitNetworks::default(), SuitSettings::default()).unwrap();
    let mut images = images.iter().cycle();
    criterion.bench_function("label a 4000x2160 image", |bencher| {
        bencher.iter(|| reader.read(images.next().unwrap(), Some(&layout)))
    });
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).measurement_time(std::time::Duration::from_secs(15));
    targets = label_an_image
}
criterion_main!(benches);
