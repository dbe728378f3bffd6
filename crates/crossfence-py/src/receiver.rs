#![allow(unsafe_code)]

use std::sync::Arc;

use crossfence::{
    BufferDesc, Device, ErrorKind, Frame, Layout, ReceiverOptions, Resource, TextureDesc,
};
use pyo3::prelude::*;

use crate::error::Result;
use crate::memory::{Memory, Span};
use crate::owned::Owned;
use crate::values::{Desc, Either, Route, either, label_names, route, seconds};

#[pyclass(frozen, module = "crossfence._native")]
pub struct Receiver(
    Owned<Either<crossfence::Receiver<TextureDesc>, crossfence::Receiver<BufferDesc>>>,
);

/// The memory and its description; the number, the frames missed and the timestamp; the metadata;
/// the colour space and the alpha mode.
type Received = (Memory, Desc, (u64, u64, u128), Vec<u8>, (&'static str, &'static str));

#[pymethods]
impl Receiver {
    #[new]
    fn new(py: Python<'_>, name: &str, follow: bool, max_frames: usize) -> Result<Self> {
        let options = ReceiverOptions::new().follow(follow).max_frames(max_frames);
        let device = Device::cpu();
        let receiver =
            py.detach(|| match crossfence::Receiver::with_options(&device, name, &options) {
                Err(error) if error.kind() == ErrorKind::InvalidHandle => {
                    crossfence::Receiver::open_buffers(&device, name, &options).map(Either::Buffers)
                }
                textures => textures.map(Either::Textures),
            })?;
        Ok(Self(Owned::new("receiver", receiver)))
    }

    fn next(&self, py: Python<'_>, timeout: f64) -> Result<Received> {
        self.0.with(py, |receiver| match receiver {
            Either::Textures(it) => lend(it.next(seconds(timeout))?, Frame::texture),
            Either::Buffers(it) => lend(it.next(seconds(timeout))?, Frame::buffer),
        })
    }

    fn status(&self, py: Python<'_>) -> Result<(Desc, String, Route)> {
        self.0.with(py, |receiver| {
            Ok(either!(receiver, it => {
                (Desc::of(it.desc()), it.mode().to_string(), route(it.memory_route()))
            }))
        })
    }

    fn close(&self, py: Python<'_>) {
        self.0.close(py);
    }
}

fn lend<D: crossfence::Desc>(
    frame: Frame<D>,
    resource: fn(&Frame<D>) -> &Resource<D>,
) -> Result<Received> {
    let desc = resource(&frame).desc().into();
    let counts = (frame.number(), frame.missed(), frame.timestamp().as_nanos());
    let labels = label_names(frame.color_space(), frame.alpha_mode());
    let metadata = frame.metadata().to_vec();
    let is_dma_buf = resource(&frame).route().taken == crossfence::Route::Native;
    let in_place = if is_dma_buf { None } else { resource(&frame).host_memory() };
    let memory = match in_place.map(Span::of) {
        // SAFETY: a frame keeps its memory mapped.
        Some(span) => unsafe { Memory::new(Arc::new(Owned::new("frame", frame)), span, false) },
        // A dma-buf is copied in any case, so its frame can go back at once.
        None => Memory::copied(resource(&frame).to_vec()?, &Layout::packed(desc)),
    };
    Ok((memory, Desc::of(desc), counts, metadata, labels))
}
