//! A scanned surface with its colours, from OBJ, PLY or GLB. It keeps the file's axes and unit.

mod accessor;
mod document;
mod glb;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use embercap_core::scene::{Colour, Material, Mesh};
use embercap_core::vision::ColourImage;
use embercap_core::{Error, InFile, Result, files, limits};

use crate::images::read_colour_image;
use crate::obj::{Obj, ObjAppearance, ObjMaterial, read_material_library, read_obj};
use crate::ply::{Ply, read_ply};

/// The extensions of the files that hold scans.
pub const SCAN_EXTENSIONS: [&str; 3] = ["obj", "ply", "glb"];

/// A vertex further from the origin counts as not finite, whatever the unit.
const MAX_DISTANCE: f64 = 1e12;

/// The part of a texture that covers a triangle.
#[derive(Clone, Copy)]
pub struct TexturePatch {
    /// The texture's index.
    pub texture: usize,
    /// The texture coordinates of the triangle's corners, with y down.
    pub uvs: [[f32; 2]; 3],
}

impl TexturePatch {
    /// Returns a patch of a texture that has one colour, where coordinates do not matter.
    fn plain(texture: usize) -> Self {
        Self {
            texture,
            uvs: [[0.0; 2]; 3],
        }
    }
}

/// A mesh that is coloured by textures, by its vertices, or not at all.
#[derive(Default)]
pub struct TexturedMesh {
    pub mesh: Mesh,
    /// For each vertex, or empty.
    pub materials: Vec<Material>,
    /// For each vertex, or empty.
    colours: Vec<Colour>,
    /// For each triangle, or empty.
    patches: Vec<Option<TexturePatch>>,
    /// A plain colour is a texture of one pixel.
    pub textures: Vec<ColourImage>,
    /// One for each file that the scan refers to and that is missing.
    pub warnings: Vec<String>,
}

/// Reads a scan, with any material libraries and textures beside it.
pub fn read_scan(path: &Path) -> Result<TexturedMesh> {
    let scan = match files::extension(path).as_str() {
        "obj" => TexturedMesh::from_obj(read_obj(path)?, path)?,
        "ply" => TexturedMesh::from_ply(read_ply(path)?, path)?,
        "glb" => glb::parse(&files::read(path)?).in_file(path)?,
        _ => {
            return Err(Error::at(
                path,
                "is no scan: it is not an OBJ, PLY or GLB file",
            ));
        }
    };

    let Mesh {
        vertices,
        triangles,
    } = &scan.mesh;
    limits::TRIANGLES.check(triangles.len()).in_file(path)?;
    if triangles.is_empty() {
        let help = "mesh the cloud first, as with MeshLab's Poisson reconstruction";
        return Err(Error::at(path, "has no faces").with_help(help));
    }
    if !triangles
        .as_flattened()
        .iter()
        .all(|&vertex| vertices[vertex].coords.norm() < MAX_DISTANCE)
    {
        return Err(Error::at(path, "has vertices that are not finite"));
    }
    Ok(scan)
}

/// The texture that stands for an OBJ material.
#[derive(Clone, Copy)]
enum MaterialTexture {
    Image(usize),
    PlainColour(usize),
}

impl TexturedMesh {
    /// Finds a file that the scan at `path` refers to by `name`, or adds a warning.
    fn find_referenced_file(&mut self, path: &Path, name: &str) -> Option<PathBuf> {
        let folder = files::parent_folder(path);
        let name = name.trim_matches('"').replace('\\', "/");
        let as_written = folder.join(&name);
        if as_written.is_file() {
            return Some(as_written);
        }

        // The name is often a path on another computer.
        let beside_scan =
            files::find(folder, &[&files::name(name.as_ref())]).filter(|file| file.is_file());
        if beside_scan.is_none() {
            self.warnings.push(format!(
                "{} needs {name}, which is not there",
                path.display()
            ));
        }
        beside_scan
    }

    /// Adds a texture, and returns its index.
    fn add_texture(&mut self, texture: ColourImage) -> usize {
        self.textures.push(texture);
        self.textures.len() - 1
    }

    /// Adds the texture that the scan at `path` refers to by `name`. Returns its index, unless it
    /// is missing.
    fn load_texture(&mut self, path: &Path, name: &str) -> Result<Option<usize>> {
        let Some(file) = self.find_referenced_file(path, name) else {
            return Ok(None);
        };
        Ok(Some(self.add_texture(read_colour_image(&file)?)))
    }

    fn from_obj(obj: Obj, path: &Path) -> Result<Self> {
        let mut colours = obj.colours;
        if colours.len() != obj.mesh.vertices.len() {
            colours.clear();
        }
        // Some programs write channels from 0 to 255.
        if colours.iter().any(|colour| colour.max() > 1.5) {
            for colour in &mut colours {
                *colour /= 255.0;
            }
        }
        let mut scan = Self {
            mesh: obj.mesh,
            colours,
            ..Self::default()
        };

        let mut library = HashMap::new();
        for name in &obj.libraries {
            if let Some(file) = scan.find_referenced_file(path, name) {
                library.extend(read_material_library(&file)?);
            }
        }

        let textures = scan.load_materials(path, &obj.material_names, &library)?;
        let patch_of =
            |appearance: &ObjAppearance| match (textures[appearance.material?]?, appearance.uvs) {
                (
                    MaterialTexture::Image(texture) | MaterialTexture::PlainColour(texture),
                    Some(uvs),
                ) => Some(TexturePatch { texture, uvs }),
                (MaterialTexture::PlainColour(texture), None) => Some(TexturePatch::plain(texture)),
                (MaterialTexture::Image(_), None) => None,
            };
        scan.patches = obj.appearances.iter().map(patch_of).collect();
        Ok(scan)
    }

    /// Returns the texture of each of the materials with these `names`. Each image is loaded once.
    fn load_materials(
        &mut self,
        path: &Path,
        names: &[String],
        library: &HashMap<String, ObjMaterial>,
    ) -> Result<Vec<Option<MaterialTexture>>> {
        let mut texture_of_file = HashMap::new();
        let mut textures = Vec::new();
        for name in names {
            let texture = match library.get(name) {
                Some(ObjMaterial {
                    texture_file: Some(file),
                    ..
                }) => {
                    if !texture_of_file.contains_key(file) {
                        texture_of_file.insert(file, self.load_texture(path, file)?);
                    }
                    texture_of_file[file].map(MaterialTexture::Image)
                }
                Some(ObjMaterial {
                    diffuse_colour: Some(colour),
                    ..
                }) if self.colours.is_empty() => Some(MaterialTexture::PlainColour(
                    self.add_texture(ColourImage::single_pixel(*colour)),
                )),
                _ => None,
            };
            textures.push(texture);
        }
        Ok(textures)
    }

    fn from_ply(ply: Ply, path: &Path) -> Result<Self> {
        let mut scan = Self {
            mesh: ply.mesh,
            colours: ply.colours,
            materials: ply.materials,
            ..Self::default()
        };
        let mut textures = Vec::new();
        for name in &ply.texture_files {
            textures.push(scan.load_texture(path, name)?);
        }

        let renumber = |patch: TexturePatch| {
            let texture = textures.get(patch.texture).copied().flatten()?;
            Some(TexturePatch { texture, ..patch })
        };
        scan.patches = ply.patches.into_iter().map(renumber).collect();
        Ok(scan)
    }

    /// Returns the colour at barycentric `weights` in a triangle, if the triangle has colours.
    pub fn colour_at(&self, triangle: usize, weights: [f32; 3]) -> Option<Colour> {
        let interpolate = |values: [f32; 3]| {
            (0..3)
                .map(|corner| weights[corner] * values[corner])
                .sum::<f32>()
        };
        if let Some(Some(patch)) = self.patches.get(triangle) {
            let uv = [0, 1].map(|axis| interpolate(patch.uvs.map(|uv| uv[axis])));
            return Some(self.textures[patch.texture].texel(uv));
        }
        if self.colours.is_empty() {
            return None;
        }

        let corners = self.mesh.triangles[triangle].map(|vertex| self.colours[vertex]);
        let colour =
            Colour::from_fn(|channel, _| interpolate(corners.map(|corner| corner[channel])));
        colour
            .iter()
            .all(|channel| (0.0..1.01).contains(channel))
            .then_some(colour)
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::Point;

    use super::*;
    use crate::tests::fixture;

    #[test]
    fn each_format_lays_its_texture_the_same_way_up() {
        for name in ["textured.obj", "textured.ply", "textured.glb"] {
            let scan = read_scan(&fixture("foreign").join(name)).unwrap();
            let near_corners = [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]];
            let colours = near_corners.map(|weights| scan.colour_at(0, weights));
            assert_eq!(
                colours,
                [Colour::x(), Colour::y(), Colour::z()].map(Some),
                "{name}"
            );
            assert_eq!(scan.mesh.vertices[2], Point::new(2.0, 2.0, 1.0), "{name}");
        }
    }
}
