//! Reads the meshes of a binary glTF file as they stand at rest, with their base colours.

use std::collections::HashMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use gltf::json::mesh::{Mode, Primitive, Semantic};
use gltf::json::validation::Checked::Valid;
use nalgebra::Matrix4;

use embercap_core::scene::{Colour, Point};
use embercap_core::vision::ColourImage;
use embercap_core::{Error, Result, limits};

use super::accessor::BinaryChunk;
use super::document::{Document, Scene};
use super::{TexturePatch, TexturedMesh};
use crate::glb::{linear_to_srgb, split_chunks};
use crate::images::decode_colour_image;

/// Parts of the names of the extensions that compress meshes or textures.
const COMPRESSIONS: [&str; 4] = ["draco", "meshopt", "basisu", "webp"];

/// Parses a GLB file, and joins the meshes of its default scene into one.
pub fn parse(bytes: &[u8]) -> Result<TexturedMesh> {
    let (json, binary) = split_chunks(bytes)?;
    let document = Document::from_json(json)?;
    let is_compression = |name: &&String| {
        COMPRESSIONS
            .iter()
            .any(|compression| name.contains(compression))
    };
    if let Some(name) = document.extensions_required.iter().find(is_compression) {
        return Err(Error::new(format!("is compressed with {name}"))
            .with_help("export it without compression"));
    }

    let mut builder = ScanBuilder {
        document: &document,
        binary: BinaryChunk {
            bytes: binary,
            views: &document.buffer_views,
        },
        scan: TexturedMesh::default(),
        texture_of_image: HashMap::new(),
    };
    if let Some(scene) = document.scenes.get(document.scene.unwrap_or(0)) {
        builder.add_scene(scene)?;
    }
    Ok(builder.scan)
}

fn damaged(part: &str) -> Error {
    Error::new(format!("is damaged: its {part} make no sense"))
}

/// Gathers the primitives of a document into a scan.
struct ScanBuilder<'a> {
    document: &'a Document,
    binary: BinaryChunk<'a>,
    scan: TexturedMesh,
    /// The scan's texture for each of the document's images that has been decoded.
    texture_of_image: HashMap<usize, usize>,
}

impl ScanBuilder<'_> {
    fn add_scene(&mut self, scene: &Scene) -> Result<()> {
        let document = self.document;
        let mut pending: Vec<_> = scene
            .nodes
            .iter()
            .map(|&root| (root, Matrix4::identity()))
            .collect();
        let mut visits = 0;
        while let Some((index, world_from_parent)) = pending.pop() {
            // Nodes form trees, so more visits than nodes show a cycle.
            visits += 1;
            if visits > document.nodes.len() {
                return Err(damaged("nodes"));
            }
            let Some(node) = document.nodes.get(index) else {
                continue;
            };

            let world_from_node = world_from_parent * node.parent_from_node();
            if let Some(mesh) = node.mesh.and_then(|mesh| document.meshes.get(mesh)) {
                // glTF places a skinned mesh by its joints alone.
                let world_from_mesh = if node.skin.is_some() {
                    Matrix4::identity()
                } else {
                    world_from_node
                };
                for primitive in &mesh.primitives {
                    self.add_primitive(primitive, &world_from_mesh)?;
                }
            }

            pending.extend(
                node.children
                    .iter()
                    .flatten()
                    .map(|&child| (child, world_from_node)),
            );
            limits::SHAPES
                .check(pending.len())
                .map_err(|_| damaged("nodes"))?;
        }
        Ok(())
    }

    /// Adds a primitive's vertices, triangles and colours. Points and lines are skipped.
    fn add_primitive(
        &mut self,
        primitive: &Primitive,
        world_from_mesh: &Matrix4<f64>,
    ) -> Result<()> {
        let Valid(mode @ (Mode::Triangles | Mode::TriangleStrip | Mode::TriangleFan)) =
            primitive.mode
        else {
            return Ok(());
        };
        let positions = self
            .read_attribute::<3>(primitive, Semantic::Positions)
            .ok_or_else(|| damaged("vertices"))?;
        let indices = self
            .read_indices(primitive, positions.len())
            .ok_or_else(|| damaged("faces"))?;

        let first_vertex = self.scan.mesh.vertices.len();
        let triangle_count = if mode == Mode::Triangles {
            indices.len() / 3
        } else {
            indices.len().saturating_sub(2)
        };
        limits::TRIANGLES.check((first_vertex + positions.len()) / 3)?;
        limits::TRIANGLES.check(self.scan.patches.len() + triangle_count)?;

        let mut triangles = triangulate(mode, &indices);
        let is_mirrored = world_from_mesh.fixed_view::<3, 3>(0, 0).determinant() < 0.0;
        if is_mirrored {
            for triangle in &mut triangles {
                triangle.swap(1, 2);
            }
        }

        let mesh = &mut self.scan.mesh;
        mesh.vertices.extend(
            positions
                .iter()
                .map(|&position| world_from_mesh.transform_point(&Point::from(position))),
        );
        mesh.triangles.extend(
            triangles
                .iter()
                .map(|triangle| triangle.map(|vertex| first_vertex + vertex)),
        );
        self.add_colours(primitive, positions.len(), &triangles)
    }

    /// Adds the vertex colours and the texture patches of the primitive that was added last.
    fn add_colours(
        &mut self,
        primitive: &Primitive,
        vertex_count: usize,
        triangles: &[[usize; 3]],
    ) -> Result<()> {
        let colours = self.read_attribute::<3>(primitive, Semantic::Colors(0));
        let colours = colours.filter(|colours| colours.len() == vertex_count);
        if let Some(colours) = &colours {
            self.scan
                .colours
                .extend(colours.iter().map(|colour| to_srgb_colour(colour)));
        }
        // NaN marks the vertices that have no colour.
        self.scan
            .colours
            .resize(self.scan.mesh.vertices.len(), Colour::repeat(f32::NAN));

        let material = primitive
            .material
            .and_then(|material| self.document.materials.get(material.value()));
        let base_colour = material.and_then(|material| material.base_colour.as_ref());
        if let Some(info) = base_colour.and_then(|base_colour| base_colour.texture.as_ref())
            && let Some(texture) = self.load_texture(info.index.value())?
            && let Some(uvs) =
                self.read_attribute::<2>(primitive, Semantic::TexCoords(info.tex_coord))
            && uvs.len() == vertex_count
        {
            let uv_of = |vertex: usize| uvs[vertex].map(|coordinate| coordinate as f32);
            let patches = triangles.iter().map(|triangle| {
                Some(TexturePatch {
                    texture,
                    uvs: triangle.map(uv_of),
                })
            });
            self.scan.patches.extend(patches);
            return Ok(());
        }

        let mut patch = None;
        if let Some(factor) = base_colour.and_then(|base_colour| base_colour.factor)
            && colours.is_none()
        {
            let texture = self
                .scan
                .add_texture(ColourImage::single_pixel(to_srgb_colour(&factor)));
            patch = Some(TexturePatch::plain(texture));
        }
        self.scan
            .patches
            .resize(self.scan.mesh.triangles.len(), patch);
        Ok(())
    }

    fn read_attribute<const N: usize>(
        &self,
        primitive: &Primitive,
        semantic: Semantic,
    ) -> Option<Vec<[f64; N]>> {
        let accessor = primitive.attributes.get(&Valid(semantic))?;
        self.binary
            .read(self.document.accessors.get(accessor.value())?)
    }

    /// Returns a primitive's vertex indices, or `None` if they are damaged.
    fn read_indices(&self, primitive: &Primitive, vertex_count: usize) -> Option<Vec<usize>> {
        let Some(accessor) = primitive.indices else {
            return Some((0..vertex_count).collect());
        };
        let indices = self
            .binary
            .read::<1>(self.document.accessors.get(accessor.value())?)?;
        indices
            .into_iter()
            .map(|[index]| Some(index as usize).filter(|&index| index < vertex_count))
            .collect()
    }

    /// Returns the scan's texture for one of the document's, or `None` if its image lies outside
    /// the file.
    fn load_texture(&mut self, texture: usize) -> Result<Option<usize>> {
        let Some(texture) = self.document.textures.get(texture) else {
            return Ok(None);
        };
        let image_index = texture.source.value();
        if let Some(&loaded) = self.texture_of_image.get(&image_index) {
            return Ok(Some(loaded));
        }

        let Some(image) = self.document.images.get(image_index) else {
            return Ok(None);
        };
        let in_uri = image.uri.as_deref().and_then(decode_data_uri);
        let in_view = image
            .buffer_view
            .and_then(|view| self.binary.view_bytes(view));
        let Some(bytes) = in_uri.as_deref().or(in_view) else {
            return Ok(None);
        };

        let pixels =
            decode_colour_image(bytes).map_err(|error| error.with_context("its texture"))?;
        let loaded = self.scan.add_texture(pixels);
        self.texture_of_image.insert(image_index, loaded);
        Ok(Some(loaded))
    }
}

/// Turns the indices of a list, a strip or a fan into triangles (glTF 2.0, section 3.7.2.1).
fn triangulate(mode: Mode, indices: &[usize]) -> Vec<[usize; 3]> {
    if mode == Mode::Triangles {
        let (triangles, _) = indices.as_chunks();
        return triangles.to_vec();
    }

    let triangles = indices
        .array_windows()
        .enumerate()
        .map(|(i, &[first, second, third])| match mode {
            Mode::TriangleFan => [second, third, indices[0]],
            _ if i % 2 == 0 => [first, second, third],
            _ => [first, third, second],
        });
    // Exporters join strips with triangles that repeat a vertex.
    triangles
        .filter(|[first, second, third]| first != second && second != third && third != first)
        .collect()
}

fn decode_data_uri(uri: &str) -> Option<Vec<u8>> {
    let (_, encoded) = uri.split_once(";base64,")?;
    BASE64_STANDARD.decode(encoded).ok()
}

fn to_srgb_colour(linear: &[f64]) -> Colour {
    Colour::from_fn(|channel, _| linear_to_srgb(linear[channel]) as f32)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::scan::document::SIGNED_INT;

    const SQUARE: [[f32; 3]; 4] = [
        [0.0, 0.0, 0.0],
        [1.0, 0.0, 0.0],
        [0.0, 1.0, 0.0],
        [1.0, 1.0, 0.0],
    ];

    /// Returns a document whose one primitive is a strip over [`SQUARE`]. Accessor 1 has indices,
    /// and is not used.
    fn square_document() -> Value {
        json!({
            "scenes": [{ "nodes": [0] }],
            "nodes": [{ "mesh": 0 }],
            "meshes": [{ "primitives": [{ "attributes": { "POSITION": 0 }, "mode": 5 }] }],
            "accessors": [
                { "bufferView": 0, "componentType": 5126, "count": 4, "type": "VEC3" },
                { "bufferView": 1, "componentType": 5125, "count": 5, "type": "SCALAR" },
            ],
            "bufferViews": [{ "buffer": 0, "byteLength": 48 }, { "buffer": 0, "byteOffset": 48, "byteLength": 20 }],
        })
    }

    /// Returns that document with the square's last vertex in place of its second.
    fn sparse_document() -> Value {
        let mut document = square_document();
        document["accessors"][0]["sparse"] = json!({
            "count": 1,
            "indices": { "bufferView": 1, "byteOffset": 4, "componentType": 5125 },
            "values": { "bufferView": 0, "byteOffset": 36 },
        });
        document
    }

    /// Parses a file with this document, whose binary chunk has [`SQUARE`] and the indices 0, 1, 3,
    /// 2, 2.
    fn parse_document(document: &Value) -> Result<TexturedMesh> {
        let text = document.to_string().into_bytes();
        let mut binary: Vec<u8> = SQUARE
            .as_flattened()
            .iter()
            .flat_map(|number| number.to_le_bytes())
            .collect();
        binary.extend([0, 1, 3, 2, 2].map(u32::to_le_bytes).as_flattened());
        let word = |number: usize| (number as u32).to_le_bytes();
        let header = [
            *b"glTF",
            word(2),
            word(28 + text.len() + binary.len()),
            word(text.len()),
            *b"JSON",
        ];
        parse(
            &[
                header.as_flattened(),
                &text,
                &word(binary.len()),
                b"BIN\0",
                &binary,
            ]
            .concat(),
        )
    }

    fn vertices(document: &Value) -> Vec<[f32; 3]> {
        let mesh = parse_document(document).unwrap().mesh;
        mesh.vertices
            .iter()
            .map(|vertex| vertex.cast::<f32>().into())
            .collect()
    }

    #[test]
    fn the_triangles_of_a_strip_all_face_the_same_way() {
        assert_eq!(
            parse_document(&square_document()).unwrap().mesh.triangles,
            [[0, 1, 2], [1, 3, 2]]
        );
    }

    #[test]
    fn a_fan_shares_its_first_vertex_and_has_no_degenerate_triangles() {
        let mut document = square_document();
        document["meshes"][0]["primitives"][0]["mode"] = 6.into();
        document["meshes"][0]["primitives"][0]["indices"] = 1.into();
        assert_eq!(
            parse_document(&document).unwrap().mesh.triangles,
            [[1, 3, 0], [3, 2, 0]]
        );
    }

    #[test]
    fn a_sparse_accessor_replaces_elements_of_its_view_or_of_zeros() {
        let mut document = sparse_document();
        assert_eq!(
            vertices(&document),
            [SQUARE[0], SQUARE[3], SQUARE[2], SQUARE[3]]
        );

        document["accessors"][0]["bufferView"] = Value::Null;
        assert_eq!(
            vertices(&document),
            [[0.0; 3], SQUARE[3], [0.0; 3], [0.0; 3]]
        );
    }

    #[test]
    fn harmless_oddities_are_accepted_and_transforms_keep_their_precision() {
        let mut document = square_document();
        document["extensionsRequired"] = json!(["KHR_mesh_quantization"]);
        document["animations"] = json!([{}]);
        document["scenes"] = json!([{ "nodes": [0] }, {}]);
        document["meshes"][0]["extras"] = "a remark".into();
        document["meshes"][0]["primitives"][0]["attributes"]["_CONFIDENCE"] = 9.into();
        document["meshes"][0]["primitives"][0]["indices"] = 1.into();
        document["accessors"][1]["componentType"] = SIGNED_INT.into();
        document["bufferViews"][0]["byteStride"] = 0.into();
        document["nodes"][0]["translation"] = json!([4_000_000.001, 0, 0]);
        assert_eq!(
            parse_document(&document).unwrap().mesh.vertices[0].x,
            4_000_000.001
        );
    }

    #[test]
    fn impossible_counts_offsets_and_indices_are_refused() {
        let pointers = [
            "/meshes/0/primitives/0/attributes/POSITION",
            "/accessors/0/bufferView",
            "/accessors/0/componentType",
            "/accessors/0/count",
            "/accessors/0/sparse/count",
            "/accessors/0/sparse/indices/bufferView",
            "/accessors/0/sparse/indices/byteOffset",
            "/accessors/0/sparse/values/byteOffset",
            "/bufferViews/0/byteLength",
            "/bufferViews/1/byteOffset",
        ];
        for pointer in pointers {
            for number in [json!(-1), json!(99_999_999), json!(u64::MAX)] {
                let mut document = sparse_document();
                *document.pointer_mut(pointer).unwrap() = number;
                let error = parse_document(&document).err().expect(pointer);
                assert!(
                    error.to_string().starts_with("is damaged"),
                    "{pointer}: {error}"
                );
            }
        }
    }

    #[test]
    fn a_huge_accessor_of_zeros_unsorted_sparse_indices_and_a_cycle_of_nodes_are_refused() {
        let mut huge = sparse_document();
        huge["accessors"][0]["bufferView"] = Value::Null;
        huge["accessors"][0]["count"] = 4_000_000_000_u64.into();

        let mut unsorted = sparse_document();
        unsorted["accessors"][0]["sparse"]["count"] = 3.into();
        unsorted["accessors"][0]["sparse"]["values"]["byteOffset"] = 0.into();

        let mut cyclic = square_document();
        cyclic["nodes"][0]["children"] = json!([0]);

        for document in [huge, unsorted, cyclic] {
            assert!(
                parse_document(&document)
                    .is_err_and(|error| error.to_string().starts_with("is damaged"))
            );
        }
    }
}
