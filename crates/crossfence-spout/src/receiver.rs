use std::time::{Duration, Instant};
use std::{fmt, thread};

use crossfence::{Access, ErrorKind, Result, Texture};
use crossfence_d3d::D3d11Device;

use crate::err;
use crate::info::{SenderInfo, encode_name};
use crate::kernel::{Counter, Mutex};
use crate::spout_lock::{SpoutLock, access_mutex};

/// Spout announces nothing, so a receiver looks this often.
const INTERVAL: Duration = Duration::from_millis(1);

/// A receiver of one Spout sender. It follows changes of size and format.
pub struct SpoutReceiver {
    name: Vec<u8>,
    info: SenderInfo,
    texture: Texture,
    mutex: Mutex,
    last_frame: u64,
    device: D3d11Device,
}

impl SpoutReceiver {
    /// Opens a sender's texture. The device must be on [its adapter](SenderInfo::adapter).
    pub fn open(device: &D3d11Device, name: &str) -> Result<Self> {
        let name = encode_name(name)?;
        let info = SenderInfo::read(&name)?;
        let (texture, mutex) = (open_texture(device, &info)?, access_mutex(&name)?);
        Ok(Self { name, info, texture, mutex, last_frame: 0, device: device.clone() })
    }

    /// Waits for a frame that is newer than the last one, and locks it.
    ///
    /// Most Spout programs count their frames only if the user has turned that on. Of one that does
    /// not, each call gives the present picture. Once the sender is gone the error is `Ended`:
    /// Spout does not tell a close from a death.
    pub fn next(&mut self, timeout: Duration) -> Result<SpoutFrame<'_>> {
        let started = Instant::now();
        let left = || timeout.saturating_sub(started.elapsed());
        while !self.has_new_frame()? {
            if left().is_zero() {
                return Err(err!(Timeout, "the Spout sender sent no frame in time"));
            }
            thread::sleep(INTERVAL.min(left()));
        }
        let lock = SpoutLock::take(&self.device, &self.texture, &self.mutex, Access::Read, left())?;
        let number = Counter::frames_of(&self.name);
        self.last_frame = number.unwrap_or(0);
        Ok(SpoutFrame { lock, number })
    }

    fn has_new_frame(&mut self) -> Result<bool> {
        let read = || {
            SenderInfo::read(&self.name).map_err(|error| match error.kind() {
                ErrorKind::NotFound => {
                    err!(Ended, "the Spout sender {:?} has gone", self.info.name)
                }
                _ => error,
            })
        };
        let info = read()?;
        if info != self.info {
            let texture = match open_texture(&self.device, &info) {
                // The sender has changed its texture again meanwhile.
                Err(_) if read()? != info => return Ok(false),
                opened => opened?,
            };
            (self.info, self.texture, self.last_frame) = (info, texture, 0);
        }
        Ok(Counter::frames_of(&self.name).is_none_or(|frames| frames > self.last_frame))
    }

    /// What the sender last said of itself.
    pub fn sender(&self) -> &SenderInfo {
        &self.info
    }
}

fn open_texture(device: &D3d11Device, info: &SenderInfo) -> Result<Texture> {
    let opened = device.open_texture(&info.handle()?);
    opened.map_err(|error| {
        error.context(format_args!("the texture of the Spout sender {:?}", info.name))
    })
}

impl fmt::Debug for SpoutReceiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SpoutReceiver").field("sender", &self.info).finish_non_exhaustive()
    }
}

/// A sender's texture, locked. Dropping it waits for the GPU, and unlocks.
///
/// The lock is its thread's, so it cannot move to another:
///
/// ```compile_fail,E0277
/// fn is_send<T: Send>() {}
/// is_send::<crossfence_spout::SpoutFrame<'static>>();
/// ```
pub struct SpoutFrame<'a> {
    lock: SpoutLock<'a>,
    number: Option<u64>,
}

impl SpoutFrame<'_> {
    /// The texture, acquired for reading.
    pub fn texture(&self) -> &Texture {
        self.lock.texture
    }

    /// The frame's number, if the sender counts.
    pub fn number(&self) -> Option<u64> {
        self.number
    }
}

impl fmt::Debug for SpoutFrame<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SpoutFrame").field("number", &self.number).finish_non_exhaustive()
    }
}
