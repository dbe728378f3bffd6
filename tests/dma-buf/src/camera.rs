//! The kernel's `vivid` camera, driven through V4L2 as any capture program does.

use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};

use crossfence::{Format, TextureDesc};
use crossfence_testkit::missing;
use rustix::fs::OFlags;
use rustix::ioctl::opcode::{read, read_write, write};

use crate::kernel::{call, mapped_bytes, own};

const VIDEO_CAPTURE: u32 = 1;
const MEMORY_MMAP: u32 = 1;

/// `struct v4l2_buffer`, as 32-bit words.
type BufferWords = [u32; 22];
const MEMORY_WORD: usize = 15;

pub struct Camera {
    device: File,
    /// The driver's pool, exported.
    pub buffers: Vec<OwnedFd>,
    pub stride: u64,
}

impl Camera {
    pub const DESC: TextureDesc = TextureDesc::new(320, 180, Format::Nv12);

    /// Starts capturing into `count` buffers, which are exported with `access`.
    pub fn start(count: u32, access: OFlags) -> Self {
        let device = open_vivid();
        let mut format = [0; 52];
        let wanted = [Self::DESC.width, Self::DESC.height, u32::from_le_bytes(*b"NV12")];
        format[0] = VIDEO_CAPTURE;
        format[2..5].copy_from_slice(&wanted);
        call(&device, read_write::<[u32; 52]>(b'V', 5), &mut format).expect("VIDIOC_S_FMT");
        assert_eq!(format[2..5], wanted);

        let mut request = [count, VIDEO_CAPTURE, MEMORY_MMAP, 0, 0];
        call(&device, read_write::<[u32; 5]>(b'V', 8), &mut request).expect("VIDIOC_REQBUFS");
        assert_eq!(request[0], count);
        let export = |index| {
            let mut export = [0; 16];
            let flags = (access | OFlags::CLOEXEC).bits();
            export[..4].copy_from_slice(&[VIDEO_CAPTURE, index, 0, flags]);
            call(&device, read_write::<[u32; 16]>(b'V', 16), &mut export).expect("VIDIOC_EXPBUF");
            own(export[4] as i32)
        };
        let buffers = (0..count).map(export).collect();

        let camera = Self { device, buffers, stride: format[6].into() };
        (0..count as usize).for_each(|index| camera.queue(index));
        call(&camera.device, write::<u32>(b'V', 18), &mut [VIDEO_CAPTURE])
            .expect("VIDIOC_STREAMON");
        camera
    }

    /// Gives a buffer to the driver, to fill again.
    pub fn queue(&self, index: usize) {
        let mut buffer = buffer_words(index);
        call(&self.device, read_write::<BufferWords>(b'V', 15), &mut buffer).expect("VIDIOC_QBUF");
    }

    /// Waits for a filled buffer. With none queued, it waits for ever.
    pub fn dequeue(&self) -> usize {
        let mut buffer = buffer_words(0);
        call(&self.device, read_write::<BufferWords>(b'V', 17), &mut buffer).expect("VIDIOC_DQBUF");
        buffer[0] as usize
    }

    /// The picture in a buffer, packed. `vivid` writes its frame count into each.
    pub fn picture(&self, index: usize) -> Vec<u8> {
        let bytes = mapped_bytes(self.buffers[index].as_fd());
        let rows = bytes.chunks(self.stride as usize).take(Self::DESC.height as usize * 3 / 2);
        rows.flat_map(|row| &row[..Self::DESC.width as usize]).copied().collect()
    }
}

fn buffer_words(index: usize) -> BufferWords {
    let mut buffer = BufferWords::default();
    buffer[..2].copy_from_slice(&[index as u32, VIDEO_CAPTURE]);
    buffer[MEMORY_WORD] = MEMORY_MMAP;
    buffer
}

/// Never a real camera.
fn open_vivid() -> File {
    let nodes = std::fs::read_dir("/sys/devices/platform/vivid.0/video4linux");
    for node in nodes.into_iter().flatten() {
        let name = node.unwrap().file_name().into_string().unwrap();
        let path = format!("/dev/{name}");
        if !name.starts_with("video") {
            continue;
        }
        let device = File::options().read(true).write(true).open(path).unwrap();
        let mut capability = [0; 26];
        call(&device, read::<[u32; 26]>(b'V', 0), &mut capability).expect("VIDIOC_QUERYCAP");
        let device_caps = capability[22];
        if device_caps & VIDEO_CAPTURE != 0 {
            return device;
        }
    }
    missing("the vivid camera")
}
