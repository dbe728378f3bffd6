//! What the devices of every API have in common.

use std::mem::MaybeUninit;
use std::ops::Deref;

use crossfence::{Adapter, Api, Device, Error, Result};
use crossfence_gl::GlDevice;
use crossfence_vulkan::VulkanDevice;

use crate::border::{destroy, duration, give_optional, make, non_null};
use crate::constants::{APIS, xf_api};
use crate::desc::xf_adapter;
use crate::error::{err, guard, xf_result};
use crate::os::D3d11;
use crate::versioned::{Output, read};

/// A device of a graphics API with one of its queues, or the CPU.
pub struct xf_device(pub(crate) AnyDevice);

pub(crate) enum AnyDevice {
    Cpu(Device),
    Vulkan(VulkanDevice),
    Gl(GlDevice),
    D3d11(D3d11),
}

impl Deref for xf_device {
    type Target = Device;

    fn deref(&self) -> &Device {
        match &self.0 {
            AnyDevice::Cpu(device) => device,
            AnyDevice::Vulkan(device) => device,
            AnyDevice::Gl(device) => device,
            AnyDevice::D3d11(device) => device.device(),
        }
    }
}

impl xf_device {
    pub(crate) fn is_not(&self, wanted: Api) -> Error {
        err!(InvalidArgument, "the device is of {}, and this call is for {wanted}", self.api())
    }

    fn create(api: Api, adapter: Option<&Adapter>) -> Result<Self> {
        Ok(Self(match api {
            Api::Vulkan => {
                AnyDevice::Vulkan(adapter.map_or_else(VulkanDevice::new, VulkanDevice::on_adapter)?)
            }
            Api::OpenGl => AnyDevice::Gl(adapter.map_or_else(GlDevice::new, GlDevice::on_adapter)?),
            Api::D3d11 => AnyDevice::D3d11(D3d11::create(adapter)?),
            _ => match (Device::cpu(), adapter) {
                (cpu, Some(adapter)) if !cpu.adapter().is_same(adapter) => {
                    return Err(err!(WrongAdapter, "the cpu device does not run on {adapter}"));
                }
                (cpu, _) => AnyDevice::Cpu(cpu),
            },
        }))
    }
}

fn adapters(api: Api) -> Result<Vec<Adapter>> {
    match api {
        Api::Vulkan => VulkanDevice::adapters(),
        Api::OpenGl => GlDevice::adapters(),
        Api::D3d11 => D3d11::adapters(),
        _ => Ok(vec![Device::cpu().adapter().clone()]),
    }
}

/// Describes one of an API's adapters, best first. Past the last it gives `XF_ERROR_NOT_FOUND`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_adapter_enumerate(
    api: xf_api,
    index: u32,
    adapter: *mut xf_adapter,
) -> xf_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (api, output) = (APIS.parse(api)?, unsafe { Output::new(adapter, "adapter") }?);
        let adapters = adapters(api)?;
        let past_the_last = || err!(NotFound, "{api} has no adapter {index}");
        output.fill(adapters.get(index as usize).ok_or_else(past_the_last)?);
        Ok(())
    })
}

/// Makes a device of crossfence's own, on `adapter` (optional) or else the best one. A program that
/// draws has its own device, and adopts that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_device_create(
    api: xf_api,
    adapter: *const xf_adapter,
    device: Option<&mut MaybeUninit<*mut xf_device>>,
) -> xf_result {
    make(device, "device", || {
        // SAFETY: the header's contract.
        let adapter = (!adapter.is_null()).then(|| unsafe { read(adapter, "adapter") });
        xf_device::create(APIS.parse(api)?, adapter.transpose()?.map(Adapter::from).as_ref())
    })
}

/// Gives a device's `api` and `adapter`, both optional.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_device_describe(
    device: Option<&xf_device>,
    api: Option<&mut MaybeUninit<xf_api>>,
    adapter: *mut xf_adapter,
) -> xf_result {
    guard(|| {
        let device = non_null(device, "device")?;
        // SAFETY: the header's contract.
        unsafe { Output::optional(adapter, "adapter") }?.fill(device.adapter());
        give_optional(api, APIS.code(device.api()));
        Ok(())
    })
}

/// Waits until the work submitted to the device's queue so far is done. It gives
/// `XF_ERROR_ABANDONED`, once, if some of that work ran because its fence was abandoned.
#[unsafe(no_mangle)]
pub extern "C" fn xf_device_finish(device: Option<&xf_device>, timeout_ns: u64) -> xf_result {
    guard(|| non_null(device, "device")?.finish(duration(timeout_ns)))
}

/// Ends a device. What was made on it goes on working, and uses an adopted device until it ends.
/// The last of them all to end may wait for the work that crossfence has submitted to the queue.
#[unsafe(no_mangle)]
pub extern "C" fn xf_device_destroy(device: Option<Box<xf_device>>) {
    destroy(device);
}
