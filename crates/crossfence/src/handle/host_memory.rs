use std::fmt;

use crate::sys::{Mapping, Origin, OsObject, Section};
use crate::types::error::err;
use crate::{Access, Layout, ResourceDesc, Result};

/// Sections are a multiple of this, the largest alignment that drivers ask of host memory.
const GRANULARITY: u64 = 64 * 1024;

/// The contents of a texture or buffer, mapped from host shared memory.
///
/// Another process can change these bytes at any moment, so no safe call lends them as a slice.
/// Copy in and out, or use [`as_ptr`](Self::as_ptr).
///
/// The copies may race with each other, on any threads and through any mappings of the same memory.
/// That can tear the contents, and is never a data race. To get whole contents, order the copies,
/// as with a [`Fence`](crate::Fence).
///
/// ```
/// use crossfence::{Access, CreateOptions, Device, Format, Texture, TextureDesc};
///
/// let desc = TextureDesc::new(2, 2, Format::R8);
/// let texture = Texture::create(&Device::cpu(), desc, &CreateOptions::any_adapter())?;
/// let memory = texture.host_memory().expect("the device is the CPU");
/// let plane = memory.layout().planes()[0];
/// let acquired = texture.acquire(Access::ReadWrite)?;
/// memory.write_at(plane.offset + plane.stride, &[7, 8])?; // the second row
/// acquired.release()?;
/// assert_eq!(texture.to_vec()?, [0, 0, 7, 8]);
/// # Ok::<(), crossfence::Error>(())
/// ```
pub struct HostMemory {
    mapping: Mapping,
    #[allow(dead_code, reason = "not every system has a use for it")]
    pub(crate) origin: Origin,
    desc: ResourceDesc,
    layout: Layout,
    packed: Layout,
}

impl HostMemory {
    pub(crate) fn section_len(layout: &Layout) -> Result<usize> {
        usize::try_from(layout.size().next_multiple_of(GRANULARITY))
            .map_err(|_| err!(OutOfMemory, "{} bytes do not fit this process", layout.size()))
    }

    /// Takes memory that holds `layout`. Only crossfence's own is sure to be padded beyond that.
    pub(crate) fn adopt_section(object: OsObject, layout: &Layout) -> Result<Section> {
        let padded = Self::section_len(layout)?;
        Section::adopt_between(object, layout.size() as usize, padded)
    }

    pub(crate) fn map(
        section: &Section,
        desc: ResourceDesc,
        layout: Layout,
        access: Access,
    ) -> Result<Self> {
        let mapping = section.map(access)?;
        let origin = section.origin(access)?;
        Ok(Self { mapping, origin, desc, layout, packed: Layout::packed(desc) })
    }

    /// Where the rows lie.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Whether the mapping can be written. Writing to a read-only one faults.
    pub fn access(&self) -> Access {
        self.mapping.access()
    }

    /// The first byte, on a page boundary. It stays mapped as long as `self` lives.
    ///
    /// Unlike the copies, a plain access through it must not race with a write.
    pub fn as_ptr(&self) -> *mut u8 {
        self.mapping.as_ptr()
    }

    /// The bytes that are mapped: the layout's size, rounded up to 64 KiB. A frame that its sender
    /// [registered](crate::Sender::register_shared_memory) may end sooner, with its memory.
    pub fn mapped_len(&self) -> usize {
        self.mapping.len()
    }

    /// Copies out the bytes at `offset`.
    pub fn read_at(&self, offset: u64, into: &mut [u8]) -> Result<()> {
        self.mapping.read(offset, into)
    }

    /// Copies `bytes` in at `offset`.
    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.mapping.write(offset, bytes)
    }

    /// Copies the whole contents out, into memory with the layout `layout`.
    pub fn read_into(&self, into: &mut [u8], layout: &Layout) -> Result<()> {
        self.check_holds(into.len(), layout)?;
        self.layout.copies(layout, &self.desc, false).try_for_each(|(here, there, len)| {
            self.read_at(here, &mut into[there as usize..][..len as usize])
        })
    }

    /// Copies the whole contents in, from memory with the layout `layout`.
    pub fn write_from(&self, bytes: &[u8], layout: &Layout) -> Result<()> {
        self.check_holds(bytes.len(), layout)?;
        self.layout.copies(layout, &self.desc, false).try_for_each(|(here, there, len)| {
            self.write_at(here, &bytes[there as usize..][..len as usize])
        })
    }

    pub(crate) fn packed_layout(&self) -> &Layout {
        &self.packed
    }

    pub(crate) fn copy_from(&self, source: &Self) -> Result<()> {
        self.layout.runs(&source.layout, &self.desc).try_for_each(|(here, there, len)| {
            self.mapping.copy_from(here, &source.mapping, there, len as usize)
        })
    }

    /// Copies `len` bytes in at `offset`, from `from` in `source`.
    pub(crate) fn copy_from_mapping(
        &self,
        offset: u64,
        source: &Mapping,
        from: u64,
        len: usize,
    ) -> Result<()> {
        self.mapping.copy_from(offset, source, from, len)
    }

    fn check_holds(&self, len: usize, layout: &Layout) -> Result<()> {
        layout.check_holds(&self.desc)?;
        if (len as u64) < layout.size() {
            return Err(err!(InvalidArgument, "{len} bytes are too few for {}", self.desc));
        }
        Ok(())
    }
}

impl fmt::Debug for HostMemory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostMemory").field("layout", &self.layout).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;
    use crate::BufferDesc;
    use crate::handle::Payload;

    #[test]
    fn copies_that_race_through_two_mappings_give_only_bytes_that_were_written() {
        // One size for each way to copy.
        for (len, rounds) in [(4099, 2000), ((8 << 20) + 3, 4)] {
            let desc = BufferDesc::new(len as u64).into();
            let payload =
                Payload::host_memory(desc, Layout::standard(&desc), &Default::default()).unwrap();
            thread::scope(|scope| {
                for own in [0x0F, 0xF0] {
                    let memory = payload.map(Access::ReadWrite).unwrap();
                    scope.spawn(move || {
                        let written = vec![own; len];
                        let mut found = vec![0; len];
                        for _ in 0..rounds {
                            memory.write_at(0, &written).unwrap();
                            memory.read_at(0, &mut found).unwrap();
                            assert!(found.iter().all(|byte| matches!(byte, 0x0F | 0xF0)));
                        }
                    });
                }
            });
        }
    }
}
