//! The `IDXGIKeyedMutex` of an imported Direct3D 11 texture, which Vulkan uses only in a submission.

use std::fmt;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use ash::vk;
use crossfence::{HandleType, Result, Texture};

use crate::VulkanDevice;
use crate::error::err;
use crate::memory::{Origin, VulkanAllocation};

type KeyedInfo<'a> = vk::Win32KeyedMutexAcquireReleaseInfoKHR<'a>;

impl VulkanDevice {
    /// Has the queue take the keyed mutex of an imported Direct3D 11 texture at `key`. A timeout
    /// is an error. Windows only.
    ///
    /// The texture must have been created with `D3D11_RESOURCE_MISC_SHARED_KEYEDMUTEX`, which
    /// Vulkan cannot ask. Acquire and release the texture while the guard lives.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # fn read(device: &crossfence_vulkan::VulkanDevice, texture: &crossfence::Texture)
    /// #     -> crossfence::Result<Vec<u8>> {
    /// let guard = device.acquire_keyed_mutex(texture, 1, Duration::from_secs(1))?;
    /// let pixels = texture.to_vec()?;
    /// guard.release(0)?;
    /// # Ok(pixels)
    /// # }
    /// ```
    pub fn acquire_keyed_mutex<'a>(
        &self,
        texture: &'a Texture,
        key: u64,
        timeout: Duration,
    ) -> Result<KeyedTextureGuard<'a>> {
        use HandleType::{D3d11Texture, D3d11TextureKmt};
        let allocation = self.allocation(texture)?;
        if !matches!(allocation.parts.origin, Origin::Imported(D3d11Texture | D3d11TextureKmt)) {
            return Err(err!(
                InvalidArgument,
                "only an imported Direct3D 11 texture has a keyed mutex"
            ));
        }
        self.queue.context.os.check_keyed_mutexes()?;
        if allocation.holds_keyed_mutex.swap(true, SeqCst) {
            return Err(err!(InvalidState, "this device already holds the keyed mutex"));
        }
        let (memory, keys) = ([allocation.parts.memories[0].handle], [key]);
        // Rounded up, so that a short timeout is not a poll. The largest value never ends.
        let millis = [timeout.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u32::MAX)];
        let info = KeyedInfo::default().acquire_syncs(&memory).acquire_keys(&keys);
        submit(allocation, info.acquire_timeouts(&millis))
            .inspect_err(|_| allocation.holds_keyed_mutex.store(false, SeqCst))?;
        Ok(KeyedTextureGuard { allocation: Some(allocation), key })
    }
}

fn submit(allocation: &VulkanAllocation, mut info: KeyedInfo<'_>) -> Result<()> {
    let queue = &allocation.queue;
    queue.flush_with(&mut queue.lock(), vk::Fence::null(), Some(&mut info)).map(drop)
}

/// Proof that a texture's keyed mutex is held. Dropping it releases to the key that acquired.
#[must_use = "dropping the guard releases the mutex"]
pub struct KeyedTextureGuard<'a> {
    allocation: Option<&'a VulkanAllocation>,
    key: u64,
}

impl KeyedTextureGuard<'_> {
    /// Releases the mutex to `key`, after the work submitted so far.
    pub fn release(mut self, key: u64) -> Result<()> {
        self.release_to(key)
    }

    fn release_to(&mut self, key: u64) -> Result<()> {
        let Some(allocation) = self.allocation.take() else { return Ok(()) };
        let (memory, keys) = ([allocation.parts.memories[0].handle], [key]);
        let released =
            submit(allocation, KeyedInfo::default().release_syncs(&memory).release_keys(&keys));
        allocation.holds_keyed_mutex.store(false, SeqCst);
        released
    }
}

impl Drop for KeyedTextureGuard<'_> {
    fn drop(&mut self) {
        if let Err(error) = self.release_to(self.key) {
            tracing::warn!(%error, "a keyed mutex could not be released");
        }
    }
}

impl fmt::Debug for KeyedTextureGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedTextureGuard").field("key", &self.key).finish()
    }
}
