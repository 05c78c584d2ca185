//! The meshes of a binary glTF file as they stand at rest, with their base colours.

use std::collections::HashMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use nalgebra::{Matrix4, Quaternion, Vector3};
use serde_json::Value;

use super::Scan;
use crate::base::{Error, Result, limits};
use crate::formats::glb::{chunks, srgb_of};
use crate::formats::json::numbers;
use crate::formats::picture::decode_in_colour;
use crate::scene::{Colour, Point, Rotation};
use crate::vision::ColourImage;

struct Reader<'a> {
    document: &'a Value,
    data: &'a [u8],
    scan: Scan,
    /// The scan's texture for each image that is in use.
    images: HashMap<usize, usize>,
}

fn index(value: &Value) -> Option<usize> {
    value.as_u64().filter(|own| *own < 1 << 32).map(|own| own as usize)
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn damaged(part: &str) -> Error {
    Error::new(format!("is damaged: its {part} make no sense"))
}

fn parent_from_node(node: &Value) -> Matrix4<f64> {
    let given = |key: &str, length: usize| numbers(&node[key]).filter(|own| own.len() == length);
    let vector = |key: &str, usual: f64| given(key, 3).map_or(Vector3::repeat(usual), Vector3::from_vec);
    let turn =
        given("rotation", 4).and_then(|own| Rotation::try_new(Quaternion::new(own[3], own[0], own[1], own[2]), 1e-9));
    given("matrix", 16).map(Matrix4::from_vec).unwrap_or_else(|| {
        let turned = turn.unwrap_or_default().to_homogeneous().prepend_nonuniform_scaling(&vector("scale", 1.0));
        turned.append_translation(&vector("translation", 0.0))
    })
}

impl<'a> Reader<'a> {
    fn entry(&self, list: &str, number: &Value) -> &'a Value {
        &self.document[list][index(number).unwrap_or(usize::MAX)]
    }

    fn bytes(&self, view: &Value) -> Option<&'a [u8]> {
        self.data.get(index(&view["byteOffset"]).unwrap_or(0)..)?.get(..index(&view["byteLength"])?)
    }

    /// The first `N` numbers of each element of an accessor.
    fn rows<const N: usize>(&self, number: &Value) -> Option<Vec<[f64; N]>> {
        let accessor = self.entry("accessors", number);
        let (view, kind) = (self.entry("bufferViews", &accessor["bufferView"]), index(&accessor["componentType"])?);
        let width = 1 + ["SCALAR", "VEC2", "VEC3", "VEC4"].iter().position(|own| accessor["type"] == *own)?;
        let (size, full) = *[(1, 127.0), (1, 255.0), (2, 32767.0), (2, 65535.0), (4, 1.0), (4, 1.0), (4, 1.0)]
            .get(kind.checked_sub(5120)?)?;
        let (stride, count) = (index(&view["byteStride"]).unwrap_or(0).max(size * width), index(&accessor["count"])?);
        let bytes = self.bytes(view)?.get(index(&accessor["byteOffset"]).unwrap_or(0)..)?;
        let scale = if accessor["normalized"] == true { 1.0 / full } else { 1.0 };
        let value = |start: usize| {
            let bits = bytes[start..][..size].iter().rev().fold(0, |bits, &byte| bits << 8 | u32::from(byte));
            let signed = [f64::from(bits as i8), f64::from(bits as i16), f32::from_bits(bits).into()];
            scale * [5120, 5122, 5126].iter().position(|own| *own == kind).map_or(bits.into(), |own| signed[own])
        };
        (width >= N && count.checked_sub(1)?.checked_mul(stride)? <= bytes.len().checked_sub(size * N)?)
            .then(|| (0..count).map(|row| std::array::from_fn(|column| value(row * stride + column * size))).collect())
    }

    /// The scan's texture for one of the file's; `None` if its image lies outside the file.
    fn texture(&mut self, number: &Value) -> Result<Option<usize>> {
        let source = &self.entry("textures", number)["source"];
        let (image, known) = (self.entry("images", source), index(source).unwrap_or(usize::MAX));
        if !self.images.contains_key(&known) {
            let inline =
                image["uri"].as_str().and_then(|uri| BASE64_STANDARD.decode(uri.split_once(";base64,")?.1).ok());
            let Some(bytes) = inline.as_deref().or(self.bytes(self.entry("bufferViews", &image["bufferView"]))) else {
                return Ok(None);
            };
            let texture = self.scan.add_texture(decode_in_colour(bytes).map_err(|error| error.within("its texture"))?);
            self.images.insert(known, texture);
        }
        Ok(Some(self.images[&known]))
    }

    fn add_primitive(&mut self, primitive: &Value, world_from_node: &Matrix4<f64>) -> Result<()> {
        let (attributes, first) = (&primitive["attributes"], self.scan.mesh.vertices.len());
        let places = self.rows::<3>(&attributes["POSITION"]).ok_or_else(|| damaged("vertices"))?;
        let corners = match &primitive["indices"] {
            Value::Null => Some(Vec::from_iter(0..places.len())),
            own => self.rows::<1>(own).map(|rows| Vec::from_iter(rows.iter().map(|row| row[0] as usize))),
        };
        let corners =
            corners.filter(|own| own.iter().all(|&vertex| vertex < places.len())).ok_or_else(|| damaged("faces"))?;
        limits::TRIANGLES.check((first + places.len()) / 3)?;
        limits::TRIANGLES.check(self.scan.patches.len() + corners.len() / 3)?;
        let finish = &self.entry("materials", &primitive["material"])["pbrMetallicRoughness"];
        let set = format!("TEXCOORD_{}", index(&finish["baseColorTexture"]["texCoord"]).unwrap_or(0));
        let texels = self.rows::<2>(&attributes[set]).filter(|own| own.len() == places.len());
        let texture = self.texture(&finish["baseColorTexture"]["index"])?.zip(texels);
        let colour = |own: &[f64]| Colour::from_fn(|channel, _| srgb_of(own[channel]) as f32);
        let colours = self.rows::<3>(&attributes["COLOR_0"]).filter(|own| own.len() == places.len());
        let factor =
            numbers(&finish["baseColorFactor"]).filter(|own| own.len() == 4 && texture.is_none() && colours.is_none());
        let plain = factor.map(|own| (self.scan.add_texture(ColourImage::plain(colour(&own))), Default::default()));
        let scan = &mut self.scan;
        scan.mesh.vertices.extend(places.iter().map(|&own| world_from_node.transform_point(&Point::from(own))));
        scan.colours.extend(colours.iter().flatten().map(|own| colour(own)));
        // Such vertices have no colour.
        scan.colours.resize(scan.mesh.vertices.len(), Colour::repeat(f32::NAN));
        let is_mirrored = world_from_node.fixed_view::<3, 3>(0, 0).determinant() < 0.0;
        for &[a, b, c] in corners.as_chunks().0 {
            let triangle = if is_mirrored { [a, c, b] } else { [a, b, c] };
            let patch =
                texture.as_ref().map(|(texture, texels)| (*texture, triangle.map(|own| texels[own].map(|x| x as f32))));
            scan.mesh.triangles.push(triangle.map(|vertex| first + vertex));
            scan.patches.push(patch.or(plain));
        }
        Ok(())
    }
}

pub fn parse(bytes: &[u8]) -> Result<Scan> {
    const TRIANGLES: usize = 4;
    let (document, data) = chunks(bytes)?;
    let is_compression = |name: &&str| ["draco", "meshopt", "basisu", "webp"].iter().any(|part| name.contains(part));
    if let Some(name) = items(&document["extensionsRequired"]).iter().filter_map(Value::as_str).find(is_compression) {
        return Err(Error::new(format!("is compressed with {name}")).with_help("export it without compression"));
    }
    let mut reader = Reader { document: &document, data, scan: Scan::default(), images: HashMap::new() };
    let roots = items(&document["scenes"][index(&document["scene"]).unwrap_or(0)]["nodes"]);
    let (mut pending, mut left) =
        (Vec::from_iter(roots.iter().map(|root| (root, Matrix4::identity()))), items(&document["nodes"]).len());
    while let Some((number, world_from_parent)) = pending.pop() {
        left = left.checked_sub(1).ok_or_else(|| damaged("nodes"))?;
        let node = reader.entry("nodes", number);
        let world_from_node = world_from_parent * parent_from_node(node);
        // glTF places a skinned mesh by its joints alone.
        let placement = if node["skin"].is_null() { world_from_node } else { Matrix4::identity() };
        for primitive in items(&reader.entry("meshes", &node["mesh"])["primitives"]) {
            if index(&primitive["mode"]).unwrap_or(TRIANGLES) == TRIANGLES {
                reader.add_primitive(primitive, &placement)?;
            }
        }
        pending.extend(items(&node["children"]).iter().map(|child| (child, world_from_node)));
        limits::SHAPES.check(pending.len()).map_err(|_| damaged("nodes"))?;
    }
    Ok(reader.scan)
}
