//! Finding adapters, and making a device for programs that have none.

use std::ffi::{CStr, c_void};
use std::fmt;
use std::sync::{Arc, OnceLock};

use ash::{ext, khr, vk};
use crossfence::{Adapter, Result};

use crate::context::identify;
use crate::error::{During, err};
use crate::{ExistingDevice, VulkanDevice, wanted_extensions};

const API_VERSION: u32 = vk::API_VERSION_1_2;
const VALIDATION_LAYER: &CStr = c"VK_LAYER_KHRONOS_validation";

type Report = Arc<dyn Fn(&str) + Send + Sync>;

/// A Vulkan adapter that crossfence can use.
struct PhysicalAdapter {
    adapter: Adapter,
    device_type: vk::PhysicalDeviceType,
    handle: vk::PhysicalDevice,
    queue_family: u32,
}

pub(crate) fn adapters() -> Result<Vec<Adapter>> {
    Ok(Owned::instance(None)?.adapters()?.into_iter().map(|it| it.adapter).collect())
}

/// How [`VulkanDevice::with_options`] makes its device.
#[derive(Clone, Default)]
#[must_use]
pub struct DeviceOptions {
    adapter: Option<Adapter>,
    report: Option<Report>,
}

impl DeviceOptions {
    /// The best adapter, without validation.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes the device on this adapter: one of [`VulkanDevice::adapters`], or the one that a handle
    /// names. It is matched by LUID where both sides have one, and otherwise by device UUID.
    pub fn adapter(mut self, adapter: &Adapter) -> Self {
        self.adapter = Some(adapter.clone());
        self
    }

    /// Enables the Khronos validation layer, if it is installed, with its synchronisation checks.
    /// `report` gets each warning and error, but no performance advice. It runs on any thread,
    /// inside a Vulkan call, so it must not use the device. A panic in it aborts the process.
    pub fn validate(mut self, report: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.report = Some(Arc::new(report));
        self
    }
}

impl fmt::Debug for DeviceOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeviceOptions").field("adapter", &self.adapter).finish_non_exhaustive()
    }
}

/// The instance and device that this crate made, and so destroys.
pub(crate) struct Owned {
    instance: ash::Instance,
    messenger: Option<(ext::debug_utils::Instance, vk::DebugUtilsMessengerEXT)>,
    device: Option<ash::Device>,
    _report: Option<Box<Report>>,
}

fn entry() -> Result<&'static ash::Entry> {
    // The loader is never unloaded: drivers leave threads and exit handlers behind.
    static ENTRY: OnceLock<Option<ash::Entry>> = OnceLock::new();
    // SAFETY: this loads the system's Vulkan loader, and keeps it for good.
    let entry = ENTRY.get_or_init(|| unsafe { ash::Entry::load() }.ok());
    entry.as_ref().ok_or_else(|| no_vulkan("no Vulkan loader is installed"))
}

fn no_vulkan(cause: &str) -> crossfence::Error {
    err!(Unsupported, "{cause}; {}", crate::os::HOW_TO_GET_VULKAN)
}

impl Owned {
    fn instance(report: Option<Report>) -> Result<Self> {
        let entry = entry()?;
        let report = report.map(Box::new);
        // SAFETY: neither call has a precondition.
        let (version, layers) = unsafe {
            (entry.try_enumerate_instance_version(), entry.enumerate_instance_layer_properties())
        };
        if !matches!(version, Ok(Some(version)) if version >= vk::API_VERSION_1_1) {
            return Err(no_vulkan("the Vulkan loader is older than version 1.1"));
        }

        let application =
            vk::ApplicationInfo::default().engine_name(c"crossfence").api_version(API_VERSION);
        let mut info = vk::InstanceCreateInfo::default().application_info(&application);
        let layer_names = [VALIDATION_LAYER.as_ptr()];
        let extensions = [ext::debug_utils::NAME.as_ptr(), ext::validation_features::NAME.as_ptr()];
        let checks = [vk::ValidationFeatureEnableEXT::SYNCHRONIZATION_VALIDATION];
        let mut features =
            vk::ValidationFeaturesEXT::default().enabled_validation_features(&checks);
        let is_validation =
            |it: &vk::LayerProperties| it.layer_name_as_c_str() == Ok(VALIDATION_LAYER);
        if report.is_some() {
            info = match layers.is_ok_and(|layers| layers.iter().any(is_validation)) {
                true => info
                    .enabled_layer_names(&layer_names)
                    .enabled_extension_names(&extensions)
                    .push_next(&mut features),
                // A layer may still lie beneath, where the program cannot see it, as under Wine.
                false => info.enabled_extension_names(&extensions[..1]),
            };
        }
        // SAFETY: `info` and all that it points to are valid.
        let instance = match unsafe { entry.create_instance(&info, None) } {
            Err(
                vk::Result::ERROR_INCOMPATIBLE_DRIVER | vk::Result::ERROR_INITIALIZATION_FAILED,
            ) => {
                return Err(no_vulkan("no Vulkan driver is installed"));
            }
            created => created.during("vkCreateInstance")?,
        };

        let user_data = report.as_deref().map(|it| std::ptr::from_ref(it).cast_mut().cast());
        let mut owned = Self { instance, messenger: None, device: None, _report: report };
        if let Some(user_data) = user_data {
            use vk::DebugUtilsMessageSeverityFlagsEXT as Severity;
            use vk::DebugUtilsMessageTypeFlagsEXT as Type;
            let info = vk::DebugUtilsMessengerCreateInfoEXT::default()
                .message_severity(Severity::WARNING | Severity::ERROR)
                .message_type(Type::VALIDATION)
                .pfn_user_callback(Some(on_message))
                .user_data(user_data);
            let calls = ext::debug_utils::Instance::new(entry, &owned.instance);
            // SAFETY: the extension is enabled, and the boxed report outlives the messenger.
            let messenger = unsafe { calls.create_debug_utils_messenger(&info, None) };
            owned.messenger = Some((calls, messenger.during("vkCreateDebugUtilsMessengerEXT")?));
        }
        Ok(owned)
    }

    fn adapters(&self) -> Result<Vec<PhysicalAdapter>> {
        // SAFETY: the instance is valid. A loader with no working driver fails here.
        let handles = unsafe { self.instance.enumerate_physical_devices() }.unwrap_or_default();
        let mut found: Vec<_> = handles.into_iter().filter_map(|it| self.describe(it)).collect();
        if found.is_empty() {
            return Err(no_vulkan("no Vulkan driver here has version 1.1 and timeline semaphores"));
        }
        found.sort_by_key(|it| match it.device_type {
            vk::PhysicalDeviceType::DISCRETE_GPU => 0,
            vk::PhysicalDeviceType::INTEGRATED_GPU => 1,
            // Of the software drivers, this one is the slower and shares less.
            _ if it.adapter.name.starts_with("SwiftShader") => 4,
            vk::PhysicalDeviceType::CPU => 3,
            _ => 2,
        });
        Ok(found)
    }

    fn describe(&self, handle: vk::PhysicalDevice) -> Option<PhysicalAdapter> {
        // SAFETY: the handle came from this instance, and the 1.1 calls follow the version check.
        unsafe {
            let properties = self.instance.get_physical_device_properties(handle);
            let (api_version, device_type) = (properties.api_version, properties.device_type);
            let has_timelines = api_version >= vk::API_VERSION_1_2
                || wanted_extensions(&self.instance, handle)
                    .ok()?
                    .contains(&khr::timeline_semaphore::NAME);
            if api_version < vk::API_VERSION_1_1 || !has_timelines {
                return None;
            }
            let families = self.instance.get_physical_device_queue_family_properties(handle);
            let with =
                |flags| families.iter().position(|family| family.queue_flags.contains(flags));
            let queue_family = with(vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE)
                .or_else(|| with(vk::QueueFlags::COMPUTE))? as u32;
            let adapter = identify(&self.instance, handle);
            Some(PhysicalAdapter { adapter, device_type, handle, queue_family })
        }
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: the context that owns this is going, so nothing of ours is left on the device.
        unsafe {
            if let Some(device) = &self.device {
                _ = device.device_wait_idle();
                device.destroy_device(None);
            }
            if let Some((calls, messenger)) = &self.messenger {
                calls.destroy_debug_utils_messenger(*messenger, None);
            }
            self.instance.destroy_instance(None);
        }
    }
}

unsafe extern "system" fn on_message(
    _: vk::DebugUtilsMessageSeverityFlagsEXT,
    _: vk::DebugUtilsMessageTypeFlagsEXT,
    data: *const vk::DebugUtilsMessengerCallbackDataEXT<'_>,
    report: *mut c_void,
) -> vk::Bool32 {
    // SAFETY: the loader passes valid data, and the pointer that the messenger was made with.
    let (message, report) = unsafe { ((*data).message_as_c_str(), &*report.cast::<Report>()) };
    report(&message.unwrap_or_default().to_string_lossy());
    vk::FALSE
}

pub(crate) fn create(options: &DeviceOptions) -> Result<VulkanDevice> {
    let mut owned = Owned::instance(options.report.clone())?;
    let adapters = owned.adapters()?;
    let chosen = match &options.adapter {
        None => &adapters[0],
        // One GPU can have two drivers, and opaque handles need the same one.
        Some(wanted) => (adapters.iter().find(|it| it.adapter.check_same_driver(wanted).is_ok()))
            .or_else(|| adapters.iter().find(|it| it.adapter.is_same(wanted)))
            .ok_or_else(|| err!(WrongAdapter, "no Vulkan driver here runs adapter {wanted}"))?,
    };
    let (instance, physical_device) = (owned.instance.clone(), chosen.handle);

    let mut ycbcr = vk::PhysicalDeviceSamplerYcbcrConversionFeatures::default();
    let mut supported = vk::PhysicalDeviceFeatures2::default().push_next(&mut ycbcr);
    // SAFETY: the physical device came from this instance, and has Vulkan 1.1.
    let extensions = unsafe {
        instance.get_physical_device_features2(physical_device, &mut supported);
        wanted_extensions(&instance, physical_device)?
    };
    let mut timeline =
        vk::PhysicalDeviceTimelineSemaphoreFeatures::default().timeline_semaphore(true);
    let names: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
    let queues = [vk::DeviceQueueCreateInfo::default()
        .queue_family_index(chosen.queue_family)
        .queue_priorities(&[1.0])];
    let info = vk::DeviceCreateInfo::default()
        .queue_create_infos(&queues)
        .enabled_extension_names(&names)
        .push_next(&mut timeline)
        .push_next(&mut ycbcr);
    // SAFETY: the driver has every extension and feature that is asked for.
    let device =
        unsafe { instance.create_device(physical_device, &info, None) }.during("vkCreateDevice")?;
    owned.device = Some(device.clone());

    let existing = ExistingDevice::new(&instance, physical_device, &device, chosen.queue_family)
        .api_version(API_VERSION)
        .extensions(&extensions)
        .timeline_semaphore(true);
    // SAFETY: this is how the device was made, and `owned` keeps it for as long as it is used.
    unsafe { VulkanDevice::from_parts(&existing, Some(owned), None) }
}
