//! A scanned surface with its colours, from OBJ, PLY or GLB. It keeps the file's own axes and unit.

mod glb;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::obj::{Obj, read_library, read_obj};
use super::picture::read_colour_image;
use super::ply::{Ply, read_ply};
use crate::base::{Error, InFile, Result, files, limits};
use crate::scene::{Colour, Material, Mesh};
use crate::vision::ColourImage;

pub const EXTENSIONS: [&str; 3] = ["obj", "ply", "glb"];

/// A triangle's texture, and its corners there.
type Patch = (usize, [[f32; 2]; 3]);

#[derive(Default)]
pub struct Scan {
    pub mesh: Mesh,
    /// For each vertex, or empty.
    pub materials: Vec<Material>,
    /// The same.
    colours: Vec<Colour>,
    /// For each triangle, or empty.
    patches: Vec<Option<Patch>>,
    /// A plain colour is a texture of one pixel.
    pub textures: Vec<ColourImage>,
    pub warnings: Vec<String>,
}

pub fn read_scan(path: &Path) -> Result<Scan> {
    let scan = match files::extension(path).as_str() {
        "obj" => Scan::of_obj(read_obj(path)?, path)?,
        "ply" => Scan::of_ply(read_ply(path)?, path)?,
        "glb" => glb::parse(&files::read(path)?).in_file(path)?,
        _ => return Err(Error::at(path, "is no scan: it is not an OBJ, PLY or GLB file")),
    };
    limits::TRIANGLES.check(scan.mesh.triangles.len()).in_file(path)?;
    if scan.mesh.triangles.is_empty() {
        return Err(
            Error::at(path, "has no faces").with_help("mesh the cloud first, as with MeshLab's Poisson reconstruction")
        );
    } else if !scan.mesh.triangles.as_flattened().iter().all(|&vertex| scan.mesh.vertices[vertex].coords.norm() < 1e12)
    {
        return Err(Error::at(path, "has vertices that are not finite"));
    }
    Ok(scan)
}

impl Scan {
    /// The file that the scan at `path` has the `name` of. Such names are often another computer's paths.
    fn companion(&mut self, path: &Path, name: &str) -> Option<PathBuf> {
        let (folder, name) = (files::folder_of(path), name.trim_matches('"').replace('\\', "/"));
        let found = (Some(folder.join(&name)).filter(|own| own.is_file()))
            .or_else(|| files::find(folder, &[&files::name(name.as_ref())]).filter(|own| own.is_file()));
        self.warnings.extend(found.is_none().then(|| format!("{} needs {name}, which is not there", path.display())));
        found
    }

    fn add_texture(&mut self, texture: ColourImage) -> usize {
        self.textures.push(texture);
        self.textures.len() - 1
    }

    fn add_texture_file(&mut self, path: &Path, name: &str) -> Result<Option<usize>> {
        self.companion(path, name).map(|file| Ok(self.add_texture(read_colour_image(&file)?))).transpose()
    }

    fn of_obj(Obj { mesh, mut colours, patches, materials, libraries }: Obj, path: &Path) -> Result<Self> {
        if colours.iter().any(|own| own.max() > 1.5) {
            colours.iter_mut().for_each(|own| *own /= 255.0);
        }
        colours.truncate(if colours.len() == mesh.vertices.len() { usize::MAX } else { 0 });
        let (mut scan, mut finishes, mut loaded) =
            (Self { mesh, colours, ..Self::default() }, HashMap::new(), HashMap::new());
        for name in &libraries {
            finishes
                .extend(scan.companion(path, name).map(|file| read_library(&file)).transpose()?.unwrap_or_default());
        }
        // For each run of faces: its texture, and whether that is plain.
        let mut textures = vec![None];
        for name in &materials {
            textures.push(match finishes.get(name) {
                Some((_, Some(file))) => {
                    if !loaded.contains_key(file) {
                        loaded.insert(file, scan.add_texture_file(path, file)?);
                    }
                    loaded[file].map(|texture| (texture, false))
                }
                Some((Some(colour), None)) if scan.colours.is_empty() => {
                    Some((scan.add_texture(ColourImage::plain(*colour)), true))
                }
                _ => None,
            });
        }
        let patch = |(run, corners): (usize, Option<_>)| {
            textures[run].and_then(|(texture, is_plain)| Some((texture, corners.or(is_plain.then(Default::default))?)))
        };
        scan.patches = patches.into_iter().map(patch).collect();
        Ok(scan)
    }

    fn of_ply(Ply { mesh, colours, materials, patches, textures: names, .. }: Ply, path: &Path) -> Result<Self> {
        let mut scan = Self { mesh, colours, materials, ..Self::default() };
        let textures = names.iter().map(|name| scan.add_texture_file(path, name)).collect::<Result<Vec<_>>>()?;
        scan.patches =
            patches.into_iter().map(|(texture, corners)| Some(((*textures.get(texture)?)?, corners))).collect();
        Ok(scan)
    }

    /// At barycentric `weights` in a triangle, if it has one.
    pub fn colour(&self, triangle: usize, weights: [f32; 3]) -> Option<Colour> {
        let mixed = |value: &dyn Fn(usize) -> f32| (0..3).map(|corner| weights[corner] * value(corner)).sum();
        match self.patches.get(triangle).copied().flatten() {
            Some((texture, corners)) => {
                Some(self.textures[texture].texel([0, 1].map(|axis| mixed(&|own| corners[own][axis]))))
            }
            None if self.colours.is_empty() => None,
            None => Some(Colour::from_fn(|channel, _| {
                mixed(&|own| self.colours[self.mesh.triangles[triangle][own]][channel])
            }))
            .filter(|own| own.iter().all(|channel| (0.0..1.01).contains(channel))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::tests::fixture;

    #[test]
    fn each_format_lays_its_texture_the_same_way_up() {
        for name in ["textured.obj", "textured.ply", "textured.glb"] {
            let scan = read_scan(&fixture("foreign").join(name)).unwrap();
            let near = |corner: usize| scan.colour(0, std::array::from_fn(|own| if own == corner { 0.8 } else { 0.1 }));
            assert_eq!([0, 1, 2].map(near), [Colour::x(), Colour::y(), Colour::z()].map(Some), "{name}");
            assert_eq!(scan.mesh.vertices[2], crate::scene::Point::new(2.0, 2.0, 1.0), "{name}");
        }
    }
}
