//! Making and opening textures and buffers, and finding out first whether sharing really works.
//!
//! No capability flag tells. Wine's Direct3D and DXVK create shared textures without error, and
//! DXVK opens a handle that it cannot import as a new, black texture.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crossfence::internal::backend::{ExportAttributes, ExportRequest};
use crossfence::{
    BufferDesc, CreateOptions, ErrorKind, Format, HandleType, HostMemory, NativeAllocation,
    NativeMemory, ResourceDesc, Result, TextureDesc,
};

use super::memory::{Memory, Part};
use crate::driver::{Driver, Share};
use crate::error::{err, reworded};
use crate::handles::dedicated;
use crate::keyed_mutex::Keyed;
use crate::shape::Shape;
use crate::{lock, made_once};

const PROBE_SIDE: u32 = 16;

pub(super) struct Allocator {
    pub driver: Arc<dyn Driver>,
    probes: Mutex<HashMap<(ResourceDesc, HandleType), Result<()>>>,
    keyed_mutexes_lock: Mutex<Option<bool>>,
}

impl Allocator {
    pub fn new(driver: &Arc<dyn Driver>) -> Self {
        Self {
            driver: driver.clone(),
            probes: Mutex::default(),
            keyed_mutexes_lock: Mutex::default(),
        }
    }

    /// Calls `make` with one shape for the whole texture if that is possible, and otherwise with
    /// one for each plane.
    fn whole_or_split<T>(
        &self,
        desc: &ResourceDesc,
        may_join: bool,
        make: impl Fn(&[Shape]) -> Result<T>,
    ) -> Result<T> {
        let whole = Shape::whole(*desc);
        let (width, height) = whole.extent();
        let is_even = width % 2 == 0 && height % 2 == 0;
        if whole.has_two_planes() && may_join && is_even && self.driver.joins_planes(&whole) {
            match make(&[whole]) {
                Err(it)
                    if matches!(it.kind(), ErrorKind::Unsupported | ErrorKind::InvalidArgument) => {
                }
                made => return made,
            }
        }
        make(&Shape::split(*desc))
    }

    fn create_parts(&self, shapes: &[Shape], share: Option<Share>) -> Result<Vec<Part>> {
        shapes.iter().map(|shape| Ok((*shape, self.driver.create(shape, share)?))).collect()
    }

    fn create_exported(
        &self,
        desc: &ResourceDesc,
        share: Share,
        request: &ExportRequest<'_>,
        prepare: impl Fn(Memory) -> Result<Memory>,
    ) -> Result<(Memory, NativeMemory)> {
        // KMT values are for Direct3D 9 and 10, which have no format with two planes.
        let splits = request.separate_planes || share.handle_type.is_kmt();
        self.whole_or_split(desc, share.is_keyed || !splits, |shapes| {
            if shapes.len() > 1 && share.is_keyed {
                return Err(err!(
                    Unsupported,
                    "{desc} cannot be one texture here, to have one keyed mutex"
                ));
            }
            let parts = self.create_parts(shapes, Some(share))?;
            let memory = prepare(Memory::new(&self.driver, desc, parts, true))?;
            let export = |(index, (_, object)): (usize, &Part)| {
                let attributes = ExportAttributes::for_allocation(request.options, index)?;
                let handle = object.export(share.handle_type, &attributes)?;
                Ok(match object.heap_size() {
                    Some(size) => NativeAllocation::new(handle, size),
                    None => dedicated(handle),
                })
            };
            let allocations =
                memory.0.parts.iter().enumerate().map(export).collect::<Result<_>>()?;
            Ok((memory, NativeMemory::new(allocations)?))
        })
    }

    /// Exports a small object like `desc`, the first time that it is asked.
    pub fn probe(&self, desc: &ResourceDesc, handle_type: HandleType) -> Result<()> {
        let api = self.driver.api();
        if !self.driver.export_types().contains(&handle_type) {
            return Err(err!(Unsupported, "{api} cannot export a {handle_type} handle"));
        }
        let (small, what) = match desc {
            ResourceDesc::Texture(it) => (
                TextureDesc::new(PROBE_SIDE, PROBE_SIDE, it.format).with_usage(it.usage).into(),
                format!("{} textures", it.format),
            ),
            ResourceDesc::Buffer(_) => (BufferDesc::new(256).into(), "buffers".into()),
        };
        let mut probes = lock(&self.probes);
        if let Some(known) = probes.get(&(small, handle_type)) {
            return known.clone();
        }
        let share = Share { handle_type, is_keyed: false };
        let options = CreateOptions::same_adapter();
        let found = match self.create_exported(&small, share, &ExportRequest::new(&options), Ok) {
            Ok(_) => Ok(()),
            Err(error) if is_transient(error.kind()) => return Err(error),
            Err(cause) => Err(reworded(
                &cause,
                err!(
                    Unsupported,
                    "this {api} cannot share {what}: it makes no {handle_type} handle"
                ),
            )),
        };
        probes.entry((small, handle_type)).or_insert(found).clone()
    }

    /// DXVK's keyed mutexes can succeed at every call, and lock nothing.
    pub fn check_keyed_mutexes(&self) -> Result<()> {
        let locks = made_once(&self.keyed_mutexes_lock, || {
            let shape =
                Shape::whole(TextureDesc::new(PROBE_SIDE, PROBE_SIDE, Format::Rgba8).into());
            let share = Share { handle_type: HandleType::D3d11TextureKmt, is_keyed: true };
            let keyed = self.driver.create(&shape, Some(share))?.keyed_mutex().map(Keyed::new);
            let wrong_key = |keyed: Keyed| keyed.acquire(1, Duration::ZERO).err();
            Ok(keyed.and_then(wrong_key).is_some_and(|it| it.kind() == ErrorKind::Timeout))
        })?;
        locks.then_some(()).ok_or_else(|| {
            err!(
                Unsupported,
                "the keyed mutexes of this {} lock nothing; use a fence",
                self.driver.api()
            )
        })
    }

    pub fn create_local(&self, desc: &ResourceDesc) -> Result<Memory> {
        let parts = self.whole_or_split(desc, true, |shapes| self.create_parts(shapes, None))?;
        Memory::new(&self.driver, desc, parts, false).cleared()
    }

    pub fn create_native(
        &self,
        desc: &ResourceDesc,
        request: &ExportRequest<'_>,
        is_keyed: bool,
    ) -> Result<(Memory, NativeMemory)> {
        let demanded = request.handle_type;
        self.driver.check_export(desc, demanded.is_some())?;
        let works = |&it: &HandleType| self.probe(desc, it).is_ok();
        let usual = self.driver.export_types();
        let handle_type =
            demanded.or_else(|| usual.iter().copied().find(works)).unwrap_or(usual[0]);
        self.probe(desc, handle_type)?;
        // A program without crossfence can open a name and draw as soon as it is exported, so the
        // clear must have finished by then.
        let is_named = ExportAttributes::new(request.options)?.name().is_some();
        self.create_exported(desc, Share { handle_type, is_keyed }, request, |memory| {
            let memory = memory.cleared()?;
            is_named.then(|| self.driver.finish()).transpose().map(|_| memory)
        })
    }

    pub fn check_import(&self, desc: &ResourceDesc, handle_type: HandleType) -> Result<()> {
        self.probe(desc, self.driver.check_import(desc, handle_type)?)
    }

    pub fn import_native(&self, desc: &ResourceDesc, memory: &NativeMemory) -> Result<Memory> {
        self.check_import(desc, memory.handle_type())?;
        let shapes = match memory.allocations().len() {
            1 => vec![Shape::whole(*desc)],
            _ => Shape::split(*desc),
        };
        if shapes.len() != memory.allocations().len() {
            return Err(err!(InvalidHandle, "{desc} does not have a plane for each allocation"));
        }
        if shapes[0].has_two_planes() && !self.driver.joins_planes(&shapes[0]) {
            return Err(err!(
                Unsupported,
                "this {} has no texture of two planes",
                self.driver.api()
            ));
        }
        let open =
            |(shape, allocation): (&Shape, _)| Ok((*shape, self.driver.open(shape, allocation)?));
        let parts = shapes.iter().zip(memory.allocations()).map(open).collect::<Result<_>>()?;
        Ok(Memory::new(&self.driver, desc, parts, true))
    }

    pub fn import_host(&self, desc: &ResourceDesc, host: &Arc<HostMemory>) -> Result<Memory> {
        let shape = Shape::whole(*desc);
        let parts = vec![(shape, self.driver.place(&shape, host)?)];
        Ok(Memory::new(&self.driver, desc, parts, true))
    }
}

/// Whether a failure says nothing of what the driver can do.
fn is_transient(kind: ErrorKind) -> bool {
    matches!(kind, ErrorKind::OutOfMemory | ErrorKind::TooManyObjects | ErrorKind::DeviceLost)
}
