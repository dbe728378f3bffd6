//! `crossfencesink` and upstream's fd-backed buffers, in every layout.

use std::fs::File;
use std::os::fd::IntoRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};

use crossfence_testkit::noise;
use gst::prelude::*;
use gst_allocators::prelude::*;
use gst_allocators::{FdAllocator, FdMemoryFlags};
use gst_video::{VideoFormat, VideoFrameFlags, VideoMeta};
use rustix::fs::{MemfdFlags, memfd_create};

use crate::peers::digest;
use crate::upstream::Upstream;

pub fn memfd(len: usize) -> File {
    memfd_with(len, MemfdFlags::ALLOW_SEALING)
}

fn memfd_with(len: usize, flags: MemfdFlags) -> File {
    let file = File::from(memfd_create("upstream", flags | MemfdFlags::CLOEXEC).unwrap());
    file.set_len(len as u64).unwrap();
    file
}

pub fn inode(file: &File) -> u64 {
    file.metadata().unwrap().ino()
}

/// A memory that says it has the first `len` bytes of `file`.
pub fn fd_memory(file: &File, len: usize) -> gst::Memory {
    let fd = file.try_clone().unwrap().into_raw_fd();
    #[allow(unsafe_code)]
    // SAFETY: the memory takes over a descriptor that nothing else has.
    unsafe { FdAllocator::new().alloc_fd(fd, len, FdMemoryFlags::empty()) }.unwrap()
}

const NV12: &str = "video/x-raw,format=NV12,width=30,height=10,framerate=30/1";
const FILE_LEN: usize = 8192;
const STRIDES: [usize; 2] = [40, 48];

/// Writes an NV12 picture's planes to their files and offsets, and gives its digest.
fn draw(planes: [(&File, usize); 2], seed: u64) -> u64 {
    let pixels = noise(30 * 15, seed);
    let (luma, chroma) = pixels.split_at(30 * 10);
    for (((file, offset), stride), plane) in planes.into_iter().zip(STRIDES).zip([luma, chroma]) {
        for (index, row) in plane.chunks(30).enumerate() {
            file.write_all_at(row, (offset + index * stride) as u64).unwrap();
        }
    }
    digest(&pixels)
}

/// `offsets` count from the start of the first memory.
fn nv12(memories: impl IntoIterator<Item = gst::Memory>, offsets: [usize; 2]) -> gst::Buffer {
    let mut buffer = gst::Buffer::new();
    let fields = buffer.get_mut().unwrap();
    memories.into_iter().for_each(|memory| fields.append_memory(memory));
    let strides = STRIDES.map(|it| it as i32);
    let flags = VideoFrameFlags::empty();
    VideoMeta::add_full(fields, flags, VideoFormat::Nv12, 30, 10, &offsets, &strides).unwrap();
    buffer
}

/// A sink that has seen enough different buffers to let receivers keep some.
fn upstream_with_a_large_pool() -> Upstream {
    let mut upstream = Upstream::with(NV12, "lossless=true");
    for file in [(); 6].map(|()| memfd(FILE_LEN)) {
        let expected = draw([(&file, 0), (&file, 400)], 0);
        upstream.pad.push(nv12([fd_memory(&file, FILE_LEN)], [0, 400])).unwrap();
        assert_eq!(upstream.receiver.next().digest, expected);
    }
    upstream
}

#[test]
fn planes_at_any_offset_and_stride_of_one_memfd_are_read_in_place() {
    let mut upstream = upstream_with_a_large_pool();
    let file = memfd(FILE_LEN);
    let whole = || fd_memory(&file, FILE_LEN);
    let mut resized = whole();
    resized.get_mut().unwrap().resize(1000..3000);
    let cases = [
        ([4, 600], nv12([whole()], [4, 600])),
        ([1010, 2000], nv12([resized], [10, 1000])),
        ([3000, 3500], nv12([whole().share(3000..4000)], [0, 500])),
        ([4102, 6020], nv12([whole().share(4100..4600), whole().share(6000..6400)], [2, 520])),
    ];
    for (seed, ([luma, chroma], buffer)) in (1..).zip(cases) {
        let planes = [(&file, luma), (&file, chroma)];
        let expected = draw(planes, seed);
        upstream.pad.push(buffer).unwrap();
        let received = upstream.receiver.next();
        assert_eq!((received.inode, received.digest), (inode(&file), expected), "at {luma}");
        let later = draw(planes, seed + 100);
        assert_eq!(upstream.receiver.again().digest, later, "a later write shows");
    }
}

#[test]
fn what_cannot_be_read_in_place_is_copied_intact() {
    let mut upstream = upstream_with_a_large_pool();
    let [file, other] = [(); 2].map(|()| memfd(FILE_LEN));
    let unsealable = memfd_with(FILE_LEN, MemfdFlags::empty());
    let whole = |file| fd_memory(file, FILE_LEN);
    let part = |range| whole(&file).share(range);
    let cases = [
        ("two files", [(&file, 0), (&other, 8)], nv12([whole(&file), whole(&other)], [0, 8200])),
        ("no seal", [(&unsealable, 0), (&unsealable, 400)], nv12([whole(&unsealable)], [0, 400])),
        ("a split texel", [(&file, 0), (&file, 401)], nv12([whole(&file)], [0, 401])),
        ("a split plane", [(&file, 0), (&file, 400)], nv12([part(0..99), part(99..999)], [0, 400])),
        ("reversed", [(&file, 500), (&file, 0)], nv12([part(500..900), part(0..400)], [0, 400])),
    ];
    for (seed, (case, planes, buffer)) in (1..).zip(cases) {
        let expected = draw(planes, seed);
        upstream.pad.push(buffer).unwrap();
        assert_eq!(upstream.receiver.next().digest, expected, "{case}");
        draw(planes, seed + 100);
        assert_eq!(upstream.receiver.again().digest, expected, "{case}");
    }
}

#[test]
fn a_buffer_that_comes_again_while_a_receiver_has_it_is_copied() {
    let mut upstream = upstream_with_a_large_pool();
    let file = memfd(FILE_LEN);
    let expected = draw([(&file, 0), (&file, 400)], 1);
    let buffer = nv12([fd_memory(&file, FILE_LEN)], [0, 400]);
    for is_in_place in [true, false] {
        upstream.pad.push(buffer.clone()).unwrap();
        let received = upstream.receiver.next();
        assert_eq!((received.inode == inode(&file), received.digest), (is_in_place, expected));
    }
}

#[test]
fn a_false_layout_is_an_error_with_its_cause() {
    let file = memfd(FILE_LEN);
    let cases = [
        (FILE_LEN, [0, FILE_LEN - 100], "reaches past the end of its memory"),
        (FILE_LEN, [0, 100], "planes that overlap"),
        (4 * FILE_LEN, [0, 2 * FILE_LEN], "past the end of its file, which has 8192 bytes"),
    ];
    for (len, offsets, cause) in cases {
        let upstream = Upstream::with(NV12, "");
        let buffer = nv12([fd_memory(&file, len)], offsets);
        assert_eq!(upstream.pad.push(buffer), Err(gst::FlowError::Error));
        let error = upstream.pipeline.outcome().unwrap_err();
        assert!(error.message().contains(cause), "{error}");
    }
}
