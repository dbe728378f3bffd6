//! Replaces one method of a real object, for the answers that no driver here gives.

use windows::Win32::System::Memory::{PAGE_EXECUTE_READWRITE, VirtualProtect};

/// Has every object of the class of `$object` call `$with` for a method, and gives the real one.
macro_rules! stand_in {
    ($object:expr, $method:ident, $with:expr) => {{
        let slot = &raw const windows::core::Interface::vtable($object).$method;
        // SAFETY: a role has its process to itself, and no call of the method is under way.
        unsafe { crate::direct3d::stand_in::replace(slot, $with) }
    }};
}
pub(super) use stand_in;

/// # Safety
///
/// No other thread uses `slot` meanwhile.
pub unsafe fn replace<F: Copy>(slot: *const F, with: F) -> F {
    // SAFETY: the slot is made writable first.
    unsafe {
        VirtualProtect(
            slot.cast(),
            size_of::<F>(),
            PAGE_EXECUTE_READWRITE,
            &mut Default::default(),
        )
        .unwrap();
        let real = slot.read_volatile();
        slot.cast_mut().write_volatile(with);
        real
    }
}
