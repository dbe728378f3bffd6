#![allow(unsafe_code)]

use std::sync::Arc;
use std::time::Duration;

use crossfence::{
    BufferDesc, Device, ErrorKind, FrameSlot, HostMemory, Mode, PublishOptions, ResourceDesc,
    SenderOptions, TextureDesc,
};
use pyo3::prelude::*;

use crate::error::{Result, failure};
use crate::memory::{Memory, Span};
use crate::owned::Owned;
use crate::values::{Allow, Desc, Either, either, grant, look_up, parse_labels, seconds};

const MODES: &[(&str, Mode)] = &[("latest", Mode::Latest), ("lossless", Mode::Lossless)];

#[pyclass(frozen, module = "crossfence._native")]
pub struct Sender(Owned<AnySender>);

type AnySender = Either<crossfence::Sender<TextureDesc>, crossfence::Sender<BufferDesc>>;

/// An unpublished frame. Each [`Memory`] that it lends shares the `Arc`.
#[pyclass(frozen, module = "crossfence._native")]
pub struct Draft(Owned<Arc<Slot>>);

type Slot = Either<FrameSlot<TextureDesc>, FrameSlot<BufferDesc>>;

#[pymethods]
impl Sender {
    #[new]
    fn new(py: Python<'_>, name: &str, desc: Desc, mode: &str, allow: Vec<Allow>) -> Result<Self> {
        let options = SenderOptions::new().mode(look_up(MODES, mode, "a mode")?);
        let options = allow.into_iter().map(grant).fold(options, SenderOptions::allow);
        let (device, desc) = (Device::cpu(), desc.parse()?);
        let sender = py.detach(|| match desc {
            ResourceDesc::Texture(desc) => {
                crossfence::Sender::with_options(&device, name, desc, &options)
                    .map(Either::Textures)
            }
            ResourceDesc::Buffer(desc) => {
                crossfence::Sender::with_options(&device, name, desc, &options).map(Either::Buffers)
            }
        })?;
        Ok(Self(Owned::new("sender", sender)))
    }

    fn acquire(&self, py: Python<'_>, timeout: f64) -> Result<(Draft, Desc)> {
        self.0.with(py, |sender| {
            either!(&*sender, it => it.wait_for_room(seconds(timeout)))?;
            let slot = lend(sender)?;
            let desc = Desc::of(desc_of(&slot));
            Ok((Draft(Owned::new("frame", Arc::new(slot))), desc))
        })
    }

    fn publish(
        &self,
        py: Python<'_>,
        draft: &Draft,
        timestamp_ns: Option<u64>,
        metadata: &[u8],
        labels: (String, String),
        timeout: f64,
    ) -> Result<u64> {
        let (color_space, alpha_mode) = parse_labels(&labels.0, &labels.1)?;
        let mut options = PublishOptions::new()
            .color_space(color_space)
            .alpha_mode(alpha_mode)
            .metadata(metadata);
        if let Some(timestamp_ns) = timestamp_ns {
            options = options.timestamp(Duration::from_nanos(timestamp_ns));
        }
        let timeout = seconds(timeout);
        self.0.with(py, |sender| {
            draft.0.lock(|place| {
                let slot = place.as_ref().ok_or_else(|| draft.0.closed())?;
                let is_current = desc_of(slot) == either!(&*sender, it => it.desc().into());
                // An array could still write to it, so the array keeps it and a copy is sent.
                let number = if Arc::strong_count(slot) > 1 && is_current {
                    either!(&*sender, it => it.wait_for_room(timeout))?;
                    let copy = lend(sender)?;
                    copy_frame(slot, &copy)?;
                    publish(sender, &copy, &options, timeout)?
                } else {
                    publish(sender, slot, &options, timeout)?
                };
                *place = None;
                Ok(number)
            })
        })
    }

    fn flush(&self, py: Python<'_>, timeout: f64) -> Result<()> {
        self.0.with(py, |sender| Ok(either!(sender, it => it.flush(seconds(timeout)))?))
    }

    fn check_receivers(&self, py: Python<'_>, count: usize) -> Result<()> {
        self.0.with(py, |sender| {
            Ok(either!(sender, it => it.wait_for_receivers(count, Duration::ZERO))?)
        })
    }

    fn status(&self, py: Python<'_>) -> Result<(Desc, usize)> {
        self.0.with(py, |sender| Ok(either!(sender, it => (Desc::of(it.desc()), it.receivers()))))
    }

    fn set_desc(&self, py: Python<'_>, desc: Desc) -> Result<()> {
        self.0.with(py, |sender| match (sender, desc.parse()?) {
            (Either::Textures(it), ResourceDesc::Texture(desc)) => Ok(it.set_desc(desc)?),
            (Either::Buffers(it), ResourceDesc::Buffer(desc)) => Ok(it.set_desc(desc)?),
            _ => {
                let message = "a stream cannot change between textures and buffers";
                Err(failure(ErrorKind::InvalidArgument, message.into()))
            }
        })
    }

    fn close(&self, py: Python<'_>) {
        self.0.close(py);
    }
}

#[pymethods]
impl Draft {
    fn lend(&self, py: Python<'_>) -> Result<Memory> {
        self.0.with(py, |slot| {
            let span = Span::of(memory_of(slot)?);
            // SAFETY: a sender's memory is writable, and mapped while it is lent.
            Ok(unsafe { Memory::new(slot.clone(), span, true) })
        })
    }

    fn close(&self, py: Python<'_>) {
        self.0.close(py);
    }
}

/// The ring grows, so this never waits.
fn lend(sender: &mut AnySender) -> Result<Slot> {
    Ok(match sender {
        Either::Textures(sender) => Either::Textures(sender.lend(Duration::ZERO)?),
        Either::Buffers(sender) => Either::Buffers(sender.lend(Duration::ZERO)?),
    })
}

fn publish(
    sender: &mut AnySender,
    slot: &Slot,
    options: &PublishOptions<'_>,
    timeout: Duration,
) -> Result<u64> {
    match (sender, slot) {
        (Either::Textures(it), Either::Textures(slot)) => Ok(it.publish(slot, options, timeout)?),
        (Either::Buffers(it), Either::Buffers(slot)) => Ok(it.publish(slot, options, timeout)?),
        _ => Err(failure(ErrorKind::InvalidArgument, "the frame belongs to another sender".into())),
    }
}

fn desc_of(slot: &Slot) -> ResourceDesc {
    either!(slot, it => it.desc().into())
}

fn memory_of(slot: &Slot) -> Result<&HostMemory> {
    let memory = match slot {
        Either::Textures(slot) => slot.texture().and_then(|texture| texture.host_memory()),
        Either::Buffers(slot) => slot.buffer().and_then(|buffer| buffer.host_memory()),
    };
    memory.ok_or_else(|| failure(ErrorKind::Unsupported, "the frame is not in host memory".into()))
}

fn copy_frame(from: &Slot, to: &Slot) -> Result<()> {
    let (from, to) = (memory_of(from)?, memory_of(to)?);
    let len = from.layout().size().min(to.layout().size()) as usize;
    // SAFETY: each maps at least its layout's size, and a sender's memory is writable. A thread that
    // writes meanwhile can only change the bytes copied.
    unsafe { crossfence::internal::util::copy_shared(from.as_ptr(), to.as_ptr(), len) };
    Ok(())
}
