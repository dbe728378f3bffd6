//! The chain: the program, [`above`] the layer, the layer, [`beneath`] it, and Wine.

use std::ffi::{CStr, OsStr, c_char};
use std::mem::transmute_copy;
use std::sync::LazyLock;
use std::{env, ptr};

use ash::vk::{self, Handle};
use crossfence_layer::internal::loader::{self, CreateInfo, Link, Negotiation};
use windows::Win32::System::LibraryLoader::{GetProcAddress, LoadLibraryW};
use windows::core::{HSTRING, PCSTR};

use super::LAYER_VARIABLE;

struct Library {
    instance: vk::PFN_vkGetInstanceProcAddr,
    device: vk::PFN_vkGetDeviceProcAddr,
}

static WINE: LazyLock<Library> = LazyLock::new(|| {
    let path = r"C:\windows\system32\winevulkan.dll".as_ref();
    // SAFETY: the types go with the names.
    unsafe {
        // DXVK asks by name, and gets the first of that name that is loaded. Ours must stay so.
        _ = LoadLibraryW(&HSTRING::from("winevulkan.dll"));
        Library {
            instance: export(path, c"vkGetInstanceProcAddr"),
            device: export(path, c"vkGetDeviceProcAddr"),
        }
    }
});

static LAYER: LazyLock<Option<Library>> = LazyLock::new(|| {
    let path = env::var_os(LAYER_VARIABLE)?;
    // SAFETY: the type goes with the name, and zeros are a valid negotiation.
    unsafe {
        let negotiate: unsafe extern "system" fn(&mut Negotiation) -> vk::Result =
            export(&path, c"vkNegotiateLoaderLayerInterfaceVersion");
        let mut it =
            Negotiation { s_type: 1, version: loader::INTERFACE_VERSION, ..std::mem::zeroed() };
        negotiate(&mut it).result().expect("the layer accepts the interface");
        Some(Library { instance: it.get_instance_proc_addr?, device: it.get_device_proc_addr? })
    }
});

const LINK: Link = Link {
    next: ptr::null(),
    get_instance_proc_addr: beneath,
    get_device_proc_addr: Some(beneath_device),
};

unsafe fn export<F>(library: &OsStr, name: &CStr) -> F {
    // SAFETY: the library is Wine's or the layer, and the caller names the function's type.
    unsafe {
        let library = LoadLibraryW(&HSTRING::from(library)).expect("the library loads");
        transmute_copy(
            &GetProcAddress(library, PCSTR(name.as_ptr().cast())).expect("it is exported"),
        )
    }
}

unsafe fn typed<F>(function: vk::PFN_vkVoidFunction) -> F {
    // SAFETY: the caller names the function's type.
    unsafe { transmute_copy(&function.expect("the function exists")) }
}

fn untyped(function: *const ()) -> vk::PFN_vkVoidFunction {
    // SAFETY: whoever asks for a function by name casts it back.
    unsafe { transmute_copy(&function) }
}

fn layer() -> &'static Library {
    LAYER.as_ref().expect("only a process with the layer gets these functions")
}

/// The first word of a dispatchable object is the loader's. Layers know a family by it.
fn key(object: impl Handle) -> *mut usize {
    object.as_raw() as usize as _
}

#[unsafe(export_name = "vkGetInstanceProcAddr")]
unsafe extern "system" fn above(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the arguments are the caller's.
    unsafe {
        match (&*LAYER, CStr::from_ptr(name).to_bytes()) {
            (None, _) => (WINE.instance)(instance, name),
            (_, b"vkGetInstanceProcAddr") => untyped(above as _),
            (_, b"vkCreateInstance") => untyped(link_instance as _),
            (_, b"vkCreateDevice") => untyped(link_device as _),
            _ if instance.is_null() => (WINE.instance)(instance, name),
            (Some(layer), _) => (layer.instance)(instance, name),
        }
    }
}

unsafe extern "system" fn link_instance(
    info: &vk::InstanceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    instance: *mut vk::Instance,
) -> vk::Result {
    let s_type = vk::StructureType::LOADER_INSTANCE_CREATE_INFO;
    let mut link =
        CreateInfo { s_type, p_next: info.p_next, function: loader::LINK_INFO, link: &LINK };
    let info = vk::InstanceCreateInfo { p_next: (&raw mut link).cast(), ..*info };
    // SAFETY: the arguments are the caller's, with the link that a layer expects.
    unsafe {
        let create = (layer().instance)(vk::Instance::null(), c"vkCreateInstance".as_ptr());
        typed::<vk::PFN_vkCreateInstance>(create)(&info, allocator, instance)
    }
}

unsafe extern "system" fn link_device(
    physical: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    device: *mut vk::Device,
) -> vk::Result {
    // Each of DXVK's libraries makes a device before it shares anything.
    super::shared_gpu_resource::install();
    let s_type = vk::StructureType::LOADER_DEVICE_CREATE_INFO;
    let mut link =
        CreateInfo { s_type, p_next: info.p_next, function: loader::LINK_INFO, link: &LINK };
    let info = vk::DeviceCreateInfo { p_next: (&raw mut link).cast(), ..*info };
    // SAFETY: the arguments are the caller's, with the link that a layer expects.
    unsafe {
        let create = (layer().instance)(vk::Instance::null(), c"vkCreateDevice".as_ptr());
        typed::<vk::PFN_vkCreateDevice>(create)(physical, &info, allocator, device)
    }
}

unsafe extern "system" fn beneath(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the arguments are the caller's.
    unsafe {
        match CStr::from_ptr(name).to_bytes() {
            b"vkCreateInstance" => untyped(create_instance as _),
            b"vkCreateDevice" => untyped(create_device as _),
            _ => (WINE.instance)(instance, name),
        }
    }
}

unsafe extern "system" fn beneath_device(
    device: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the arguments are the caller's.
    unsafe {
        let wine = (WINE.device)(device, name)?;
        match CStr::from_ptr(name).to_bytes() {
            b"vkAllocateMemory" => untyped(allocate_memory as _),
            b"vkGetDeviceQueue" => untyped(get_queue as _),
            b"vkGetDeviceQueue2" => untyped(get_queue2 as _),
            _ => Some(wine),
        }
    }
}

unsafe extern "system" fn create_instance(
    info: &vk::InstanceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    instance: &mut vk::Instance,
) -> vk::Result {
    // SAFETY: the arguments are the caller's. Wine passes over the loader's structures in a chain,
    // and leaves the first word of its objects to a loader.
    unsafe {
        let create = (WINE.instance)(vk::Instance::null(), c"vkCreateInstance".as_ptr());
        let result = typed::<vk::PFN_vkCreateInstance>(create)(info, allocator, instance);
        if result == vk::Result::SUCCESS {
            let wine = ash::StaticFn { get_instance_proc_addr: WINE.instance };
            let physicals = ash::Instance::load(&wine, *instance).enumerate_physical_devices();
            // A physical device leads to its instance, both for a layer and for `create_device`.
            *key(*instance) = instance.as_raw() as usize;
            physicals.into_iter().flatten().for_each(|physical| *key(physical) = *key(*instance));
        }
        result
    }
}

unsafe extern "system" fn create_device(
    physical: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    device: &mut vk::Device,
) -> vk::Result {
    // SAFETY: as in `create_instance`.
    unsafe {
        let instance = vk::Instance::from_raw(*key(physical) as u64);
        let create = (WINE.instance)(instance, c"vkCreateDevice".as_ptr());
        let result = typed::<vk::PFN_vkCreateDevice>(create)(physical, info, allocator, device);
        if result == vk::Result::SUCCESS {
            *key(*device) = device.as_raw() as usize;
        }
        result
    }
}

unsafe extern "system" fn allocate_memory(
    device: vk::Device,
    info: &vk::MemoryAllocateInfo,
    allocator: *const vk::AllocationCallbacks,
    memory: *mut vk::DeviceMemory,
) -> vk::Result {
    // SAFETY: the arguments are the caller's.
    let result = unsafe {
        let allocate = (WINE.device)(device, c"vkAllocateMemory".as_ptr());
        typed::<vk::PFN_vkAllocateMemory>(allocate)(device, info, allocator, memory)
    };
    // After a failure DXVK tries another type of memory.
    if result == vk::Result::SUCCESS {
        super::shared_gpu_resource::release_held_memory();
    }
    result
}

unsafe extern "system" fn get_queue(
    device: vk::Device,
    family: u32,
    index: u32,
    queue: &mut vk::Queue,
) {
    // SAFETY: the arguments are the caller's.
    unsafe {
        let get = (WINE.device)(device, c"vkGetDeviceQueue".as_ptr());
        typed::<vk::PFN_vkGetDeviceQueue>(get)(device, family, index, queue);
        key(*queue).as_mut().into_iter().for_each(|it| *it = *key(device));
    }
}

unsafe extern "system" fn get_queue2(
    device: vk::Device,
    info: &vk::DeviceQueueInfo2,
    queue: &mut vk::Queue,
) {
    // SAFETY: the arguments are the caller's.
    unsafe {
        let get = (WINE.device)(device, c"vkGetDeviceQueue2".as_ptr());
        typed::<vk::PFN_vkGetDeviceQueue2>(get)(device, info, queue);
        key(*queue).as_mut().into_iter().for_each(|it| *it = *key(device));
    }
}
