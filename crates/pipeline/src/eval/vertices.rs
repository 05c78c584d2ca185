//! A monocular take's vertices against their own true places (Habermann et al. 2019, figures 15 to 17).

use std::path::Path;

use nalgebra::Vector3;
use serde_json::{Value, json};

use embercap_core::scene::{Material, Mesh, OrientedPoint, Point};
use embercap_core::statistics::Mean;
use embercap_core::{Error, Result, files};
use embercap_io::ply::read_ply;
use embercap_io::take::{SCAN, TEMPLATE, TakeBody, VERTICES};
use embercap_solve::nearest::OrientedKdTree;

use super::surface::with_meshes;

/// Mean millimetres: of all vertices, of loose clothes and of the head. Each frame is first shifted onto its truth, as
/// one view hardly tells the distance. `None` unless the take's template was made from the scan of the `truth`.
pub fn errors(body: &mut TakeBody, folder: &Path, truth: &Path) -> Result<Option<Value>> {
    let [template, scan] = [folder.join(TEMPLATE), truth.join(SCAN)];
    if !(template.exists() && scan.exists()) {
        return Ok(None);
    }
    let (template, scan, first) = (read_ply(&template)?.mesh.vertices, read_ply(&scan)?, body.model.point_labels.len());
    let unoriented = |&place: &Point| OrientedPoint { position: place, normal: Vector3::zeros() };
    let nearest = OrientedKdTree::new(scan.mesh.vertices.iter().map(unoriented).enumerate());
    let own = template
        .iter()
        .map(|place| Some(nearest.nearest(&unoriented(place))).filter(|own| own.1 < 1e-5).map(|own| own.0));
    let pairs = Vec::from_iter(
        (first..body.model.mesh.vertices.len()).zip(own).filter_map(|(own, scanned)| Some((own, scanned?))),
    );
    if pairs.len() < template.len() / 10 + 1 {
        return Ok(None);
    }
    let score = |path: &Path, mesh: Mesh| {
        let places = read_ply(path)?.mesh.vertices;
        if places.len() != scan.mesh.vertices.len() {
            return Err(Error::at(path, format!("has other vertices than {SCAN}")));
        }
        let misses =
            Vec::from_iter(pairs.iter().filter_map(|&(own, scanned)| Some(mesh.vertices.get(own)? - places[scanned])));
        let shift = misses.iter().sum::<Vector3<f64>>() / misses.len() as f64;
        Ok(misses.iter().map(|miss| 1000.0 * (miss - shift).norm()).collect())
    };
    let errors = with_meshes(body, &truth.join(VERTICES), |path| files::extension(path) == "ply", score)?;
    let mean = |wanted: Option<Material>| {
        let materials = pairs.iter().map(|own| scan.materials.get(own.1).copied()).cycle();
        let of_material = errors.iter().zip(materials).filter(|own| wanted.is_none() || own.1 == wanted);
        Mean::from_iter(of_material.map(|own| *own.0)).value()
    };
    Ok(Some(json!({ "all": mean(None), "loose": mean(Some(Material::Loose)), "head": mean(Some(Material::Head)) })))
}
