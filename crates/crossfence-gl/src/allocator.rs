//! OpenGL imports memory and semaphores but cannot make them. A Vulkan device on the same driver
//! does that for it.

use std::sync::OnceLock;

use crossfence::{Adapter, Result};
use crossfence_vulkan::VulkanDevice;

use crate::error::err;

/// Where the Vulkan device comes from.
#[derive(Clone, Debug, Default)]
pub(crate) enum VulkanSource {
    #[default]
    Own,
    Given(VulkanDevice),
    Refused,
}

pub(crate) struct Allocator {
    source: VulkanSource,
    adapter: Adapter,
    device: OnceLock<Result<VulkanDevice>>,
}

impl Allocator {
    /// `adapter` is that of the OpenGL context.
    pub fn new(source: &VulkanSource, adapter: &Adapter) -> Result<Self> {
        if let VulkanSource::Given(device) = source {
            adapter.check_same_driver(device.adapter()).map_err(|_| {
                let theirs = device.adapter();
                err!(
                    WrongAdapter,
                    "the Vulkan device is on {theirs}, and the OpenGL context on {adapter}; \
                     they must have the same device and driver UUIDs"
                )
            })?;
        }
        Ok(Self { source: source.clone(), adapter: adapter.clone(), device: OnceLock::new() })
    }

    /// The device, which is made on first use.
    pub fn device(&self) -> Result<&VulkanDevice> {
        let device = self.device.get_or_init(|| {
            self.open().map_err(|cause| {
                err!(Unsupported, "OpenGL needs a Vulkan device to make what it shares: {cause}")
            })
        });
        device.as_ref().map_err(Clone::clone)
    }

    fn open(&self) -> Result<VulkanDevice> {
        let device = match &self.source {
            VulkanSource::Own => VulkanDevice::on_adapter(&self.adapter)?,
            VulkanSource::Given(device) => device.clone(),
            VulkanSource::Refused => {
                return Err(err!(Unsupported, "the program has ruled one out"));
            }
        };
        match self.adapter.check_same_driver(device.adapter()) {
            Ok(()) => Ok(device),
            Err(_) => Err(err!(Unsupported, "{} has another driver in Vulkan", self.adapter)),
        }
    }
}
