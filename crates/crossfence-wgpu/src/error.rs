use crossfence::Error;
pub(crate) use crossfence::internal::util::err;

pub(crate) fn lost() -> Error {
    err!(DeviceLost, "the wgpu device was lost or destroyed")
}

pub(crate) fn from_wgpu(error: &wgpu::Error) -> Error {
    // wgpu gives each cause a line.
    let text = error.to_string().split_whitespace().collect::<Vec<_>>().join(" ");
    match error {
        wgpu::Error::OutOfMemory { .. } => err!(OutOfMemory, "out of GPU memory"),
        wgpu::Error::Validation { .. } => err!(Unsupported, "wgpu refuses: {text}"),
        wgpu::Error::Internal { .. } => err!(Other, "wgpu failed: {text}"),
    }
}
