//! The C library of [`crossfence`]. It has no Rust interface: `include/crossfence.h`, which is
//! written from this source, is the reference.
//!
//! The header's opening comment is the contract of every function here, and is what their `unsafe`
//! blocks rely on.

// This crate is the border to C, and its items have the names that they have there.
#![allow(unsafe_code, non_camel_case_types)]

mod acquisition;
mod border;
mod constants;
mod d3d11;
mod desc;
mod device;
mod directory;
mod error;
mod fence;
mod frame_slot;
mod free_callback;
mod gl;
mod handle;
mod library;
mod native;
mod options;
mod os;
mod publish_options;
mod receiver;
mod resource;
mod sender;
mod versioned;
mod vulkan;

/// The header lets any thread use any object.
const _: fn() = || {
    fn is_shareable<T: Send + Sync>() {}
    is_shareable::<(device::xf_device, handle::xf_handle, resource::xf_resource)>();
    is_shareable::<crossfence::Acquired<'_>>();
    is_shareable::<(fence::xf_fence, fence::xf_fence_watch)>();
    is_shareable::<(sender::xf_sender, receiver::xf_receiver, frame_slot::xf_frame_slot)>();
    is_shareable::<(directory::xf_listing, directory::xf_directory_watch)>();
};
