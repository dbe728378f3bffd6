//! DXVK shares a fence through a Vulkan function, and calls it even where it is missing.

use std::ffi::{c_char, c_void};
use std::ptr::null_mut;

use crossfence::Result;
use windows::Win32::Graphics::Direct3D11::ID3D11Device;
use windows::core::{GUID, IUnknown, Interface};

use crate::error::err;
use crate::system::function;

/// `IDXGIVkInteropDevice`.
const INTEROP_DEVICE: GUID = GUID::from_u128(0xe2ef5fa5_dc21_4af7_90c4_f67ef6a09323);

type Object = *mut c_void;
type GetVulkanHandles = unsafe extern "system" fn(Object, *mut Object, *mut Object, *mut Object);
type GetAddress = unsafe extern "system" fn(Object, *const c_char) -> *const c_void;

/// Refuses a DXVK that lacks the function. Any other Direct3D passes, as its calls report their own
/// failure.
pub(super) fn check_shares_fences(device: &ID3D11Device) -> Result<()> {
    let mut interop = null_mut();
    // SAFETY: the pointers outlive the call.
    if unsafe { device.query(&INTEROP_DEVICE, &mut interop) }.is_err() || interop.is_null() {
        return Ok(());
    }
    // SAFETY: the query gave a reference to that interface, whose first method this is. The
    // functions have Vulkan's types, and come from the library that DXVK itself prefers.
    let has_function = unsafe {
        let interop = IUnknown::from_raw(interop);
        let table = *interop.as_raw().cast::<*const GetVulkanHandles>();
        let (mut instance, mut physical, mut device) = (null_mut(), null_mut(), null_mut());
        (*table.add(3))(interop.as_raw(), &mut instance, &mut physical, &mut device);

        let of_instance = function::<GetAddress>(c"winevulkan.dll", c"vkGetInstanceProcAddr")
            .or_else(|_| function(c"vulkan-1.dll", c"vkGetInstanceProcAddr"))?;
        let of_device: Option<GetAddress> =
            std::mem::transmute(of_instance(instance, c"vkGetDeviceProcAddr".as_ptr()));
        of_device.is_some_and(|it| !it(device, c"vkGetSemaphoreWin32HandleKHR".as_ptr()).is_null())
    };
    has_function.then_some(()).ok_or_else(|| {
        err!(
            Unsupported,
            "this d3d11 is DXVK on a Vulkan without VK_KHR_external_semaphore_win32, where sharing \
             a fence crashes"
        )
    })
}
