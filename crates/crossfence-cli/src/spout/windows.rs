use std::thread;
use std::time::Duration;

use crossfence::{AlphaMode, ColorSpace, ResourceDesc, Result, TextureDesc};
use crossfence_d3d::D3d11Device;
use crossfence_spout::{SenderInfo, SpoutReceiver, SpoutSender};

use super::Listed;
use crate::devices::{Api, Survey};
use crate::output::note;
use crate::pixels::Picture;

/// How often a sender that does not count its frames is read.
const UNCOUNTED_INTERVAL: Duration = Duration::from_nanos(1_000_000_000 / 60);

pub fn list() -> Result<Vec<Listed>> {
    let listed = |SenderInfo { name, width, height, format, program, .. }| Listed {
        name,
        width,
        height,
        format,
        program,
    };
    Ok(crossfence_spout::senders()?.into_iter().map(listed).collect())
}

pub struct SpoutOutput(SpoutSender);

impl SpoutOutput {
    pub fn open(name: &str, adapter: Option<&str>, desc: TextureDesc) -> Result<Self> {
        let chosen = &Survey::of(Api::D3d11, adapter)?.candidates[0];
        let sender = SpoutSender::new(&D3d11Device::on_adapter(&chosen.adapter)?, name, desc)?;
        note!("sending {name:?} to Spout: {}, with {chosen}", ResourceDesc::from(desc));
        Ok(Self(sender))
    }

    pub fn send(&mut self, desc: TextureDesc, bytes: &[u8], timeout: Duration) -> Result<()> {
        self.0.set_desc(desc)?;
        let frame = self.0.acquire(timeout)?;
        frame.texture().write(bytes)?;
        frame.publish().map(drop)
    }
}

pub struct SpoutInput {
    receiver: SpoutReceiver,
    is_uncounted: bool,
}

impl SpoutInput {
    pub fn open(name: &str) -> Result<Self> {
        let adapter = SenderInfo::of(name)?.adapter()?;
        let receiver = SpoutReceiver::open(&D3d11Device::on_adapter(&adapter)?, name)?;
        note!("receiving {name:?} from Spout, with d3d11 on {}", adapter.name);
        Ok(Self { receiver, is_uncounted: false })
    }

    pub fn next(&mut self, timeout: Duration) -> Result<Picture> {
        if self.is_uncounted {
            thread::sleep(UNCOUNTED_INTERVAL);
        }
        let frame = self.receiver.next(timeout)?;
        self.is_uncounted = frame.number().is_none();
        Ok(Picture {
            desc: frame.texture().desc(),
            bytes: frame.texture().to_vec()?,
            color_space: ColorSpace::default(),
            alpha_mode: AlphaMode::default(),
        })
    }
}
