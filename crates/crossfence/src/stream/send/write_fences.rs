//! What must signal before a frame's contents are complete, apart from the sender's own queue.

use std::sync::{Arc, OnceLock};

use super::memory::{FrameMemory, Recipients};
use super::publish_options::PublishOptions;
use crate::ipc::Subscription;
use crate::sys::{BorrowedOsObject, Callback, dma_buf};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Fence, FenceCallback, Handle, Result};

#[derive(Default)]
pub(super) struct WriteFences {
    fence: Option<(Fence, u64)>,
    sync_file: Option<Handle>,
    /// A foreign dma-buf carries the fences of writers that synchronise implicitly. Receivers that
    /// use Vulkan would not wait for those.
    dma_buf: Option<Handle>,
    /// How the wait for `fence` ended.
    fence_outcome: Arc<OnceLock<Result<()>>>,
    fence_watch: Option<FenceCallback>,
    file_watches: Vec<Subscription>,
}

impl WriteFences {
    /// The fences of a frame, unless they have all signalled. One that has failed is an error.
    pub fn pending(options: &PublishOptions<'_>, memory: &FrameMemory) -> Result<Option<Self>> {
        let is_foreign_dma_buf =
            matches!(memory.recipients(), Recipients::Tried(_)) && memory.modifier().is_some();
        let fence = options.fence.filter(|(fence, value)| fence.value() < *value);
        if fence.is_none() && options.sync_file.is_none() && !is_foreign_dma_buf {
            return Ok(None);
        }
        let fences = Self {
            fence: fence.map(|(fence, value)| (fence.clone(), value)),
            sync_file: options.sync_file.cloned(),
            dma_buf: is_foreign_dma_buf.then(|| memory.handle().cloned()).transpose()?,
            ..Self::default()
        };
        let have_files_signalled = fences.wait_for_files(Deadline::Immediate)?;
        Ok((fences.fence.is_some() || !have_files_signalled).then_some(fences))
    }

    fn files(&self) -> Result<Vec<BorrowedOsObject<'_>>> {
        let mut files = Vec::new();
        if let Some(sync_file) = &self.sync_file {
            files.extend(sync_file.sync_file()?);
        }
        if let Some(dma_buf) = &self.dma_buf {
            files.extend(dma_buf.dma_bufs()?);
        }
        Ok(files)
    }

    /// False at the deadline.
    fn wait_for_files(&self, deadline: Deadline) -> Result<bool> {
        for file in self.files()? {
            if !dma_buf::wait_readable(file, deadline)? {
                return Ok(false);
            }
        }
        if let Some(sync_file) = &self.sync_file {
            // It has signalled, but the work behind it may have failed.
            sync_file.wait_sync_file(deadline.remaining())?;
        }
        Ok(true)
    }

    /// Blocks until they have signalled.
    pub fn wait(&self, deadline: Deadline) -> Result<()> {
        if let Some((fence, value)) = &self.fence {
            fence.wait(*value, deadline.remaining())?;
        }
        if !self.wait_for_files(deadline)? {
            return Err(err!(Timeout, "the frame's fence did not signal in time"));
        }
        Ok(())
    }

    /// Has `wake` called whenever [`outcome`](Self::outcome) may have changed, perhaps from here.
    pub fn watch(&mut self, wake: &Callback) -> Result<()> {
        let watch = |file| dma_buf::on_readable(file, wake.clone());
        self.file_watches = self.files()?.into_iter().map(watch).collect::<Result<_>>()?;
        if let Some((fence, value)) = &self.fence {
            let outcome = self.fence_outcome.clone();
            let wake = wake.clone();
            self.fence_watch = Some(fence.on_reached(*value, move |result| {
                _ = outcome.set(result);
                wake();
            })?);
        }
        Ok(())
    }

    /// How they ended, or `None` while one is pending. They must be [watched](Self::watch).
    pub fn outcome(&self) -> Option<Result<()>> {
        if self.fence.is_some()
            && let Err(error) = self.fence_outcome.get()?
        {
            return Some(Err(error.clone()));
        }
        let signalled = self.wait_for_files(Deadline::Immediate);
        signalled.map(|have_signalled| have_signalled.then_some(())).transpose()
    }
}
