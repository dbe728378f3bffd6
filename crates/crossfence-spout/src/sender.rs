use std::cell::Cell;
use std::fmt;
use std::time::Duration;

use crossfence::{Access, CreateOptions, HandleType, Result, Texture, TextureDesc};
use crossfence_d3d::D3d11Device;

use crate::err;
use crate::info::{self, encode_name};
use crate::kernel::{Counter, Map, Mutex};
use crate::registry::Registry;
use crate::spout_lock::{SpoutLock, access_mutex};

/// Spout adds 16 bytes to a name within a buffer of 256, and ends its program if they do not fit.
const MAX_NAME_LEN: usize = 239;

/// A sender that Spout programs find by name. They see it from its first frame on.
///
/// ```no_run
/// use std::time::Duration;
/// use crossfence::{Format, TextureDesc};
/// use crossfence_d3d::D3d11Device;
/// use crossfence_spout::SpoutSender;
///
/// let device = D3d11Device::new()?;
/// let mut sender = SpoutSender::new(&device, "camera", TextureDesc::new(1280, 720, Format::Bgra8))?;
/// let frame = sender.acquire(Duration::from_millis(100))?;
/// // Copy into `device.texture(frame.texture())?`.
/// frame.publish()?;
/// # Ok::<(), crossfence::Error>(())
/// ```
pub struct SpoutSender {
    name: Vec<u8>,
    info: Map,
    registry: Registry,
    mutex: Mutex,
    counter: Counter,
    texture: Texture,
    /// The texture that the map describes, until a frame of the new one is published.
    shown: Cell<Option<Texture>>,
    is_described: Cell<bool>,
    is_listed: Cell<bool>,
    device: D3d11Device,
}

impl SpoutSender {
    /// Takes the name, or fails: unlike Spout, it does not pick another. Every Spout program reads
    /// [`Format::Bgra8`](crossfence::Format::Bgra8).
    pub fn new(device: &D3d11Device, name: &str, desc: TextureDesc) -> Result<Self> {
        let bytes = encode_name(name)?;
        if !bytes[0].is_ascii() {
            return Err(err!(
                InvalidArgument,
                "Spout programs cannot see the name {name:?}, or any after it; start it with an ASCII character"
            ));
        }
        if bytes.len() > MAX_NAME_LEN {
            return Err(err!(
                InvalidArgument,
                "a Spout sender's name has at most {MAX_NAME_LEN} bytes"
            ));
        }
        let (texture, registry) = (create_texture(device, desc)?, Registry::open()?);
        let (info, is_new) = Map::create(&bytes, crate::maps::INFO_LEN)?;
        if !is_new {
            return Err(err!(NameTaken, "the Spout name {name:?} is taken; choose another"));
        }
        registry.check_room()?;
        let (mutex, counter) = (access_mutex(&bytes)?, Counter::create(&bytes)?);
        let device = device.clone();
        Ok(Self {
            name: bytes,
            info,
            registry,
            mutex,
            counter,
            texture,
            shown: Cell::new(None),
            is_described: Cell::new(false),
            is_listed: Cell::new(false),
            device,
        })
    }

    /// Waits until no program is using the texture, and takes it. It holds the last picture.
    pub fn acquire(&mut self, timeout: Duration) -> Result<SpoutSendFrame<'_>> {
        let lock =
            SpoutLock::take(&self.device, &self.texture, &self.mutex, Access::ReadWrite, timeout)?;
        Ok(SpoutSendFrame { lock, sender: self })
    }

    /// Changes the size or format, from the next frame on.
    pub fn set_desc(&mut self, desc: TextureDesc) -> Result<()> {
        if desc != self.texture.desc() {
            let before = std::mem::replace(&mut self.texture, create_texture(&self.device, desc)?);
            if self.is_described.replace(false) {
                self.shown.set(Some(before));
            }
        }
        Ok(())
    }

    fn announce(&self) -> Result<u64> {
        if !self.is_described.get() {
            let handle = self.texture.handle()?;
            let kmt = handle.native_memory().and_then(|it| it.allocations()[0].handle.kmt_value());
            self.info.lock()?.write(&info::encode(self.texture.desc(), kmt.unwrap_or_default()))?;
            self.is_described.set(true);
            self.shown.take();
        }
        if !self.is_listed.get() {
            self.registry.add(&self.name)?;
            self.is_listed.set(true);
        }
        Ok(self.counter.add_one())
    }
}

fn create_texture(device: &D3d11Device, desc: TextureDesc) -> Result<Texture> {
    if desc.format.plane_count() > 1 {
        return Err(err!(
            Unsupported,
            "Spout has no format with two planes, as {} is",
            desc.format
        ));
    }
    let options = CreateOptions::same_adapter().handle_type(HandleType::D3d11TextureKmt);
    Texture::create(device, desc, &options)
        .map_err(|it| it.context("Spout needs a shared Direct3D 11 texture"))
}

impl Drop for SpoutSender {
    fn drop(&mut self) {
        // If this fails, the name is dropped as a dead sender's is.
        _ = self.registry.remove(&self.name);
    }
}

impl fmt::Debug for SpoutSender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SpoutSender").field("texture", &self.texture).finish_non_exhaustive()
    }
}

/// The sender's one texture, locked. What is drawn shows even if the frame is only dropped.
#[must_use = "receivers that count frames do not see one that is not published"]
pub struct SpoutSendFrame<'a> {
    lock: SpoutLock<'a>,
    sender: &'a SpoutSender,
}

impl SpoutSendFrame<'_> {
    /// The texture, acquired for the device's immediate context.
    pub fn texture(&self) -> &Texture {
        self.lock.texture
    }

    /// Waits for the GPU, counts the frame and unlocks. It gives the number that receivers see.
    pub fn publish(mut self) -> Result<u64> {
        self.lock.finish()?;
        self.sender.announce()
    }
}

impl fmt::Debug for SpoutSendFrame<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SpoutSendFrame").field("texture", self.texture()).finish_non_exhaustive()
    }
}
