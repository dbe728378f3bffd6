use std::cell::RefCell;
use std::ffi::{CStr, c_void};
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use ash::{ext, khr, vk};
use crossfence_testkit::{missing, missing_part};

use crate::kit::os;

const VALIDATION: &CStr = c"VK_LAYER_KHRONOS_validation";

static MESSAGES: AtomicUsize = AtomicUsize::new(0);

/// How a [`Gpu`] is made.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub version: u32,
    pub instance_extensions: &'a [&'a CStr],
    /// Beside those for sharing.
    pub device_extensions: &'a [&'a CStr],
    /// The chain of features, or else timeline semaphores and `vkQueueSubmit2`.
    pub features: Option<*const c_void>,
}

impl Default for Setup<'_> {
    fn default() -> Self {
        let version = vk::API_VERSION_1_3;
        Self { version, instance_extensions: &[], device_extensions: &[], features: None }
    }
}

/// An instance and a device under validation. Dropping it fails the test if there was any message.
pub struct Gpu {
    pub driver: String,
    pub entry: ash::Entry,
    pub instance: ash::Instance,
    pub physical: vk::PhysicalDevice,
    pub device: ash::Device,
    pub queue: vk::Queue,
    messenger: vk::DebugUtilsMessengerEXT,
    pool: vk::CommandPool,
    recorded: RefCell<Vec<vk::CommandBuffer>>,
}

impl Gpu {
    /// One on each of the lane's drivers. The test goes on without those that are missing.
    pub fn each() -> impl Iterator<Item = Rc<Self>> {
        let mut missing_count = 0;
        os::DRIVERS.iter().filter_map(move |driver| {
            let what = match Self::try_open(driver, Setup::default()) {
                Ok(gpu) => return Some(gpu),
                Err(what) => what,
            };
            missing_count += 1;
            if missing_count == os::DRIVERS.len() {
                missing(&what);
            }
            missing_part(&what);
            None
        })
    }

    /// One on the first of the lane's drivers.
    pub fn first() -> Rc<Self> {
        Self::open(os::DRIVERS[0])
    }

    pub fn open(driver: &str) -> Rc<Self> {
        Self::open_with(driver, Setup::default())
    }

    /// Another instance and device on the same driver.
    pub fn twin(&self) -> Rc<Self> {
        Self::open(&self.driver)
    }

    pub fn open_with(driver: &str, setup: Setup) -> Rc<Self> {
        Self::try_open(driver, setup).unwrap_or_else(|what| missing(&what))
    }

    /// The error names what is missing.
    fn try_open(driver: &str, setup: Setup) -> Result<Rc<Self>, String> {
        unsafe {
            let entry = ash::Entry::load().map_err(|_| "Vulkan")?;
            let (instance, messenger) = create_instance(&entry, setup)?;
            let is_wanted = |&physical: &_| {
                let properties = instance.get_physical_device_properties(physical);
                properties.device_name_as_c_str().unwrap().to_string_lossy().contains(driver)
            };
            let physical =
                instance.enumerate_physical_devices().unwrap().into_iter().find(is_wanted);
            let physical = physical.ok_or(driver)?;

            let mut new = vk::PhysicalDeviceVulkan13Features::default().synchronization2(true);
            let mut features =
                vk::PhysicalDeviceVulkan12Features::default().timeline_semaphore(true);
            features.p_next = (&raw mut new).cast();
            let names = os::EXTENSIONS.iter().chain(setup.device_extensions);
            let names: Vec<_> = names.map(|name| name.as_ptr()).collect();
            let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
            let mut info = vk::DeviceCreateInfo::default()
                .queue_create_infos(&queues)
                .enabled_extension_names(&names);
            info.p_next = setup.features.unwrap_or((&raw const features).cast());
            let device = instance.create_device(physical, &info, None).unwrap();
            Ok(Rc::new(Self {
                driver: driver.into(),
                queue: device.get_device_queue(0, 0),
                pool: device.create_command_pool(&Default::default(), None).unwrap(),
                recorded: RefCell::default(),
                entry,
                instance,
                physical,
                device,
                messenger,
            }))
        }
    }

    /// Commands that follow all earlier ones, and whose writes the host can read.
    pub fn record(&self, record: impl FnOnce(vk::CommandBuffer)) -> vk::CommandBuffer {
        use vk::{AccessFlags as Access, PipelineStageFlags as Stage};

        let barrier = [vk::MemoryBarrier::default()
            .src_access_mask(Access::MEMORY_WRITE)
            .dst_access_mask(Access::MEMORY_READ | Access::MEMORY_WRITE)];
        let info = vk::CommandBufferAllocateInfo::default()
            .command_pool(self.pool)
            .command_buffer_count(1);
        let (device, all, none) = (&self.device, Stage::ALL_COMMANDS, vk::DependencyFlags::empty());
        unsafe {
            let commands = device.allocate_command_buffers(&info).unwrap()[0];
            device.begin_command_buffer(commands, &Default::default()).unwrap();
            device.cmd_pipeline_barrier(commands, all, all, none, &barrier, &[], &[]);
            record(commands);
            device.cmd_pipeline_barrier(commands, all, Stage::HOST, none, &barrier, &[], &[]);
            device.end_command_buffer(commands).unwrap();
            self.recorded.borrow_mut().push(commands);
            commands
        }
    }

    pub fn submit(&self, commands: vk::CommandBuffer) {
        let commands = [commands];
        let batch = vk::SubmitInfo::default().command_buffers(&commands);
        unsafe { self.device.queue_submit(self.queue, &[batch], vk::Fence::null()).unwrap() };
    }

    pub fn finish(&self) {
        unsafe {
            self.device.queue_wait_idle(self.queue).unwrap();
            for commands in self.recorded.take() {
                self.device.free_command_buffers(self.pool, &[commands]);
            }
        }
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        if thread::panicking() {
            return;
        }
        unsafe {
            self.device.device_wait_idle().unwrap();
            self.device.destroy_command_pool(self.pool, None);
            self.device.destroy_device(None);
            ext::debug_utils::Instance::new(&self.entry, &self.instance)
                .destroy_debug_utils_messenger(self.messenger, None);
            self.instance.destroy_instance(None);
        }
        assert_eq!(MESSAGES.load(Ordering::SeqCst), 0, "the validation layer had messages");
    }
}

unsafe fn create_instance(
    entry: &ash::Entry,
    setup: Setup,
) -> Result<(ash::Instance, vk::DebugUtilsMessengerEXT), String> {
    use vk::{
        DebugUtilsMessageSeverityFlagsEXT as Severity, DebugUtilsMessageTypeFlagsEXT as Type,
    };

    let application = vk::ApplicationInfo::default().api_version(setup.version);
    let mut names = vec![ext::debug_utils::NAME];
    if setup.version < vk::API_VERSION_1_1 {
        names.extend([
            khr::get_physical_device_properties2::NAME,
            khr::external_fence_capabilities::NAME,
            khr::external_semaphore_capabilities::NAME,
            khr::external_memory_capabilities::NAME,
        ]);
    }
    let names: Vec<_> =
        names.iter().chain(setup.instance_extensions).map(|it| it.as_ptr()).collect();
    let mut info = vk::InstanceCreateInfo::default()
        .application_info(&application)
        .enabled_extension_names(&names);

    // Wine lists no layers, and its lane validates beneath it.
    let listed = unsafe { entry.enumerate_instance_layer_properties().unwrap() };
    // Synchronisation checks are off here: in version 1.3.239 they deadlock when one thread signals
    // a timeline that another waits for, as the layer's do. They are on above it, and under Wine.
    let layers = [VALIDATION.as_ptr()];
    if listed.iter().any(|layer| layer.layer_name_as_c_str() == Ok(VALIDATION)) {
        info = info.enabled_layer_names(&layers);
    } else if cfg!(target_os = "linux") {
        missing_part("the validation layer");
    }
    let instance = unsafe { entry.create_instance(&info, None) };
    let instance = instance.map_err(|error| format!("a driver ({error:?})"))?;

    let messages = vk::DebugUtilsMessengerCreateInfoEXT::default()
        .message_severity(Severity::WARNING | Severity::ERROR)
        .message_type(Type::VALIDATION | Type::PERFORMANCE)
        .pfn_user_callback(Some(report));
    let utilities = ext::debug_utils::Instance::new(entry, &instance);
    Ok((instance, unsafe { utilities.create_debug_utils_messenger(&messages, None).unwrap() }))
}

unsafe extern "system" fn report(
    _: vk::DebugUtilsMessageSeverityFlagsEXT,
    _: vk::DebugUtilsMessageTypeFlagsEXT,
    data: *const vk::DebugUtilsMessengerCallbackDataEXT<'_>,
    _: *mut c_void,
) -> vk::Bool32 {
    eprintln!("{:?}", unsafe { (*data).message_as_c_str() }.unwrap_or_default());
    MESSAGES.fetch_add(1, Ordering::SeqCst);
    vk::FALSE
}
