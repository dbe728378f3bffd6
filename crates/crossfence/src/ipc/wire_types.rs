//! How the plain values of [`crate::types`] are encoded in messages.

use super::wire::{Reader, Wire, Writer, wire_enum, wire_record};
use crate::types::error::err;
use crate::types::name::{Scope, check_text};
use crate::{
    Access, Adapter, BufferDesc, Description, Format, HandleType, Kind, Layout, Name, PlaneLayout,
    Rejection, ResourceDesc, Result, Route, RouteChoice, Sharing, SyncKind, TextureDesc, Usage,
};

wire_enum!(Access, "access", { Read = 1, ReadWrite = 2 });

wire_record!(Adapter { name, luid, device_uuid, driver_uuid });

wire_enum!(Format, "format", {
    R8 = 1, Rg8 = 2, Rgba8 = 3, Rgba8Srgb = 4, Bgra8 = 5, Bgra8Srgb = 6,
    Rgb10A2 = 7, Rgba16F = 8, Rgba32F = 9, Nv12 = 10, P010 = 11,
});

wire_record!(PlaneLayout { offset, stride });

wire_record!(Layout { planes, size });

wire_enum!(Route, "route", { Native = 1, Mapped = 2, Copied = 3 });

wire_record!(Rejection { route, reason });

wire_enum!(Kind, "kind", {
    Fence = 1, KeyedMutex = 2, Texture = 3, Buffer = 4, Stream = 5, NativeSync = 6,
});

wire_enum!(HandleType, "handle type", {
    OpaqueFd = 1, SyncFd = 2, OpaqueWin32 = 3, OpaqueWin32Kmt = 4, D3d11Texture = 5,
    D3d11TextureKmt = 6, D3d12Heap = 7, D3d12Resource = 8, D3d12Fence = 9, DmaBuf = 10,
});

wire_enum!(SyncKind, "sync kind", { Timeline = 1, BinarySemaphore = 2, BinaryFence = 3 });

wire_enum!(Sharing, "sharing", { Unshared = 0, SameAdapter = 1, AnyAdapter = 2 });

impl Wire for RouteChoice {
    fn put(&self, to: &mut Writer) {
        to.record(|to| _ = to.put(&self.taken).put(&self.rejected));
    }

    /// Leaves out the rejected routes that this version does not know.
    fn get(from: &mut Reader) -> Result<Self> {
        from.record(|from| {
            let taken = from.get()?;
            let count = from.get::<u32>()?;
            let known = (0..count).filter_map(|_| from.if_known(Reader::get).transpose());
            Ok(Self { taken, rejected: known.collect::<Result<_>>()? })
        })
    }
}

impl Wire for Description {
    fn put(&self, to: &mut Writer) {
        let Self { kind, sharing, resource, adapter, handle_type, sync_kind } = self;
        to.record(|to| {
            to.put(kind).put(sharing).put(resource).put(adapter).put(handle_type).put(sync_kind);
        });
    }

    /// A stream or a fence is of use without the driver's handle, so that may be of an unknown type.
    /// A name is listed even if its format is unknown.
    fn get(from: &mut Reader) -> Result<Self> {
        from.record(|from| {
            Ok(Self {
                kind: from.get()?,
                sharing: from.get()?,
                resource: from.if_known(Reader::get)?.flatten(),
                adapter: from.get()?,
                handle_type: from.if_known(Reader::get)?.flatten(),
                sync_kind: from.if_known(Reader::get)?.flatten(),
            })
        })
    }
}

impl Wire for ResourceDesc {
    fn put(&self, to: &mut Writer) {
        to.record(|to| {
            to.put(&self.kind());
            match self {
                Self::Texture(TextureDesc { width, height, format, usage }) => {
                    to.put(width).put(height).put(format).put(&usage.bits())
                }
                Self::Buffer(BufferDesc { size }) => to.put(size),
            };
        });
    }

    /// Leaves out a usage that this version does not know, which host memory has no need of.
    fn get(from: &mut Reader) -> Result<Self> {
        Self::read(from, |_, bits| Ok(Usage::from_bits_truncate(bits)))
    }
}

impl ResourceDesc {
    /// Reads the description of a driver's memory, whose importer must repeat the whole usage.
    pub(crate) fn get_exactly(from: &mut Reader) -> Result<Self> {
        Self::read(from, |from, bits| {
            Usage::from_bits(bits).ok_or_else(|| from.unknown("usage", bits))
        })
    }

    fn read(from: &mut Reader, usage: fn(&mut Reader, u32) -> Result<Usage>) -> Result<Self> {
        let desc = from.record(|from| match from.get()? {
            Kind::Texture => Ok(Self::Texture(TextureDesc {
                width: from.get()?,
                height: from.get()?,
                format: from.get()?,
                usage: from.get().and_then(|bits| usage(from, bits))?,
            })),
            Kind::Buffer => Ok(Self::Buffer(BufferDesc { size: from.get()? })),
            other => Err(err!(Protocol, "the peer describes a {other} as a texture or buffer")),
        })?;
        desc.validate()
            .map_err(|error| err!(Protocol, "the peer's description is bad: {error}"))?;
        Ok(desc)
    }
}

impl Wire for Name {
    fn put(&self, to: &mut Writer) {
        match &self.scope {
            Scope::Local => to.put(&0u8),
            Scope::Global => to.put(&1u8),
            Scope::Private { alias, id } => to.put(&2u8).put(alias).put(id),
        };
        to.put(&self.text().to_owned());
    }

    fn get(from: &mut Reader) -> Result<Self> {
        let scope = match from.get::<u8>()? {
            0 => Scope::Local,
            1 => Scope::Global,
            2 => Scope::Private { alias: from.get()?, id: from.get()? },
            other => return Err(from.unknown("namespace", other.into())),
        };
        let text = from.get::<String>()?;
        let has_good_alias = match &scope {
            Scope::Private { alias, .. } => check_text("alias", alias),
            Scope::Local | Scope::Global => Ok(()),
        };
        has_good_alias
            .and_then(|()| Self::within(scope, &text))
            .map_err(|error| err!(Protocol, "the peer sent a bad name: {error}"))
    }
}
