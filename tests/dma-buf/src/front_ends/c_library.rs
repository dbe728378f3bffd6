//! `camera.c`, linked into this program.

// For its symbols.
extern crate crossfence_c;

use std::ffi::{CString, c_char, c_int, c_void};
use std::os::fd::AsRawFd;

use crossfence::{Access, BufferDesc};
use crossfence_testkit::unique_name;

use super::{LAYOUTS, Receivers, dma_bufs};
use crate::devices;
use crate::export::LINEAR;
use crate::import::wrap;
use crate::kernel::{Udmabuf, Use, while_busy};

unsafe extern "C" {
    fn camera_start(name: *const c_char) -> *mut c_void;
    fn camera_register(
        sender: *mut c_void,
        fds: &[c_int; 2],
        offsets: &[u64; 2],
        strides: &[u64; 2],
    ) -> *mut c_void;
    fn camera_publish(sender: *mut c_void, slot: *mut c_void, sync_file: isize) -> c_int;
    fn camera_stop(sender: *mut c_void, slot: *mut c_void);
}

#[test]
fn a_c_program_s_dma_bufs_arrive_in_place_after_a_sync_file_and_come_back() {
    devices::require();
    // Work on this one stands for the work that draws the frame.
    let busy = Udmabuf::new(&[0; 4096]);
    let busy_handle = wrap(BufferDesc::new(4096), LINEAR, [(busy.fd(), 0, 0)]).unwrap();
    for places in LAYOUTS {
        let name = unique_name("camera");
        let buffers = dma_bufs(&places, 1);
        let fds = places.map(|place| buffers[place.0].fd());
        // SAFETY: the arguments are as the C functions take them, and the descriptors are open.
        let (sender, slot) = unsafe {
            let sender = camera_start(CString::new(&*name).unwrap().as_ptr());
            let raw_fds = fds.each_ref().map(AsRawFd::as_raw_fd);
            let slot =
                camera_register(sender, &raw_fds, &places.map(|it| it.1), &places.map(|it| it.2));
            (sender, slot)
        };
        drop(fds);
        let mut receivers = Receivers::attach(&name);

        let was_held_back = while_busy(&busy, Use::Writing, || {
            let pending = busy_handle.export_sync_file(Access::Read).unwrap();
            let file = pending.native_sync().unwrap().handle.object().unwrap();
            // SAFETY: the sender and the slot are alive, and the descriptor is open.
            unsafe { camera_publish(sender, slot, file.as_raw_fd() as isize) != 0 }
        });
        assert!(was_held_back);
        receivers.expect_in_place(&buffers, &places, 1);
        // SAFETY: the sender and the slot are alive.
        assert_eq!(unsafe { camera_publish(sender, slot, -1) }, 0);
        receivers.expect_in_place(&buffers, &places, 2);
        // SAFETY: the sender and the slot are alive, and are not used again.
        unsafe { camera_stop(sender, slot) };
    }
}
