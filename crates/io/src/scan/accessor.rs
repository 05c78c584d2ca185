//! Reads glTF's accessors, which are typed arrays in the binary chunk.
//!
//! The `gltf` crate's iterators trust counts, offsets and strides, so they only get slices that are
//! checked here.

use gltf::accessor::util::{Item, ItemIter, SparseIndicesIter, SparseIter};
use gltf::json::Index;
use gltf::json::accessor::sparse::Sparse;
use gltf::json::accessor::{
    Accessor, ComponentType, GenericComponentType, IndexComponentType, Type,
};
use gltf::json::buffer::View;
use gltf::json::validation::Checked::Valid;

use embercap_core::limits;

/// The binary chunk of a GLB file, and the views into it. Its methods return `None` where the file
/// is damaged.
pub struct BinaryChunk<'a> {
    pub bytes: &'a [u8],
    pub views: &'a [View],
}

/// Where a sequence of evenly spaced numbers lies in a buffer view.
struct Strided {
    view: Index<View>,
    /// Bytes from the start of the view to the first number.
    offset: u64,
    count: usize,
    /// Bytes from one number to the next, unless the view has a larger stride.
    min_stride: usize,
}

impl<'a> BinaryChunk<'a> {
    pub fn view_bytes(&self, view: Index<View>) -> Option<&'a [u8]> {
        let view = self.views.get(view.value())?;
        let start = usize::try_from(view.byte_offset.unwrap_or_default().0).ok()?;
        let length = usize::try_from(view.byte_length.0).ok()?;
        self.bytes.get(start..)?.get(..length)
    }

    /// Returns the first `N` components of each element of an accessor.
    pub fn read<const N: usize>(&self, accessor: &Accessor) -> Option<Vec<[f64; N]>> {
        let Valid(GenericComponentType(component_type)) = accessor.component_type else {
            return None;
        };
        match component_type {
            ComponentType::I8 => self.read_as::<i8, N>(accessor, i8::MAX.into()),
            ComponentType::U8 => self.read_as::<u8, N>(accessor, u8::MAX.into()),
            ComponentType::I16 => self.read_as::<i16, N>(accessor, i16::MAX.into()),
            ComponentType::U16 => self.read_as::<u16, N>(accessor, u16::MAX.into()),
            ComponentType::U32 => self.read_as::<u32, N>(accessor, 1.0),
            ComponentType::F32 => self.read_as::<f32, N>(accessor, 1.0),
        }
    }

    /// Reads components of type `T`. If the accessor is normalised, `full_scale` stands for 1.
    fn read_as<T: Item + Into<f64>, const N: usize>(
        &self,
        accessor: &Accessor,
        full_scale: f64,
    ) -> Option<Vec<[f64; N]>> {
        let scale = if accessor.normalized {
            1.0 / full_scale
        } else {
            1.0
        };
        let mut elements = Vec::new();
        for component in 0..N {
            let column = self.read_component::<T>(accessor, component)?;
            elements.resize(column.len(), [0.0; N]);
            for (element, number) in elements.iter_mut().zip(column) {
                element[component] = scale * number.into();
            }
        }
        Some(elements)
    }

    /// Returns one component of each element of an accessor, with any sparse substitutions made.
    fn read_component<T: Item>(&self, accessor: &Accessor, component: usize) -> Option<Vec<T>> {
        let Valid(element_type @ (Type::Scalar | Type::Vec2 | Type::Vec3 | Type::Vec4)) =
            accessor.type_
        else {
            return None;
        };
        if component >= element_type.multiplicity() {
            return None;
        }
        let column = |view: Index<View>, offset: u64, count: usize| {
            let offset = offset.checked_add((component * size_of::<T>()) as u64)?;
            self.iterate::<T>(Strided {
                view,
                offset,
                count,
                min_stride: element_type.multiplicity() * size_of::<T>(),
            })
        };

        let count = usize::try_from(accessor.count.0).ok()?;
        let dense = match accessor.buffer_view {
            Some(view) => Some(column(
                view,
                accessor.byte_offset.unwrap_or_default().0,
                count,
            )?),
            None => {
                // Such an accessor starts as zeros, so the file's size does not bound its count.
                limits::check_declared_size(count, self.bytes.len()).ok()?;
                None
            }
        };
        let Some(sparse) = &accessor.sparse else {
            return Some(dense?.collect());
        };

        let sparse_count = usize::try_from(sparse.count.0).ok()?;
        let indices = self.sparse_indices(sparse, count)?;
        let substitutes = column(
            sparse.values.buffer_view,
            sparse.values.byte_offset.0,
            sparse_count,
        )?;
        Some(SparseIter::with_base_count(dense, count, indices, substitutes).collect())
    }

    /// Returns the indices of the substituted elements, which must rise and stay below
    /// `element_count`.
    fn sparse_indices(
        &self,
        sparse: &Sparse,
        element_count: usize,
    ) -> Option<SparseIndicesIter<'a>> {
        let Valid(IndexComponentType(index_type)) = sparse.indices.component_type else {
            return None;
        };
        let location = Strided {
            view: sparse.indices.buffer_view,
            offset: sparse.indices.byte_offset.0,
            count: usize::try_from(sparse.count.0).ok()?,
            min_stride: index_type.size(),
        };
        let indices = match index_type {
            ComponentType::U8 => SparseIndicesIter::U8(self.iterate(location)?),
            ComponentType::U16 => SparseIndicesIter::U16(self.iterate(location)?),
            ComponentType::U32 => SparseIndicesIter::U32(self.iterate(location)?),
            _ => return None,
        };

        let is_rising = indices
            .clone()
            .is_sorted_by(|earlier, later| earlier < later);
        let is_in_range = indices
            .clone()
            .all(|index| (index as usize) < element_count);
        (is_rising && is_in_range).then_some(indices)
    }

    /// Returns an iterator over some numbers, if there is at least one and all lie within their
    /// view.
    fn iterate<T: Item>(&self, numbers: Strided) -> Option<ItemIter<'a, T>> {
        let view_stride = self
            .views
            .get(numbers.view.value())?
            .byte_stride
            .unwrap_or_default()
            .0;
        let stride = view_stride.max(numbers.min_stride);
        let start = usize::try_from(numbers.offset).ok()?;
        let length = numbers
            .count
            .checked_sub(1)?
            .checked_mul(stride)?
            .checked_add(size_of::<T>())?;
        let bytes = self.view_bytes(numbers.view)?.get(start..)?.get(..length)?;
        Some(ItemIter::new(bytes, stride))
    }
}
