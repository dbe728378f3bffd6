//! Who makes a sender's frames, and with which type of handle.
//!
//! No one type suits every receiver: Direct3D 9 and 10 open only KMT values, which others should
//! not have to use. So the frames start with the best type, and change to another while that serves
//! more of the receivers.

use std::sync::Arc;

use super::ring::Slot;
use super::switchboard::State;
use crate::{
    CreateOptions, Device, DeviceFence, HandleType, ResourceDesc, Result, Route, TextureDesc,
};

const SAMPLE_SIDE: u32 = 16;

pub(super) struct Source {
    pub device: Device,
    pub allocator: Option<Device>,
    pub options: CreateOptions,
}

/// A type that the frames can have, with a small texture like them for a receiver to try it on.
pub(super) struct Choice {
    pub handle_type: HandleType,
    pub sample: Option<Arc<Slot>>,
}

impl Source {
    fn may_be_native(&self) -> bool {
        self.options.route.is_none_or(|route| route == Route::Native)
    }

    /// The first frame of an epoch.
    pub fn first(&self, desc: ResourceDesc, epoch: u64) -> Result<Arc<Slot>> {
        let allocated = self.allocator.as_ref().filter(|_| self.may_be_native()).map(|allocator| {
            let options = self.options.clone().route(Route::Native);
            Slot::create(&self.device, Some(allocator), desc, options, epoch)
                .inspect_err(|reason| tracing::debug!(%reason, "the allocator is not used"))
        });
        let own = || Slot::create(&self.device, None, desc, self.options.clone(), epoch);
        allocated.and_then(Result::ok).map_or_else(own, Ok)
    }

    /// The fence that counts finished frames. The allocator's is of a type that its API opens.
    pub fn fence(&self) -> Result<DeviceFence> {
        let options = CreateOptions::same_adapter();
        let allocated = self.allocator.as_ref().map(|allocator| {
            let handle = DeviceFence::create(allocator, &options)?.handle()?;
            DeviceFence::import_by(&self.device, &handle, Route::Native)
        });
        allocated
            .and_then(Result::ok)
            .map_or_else(|| DeviceFence::create(&self.device, &options), Ok)
    }

    /// The types that frames may come to have, best first. Those with a sample can be had now.
    pub fn choices(&self, first: &Slot) -> Vec<Choice> {
        let is_allowed = |it: &&HandleType| {
            self.may_be_native()
                && self.options.demanded_handle_type().is_none_or(|only| only == **it)
        };
        let maker = self.allocator.as_ref().unwrap_or(&self.device);
        let types: Vec<_> =
            maker.backend().caps().stream_handle_types.iter().filter(is_allowed).collect();
        let can_change =
            types.len() > 1 && types.iter().any(|&&it| first.handle_type() == Some(it));
        let sample = |handle_type| match first.placed.desc {
            ResourceDesc::Texture(desc) if can_change => {
                let small = TextureDesc { width: SAMPLE_SIDE, height: SAMPLE_SIDE, ..desc };
                first.with_type(small.into(), handle_type, 0).ok()
            }
            _ => None,
        };
        types.iter().map(|&&it| Choice { handle_type: it, sample: sample(it) }).collect()
    }
}

impl State {
    /// The type that the frames should change to, if any: the best of those that the most
    /// receivers import, and that cost none of them its route.
    pub fn better_type(&self) -> Option<HandleType> {
        let (desc, present) = (&self.slots[0].placed.desc, self.slots[0].handle_type()?);
        let loses_nobody = |&it: &HandleType| {
            self.attached().all(|outlet| outlet.wants(desc, it) || !outlet.wants(desc, present))
        };
        let served =
            |&it: &HandleType| self.attached().filter(|outlet| outlet.wants(desc, it)).count();
        let possible =
            self.choices.iter().filter(|it| it.sample.is_some()).map(|it| it.handle_type);
        // Of equals, `max_by_key` takes the last.
        possible.filter(loses_nobody).rev().max_by_key(served).filter(|&best| best != present)
    }
}
