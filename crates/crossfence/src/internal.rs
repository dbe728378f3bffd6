//! **Not public API.** This is for crossfence's own crates, which require this exact version. Any
//! release may change or remove any of it.
//!
//! The `Ext` traits open methods that are private to this crate. Each is documented where it is
//! defined.

/// Makes an API's device type serve as the [`Device`](crate::Device) in one of its fields.
#[doc(hidden)]
#[macro_export]
macro_rules! __device_type {
    ($type:ident, $($field:ident).+) => {
        impl ::std::ops::Deref for $type {
            type Target = $crate::Device;

            fn deref(&self) -> &$crate::Device {
                &self.$($field).+
            }
        }

        impl From<$type> for $crate::Device {
            fn from(device: $type) -> Self {
                device.$($field).+
            }
        }

        impl ::std::fmt::Debug for $type {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                let mut all = f.debug_struct(stringify!($type));
                all.field("adapter", self.adapter()).finish_non_exhaustive()
            }
        }
    };
}

/// Declares a trait whose methods call the type's private ones of the same names.
macro_rules! expose_methods {
    ($trait:ident for $(<$param:ident: $bound:ident>)? $type:path {$(
        fn $name:ident$(<$life:lifetime>)?($($arg:ident: $arg_type:ty),*) -> $out:ty;
    )+}) => {
        pub trait $trait: Sized {
            $(fn $name$(<$life>)?($($arg: $arg_type),*) -> $out;)+
        }

        #[deny(unconditional_recursion)]
        impl$(<$param: $bound>)? $trait for $type {
            $(fn $name$(<$life>)?($($arg: $arg_type),*) -> $out {
                Self::$name($($arg),*)
            })+
        }
    };
}

/// For the crates that make a [`Device`](crate::Device) of a graphics API.
pub mod backend {
    use std::sync::Arc;

    pub use crate::__device_type as device_type;
    pub use crate::backend::{
        Allocation, Backend, Backlog, Caps, CheckedMemory, Completer, Completion, CompletionThread,
        DeferredReleases, DeviceObject, Download, ExportRequest, HostCopy, HostWork, Job, JobQueue,
        LastJob, Prepared, Queue, Step, Submission, Timeline, Waiter, downcast, on_another_device,
    };
    #[cfg(windows)]
    pub use crate::handle::ExportAttributes;
    use crate::{
        Adapter, Desc, Device, DeviceFence, HandleType, Layout, Resource, ResourceDesc, Result,
    };

    expose_methods!(DeviceExt for Device {
        fn from_backend(backend: Arc<dyn Backend>) -> Self;
        fn backend(self: &Self) -> &dyn Backend;
    });

    expose_methods!(ResourceExt for <D: Desc> Resource<D> {
        fn allocation(self: &Self) -> &dyn Allocation;
    });

    expose_methods!(DeviceFenceExt for DeviceFence {
        fn timeline(self: &Self) -> Option<&Arc<dyn Timeline>>;
    });

    expose_methods!(HandleTypeExt for HandleType {
        fn check_adapters(self: Self, importer: &Adapter, owner: &Adapter) -> Result<()>;
    });

    expose_methods!(LayoutExt for Layout {
        fn check_holds(self: &Self, desc: &ResourceDesc) -> Result<()>;
        fn standard(desc: &ResourceDesc) -> Self;
        fn runs<'a>(self: &'a Self, other: &'a Self, desc: &ResourceDesc)
            -> impl Iterator<Item = (u64, u64, u64)> + 'a;
    });

    #[cfg(windows)]
    expose_methods!(HostMemoryExt for crate::HostMemory {
        fn file_mapping(self: &Self) -> std::os::windows::io::BorrowedHandle<'_>;
    });
}

/// Small tools that any of the crates may use.
pub mod util {
    pub use crate::__err as err;
    pub use crate::backend::{Latch, Monitor};
    pub use crate::sys::lock::lock;
    pub use crate::sys::{copy_shared, stay_loaded};

    pub fn duplicate(object: crate::BorrowedOsObject<'_>) -> crate::Result<crate::OsObject> {
        crate::sys::duplicate(object)
    }
}

/// For the Vulkan layer, which hands out NT handles, names and KMT values as a driver does.
#[cfg(windows)]
pub mod layer {
    use std::ffi::c_void;
    use std::os::windows::io::OwnedHandle;

    use crate::{CreateOptions, Handle, Result};

    expose_methods!(HandleExt for Handle {
        fn pack_with(self: &Self, access_mask: u32, inheritable: bool) -> Result<OwnedHandle>;
        fn pack_kmt(self: &Self) -> Result<u32>;
        fn unpack_named(name: &[u16]) -> Result<Self>;
        fn unpack_kmt(value: u32) -> Result<Self>;
    });

    #[allow(unsafe_code)]
    pub trait PackAs {
        /// # Safety
        ///
        /// `attributes` is null, or points to a valid `SECURITY_ATTRIBUTES` during this call.
        unsafe fn pack_as(self, name: Option<&[u16]>, attributes: *const c_void) -> Self;
    }

    #[allow(unsafe_code)]
    impl PackAs for CreateOptions {
        unsafe fn pack_as(self, name: Option<&[u16]>, attributes: *const c_void) -> Self {
            // SAFETY: the caller's promise.
            unsafe { Self::pack_as(self, name, attributes) }
        }
    }
}
