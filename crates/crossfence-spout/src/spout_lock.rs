//! Sole use of a sender's texture.

use std::time::Duration;

use crossfence::{Access, Acquired, Result, Texture};
use crossfence_d3d::{D3d11Device, KeyedTextureGuard};

use crate::kernel::{Lock, Mutex};

/// A GPU that takes longer than this has hung.
const GPU_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) fn access_mutex(sender: &[u8]) -> Result<Mutex> {
    Mutex::named(sender, "_SpoutAccessMutex")
}

pub(crate) struct SpoutLock<'a> {
    pub texture: &'a Texture,
    device: &'a D3d11Device,
    acquired: Option<Acquired<'a>>,
    /// A texture with a keyed mutex has that in place of the named one.
    _lock: (Option<Lock<'a>>, Option<KeyedTextureGuard<'a>>),
}

impl<'a> SpoutLock<'a> {
    pub fn take(
        device: &'a D3d11Device,
        texture: &'a Texture,
        mutex: &'a Mutex,
        access: Access,
        timeout: Duration,
    ) -> Result<Self> {
        let _lock = match device.has_keyed_mutex(texture) {
            true => (None, Some(device.acquire_keyed_mutex(texture, 0, timeout)?)),
            false => (Some(mutex.lock(timeout)?), None),
        };
        Ok(Self { texture, device, acquired: Some(texture.acquire(access)?), _lock })
    }

    /// Waits for the GPU, since nothing else keeps the next user from its unfinished work.
    pub fn finish(&mut self) -> Result<()> {
        let Some(acquired) = self.acquired.take() else { return Ok(()) };
        acquired.release()?;
        self.device.finish(GPU_TIMEOUT)
    }
}

impl Drop for SpoutLock<'_> {
    fn drop(&mut self) {
        _ = self.finish();
    }
}
