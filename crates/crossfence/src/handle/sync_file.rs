//! Linux sync files, with no graphics API: waiting for one, and the fences that a dma-buf carries.

use std::time::Duration;

use crate::sys::{self, BorrowedOsObject};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{
    Access, Adapter, CreateOptions, Handle, HandleType, NativeHandle, NativeSync, Result, SyncKind,
};

impl Handle {
    /// Waits until the sync file in this handle has signalled. No device is needed.
    ///
    /// It gives `DeviceLost` if the work behind the sync file failed.
    pub fn wait_sync_file(&self, timeout: Duration) -> Result<()> {
        let deadline = Deadline::after(timeout);
        self.sync_file()?.map_or(Ok(()), |file| sys::dma_buf::wait_sync_file(file, deadline))
    }

    /// The sync file to wait for before using this dma-buf with `access`, where its other users
    /// rely on implicit synchronisation. It needs Linux 6.0.
    ///
    /// It holds the writes that are under way now and, for write access, the reads too.
    pub fn export_sync_file(&self, access: Access) -> Result<Self> {
        let mut all = None;
        for dma_buf in self.dma_bufs()? {
            let file = sys::dma_buf::export_sync_file(dma_buf, access)?;
            all = Some(match all {
                Some(earlier) => sys::dma_buf::merge_sync_files(&earlier, &file)?,
                None => file,
            });
        }
        let file = match all {
            Some(file) => NativeHandle::new(HandleType::SyncFd, file)?,
            None => NativeHandle::signalled(),
        };
        let sync = NativeSync::new(SyncKind::BinarySemaphore, file);
        let adapter = self.adapter().cloned().unwrap_or_else(|| Adapter::new(""));
        Self::from_native_sync(sync, adapter, &CreateOptions::any_adapter())
    }

    /// Tells the users of this dma-buf that rely on implicit synchronisation of a use with `access`
    /// that ends when `sync_file` signals. It needs Linux 6.0.
    pub fn import_sync_file(&self, sync_file: &Self, access: Access) -> Result<()> {
        let mut dma_bufs = self.dma_bufs()?;
        let Some(file) = sync_file.sync_file()? else { return Ok(()) };
        dma_bufs.try_for_each(|dma_buf| sys::dma_buf::import_sync_file(dma_buf, file, access))
    }

    /// `None` stands for the descriptor -1.
    pub(crate) fn sync_file(&self) -> Result<Option<BorrowedOsObject<'_>>> {
        match self.native_sync().map(|sync| &sync.handle) {
            Some(file) if file.handle_type() == HandleType::SyncFd => Ok(file.object()),
            _ => Err(err!(InvalidHandle, "the handle is a {} with no sync file", self.kind())),
        }
    }

    pub(crate) fn dma_bufs(&self) -> Result<impl Iterator<Item = BorrowedOsObject<'_>>> {
        let Some(memory) = self.native_memory().filter(|it| it.modifier().is_some()) else {
            return Err(err!(InvalidHandle, "the handle is a {} with no dma-buf", self.kind()));
        };
        let count = if memory.is_disjoint() { usize::MAX } else { 1 };
        Ok(memory.allocations().iter().filter_map(|plane| plane.handle.object()).take(count))
    }
}
