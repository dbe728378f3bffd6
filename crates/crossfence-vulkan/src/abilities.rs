use std::sync::Arc;

use ash::vk;
use crossfence::{Format, HandleType, SyncKind, TextureDesc};

use crate::context::Context;
use crate::{memory, os, sync};

/// What a device can share, as its driver answers when asked for each handle type.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Abilities {
    /// The handle types by which an RGBA8 texture can be exported.
    pub memory_export: Vec<HandleType>,
    /// The handle types by which one can be imported.
    pub memory_import: Vec<HandleType>,
    /// Whether one can lie in host shared memory: the `mapped` route.
    pub host_memory: bool,
    /// The handle types by which a timeline semaphore can be exported and imported: the `native`
    /// route of a [`DeviceFence`](crossfence::DeviceFence).
    pub timeline: Vec<HandleType>,
    /// The same for a binary semaphore.
    pub binary_semaphore: Vec<HandleType>,
    /// The same for a `VkFence`.
    pub binary_fence: Vec<HandleType>,
}

impl Abilities {
    pub(crate) fn of(context: &Arc<Context>) -> Self {
        let desc = TextureDesc::new(64, 64, Format::Rgba8).into();
        let memory = |direction| {
            let works =
                |&it: &HandleType| memory::check_native(context, &desc, it, direction).is_ok();
            os::MEMORY_TYPES.iter().copied().filter(works).collect()
        };
        let sync = |kind| {
            let works = |&it: &HandleType| {
                [Direction::Export, Direction::Import]
                    .into_iter()
                    .all(|direction| sync::check_support(context, kind, it, direction).is_ok())
            };
            os::SYNC_TYPES.iter().copied().filter(works).collect()
        };
        Self {
            memory_export: memory(Direction::Export),
            memory_import: memory(Direction::Import),
            host_memory: memory::host_layout(context, &desc).is_ok(),
            timeline: sync(SyncKind::Timeline),
            binary_semaphore: sync(SyncKind::BinarySemaphore),
            binary_fence: sync(SyncKind::BinaryFence),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Export,
    Import,
}

impl Direction {
    pub fn memory_feature(self) -> vk::ExternalMemoryFeatureFlags {
        match self {
            Self::Export => vk::ExternalMemoryFeatureFlags::EXPORTABLE,
            Self::Import => vk::ExternalMemoryFeatureFlags::IMPORTABLE,
        }
    }

    pub fn verb(self) -> &'static str {
        match self {
            Self::Export => "export",
            Self::Import => "import",
        }
    }
}

/// The first handle type, of those demanded or else of `usual`, that passes `check`.
pub(crate) fn choose_type(
    demanded: Option<HandleType>,
    usual: &[HandleType],
    check: impl Fn(HandleType) -> crossfence::Result<()>,
) -> crossfence::Result<HandleType> {
    let works = |&it: &HandleType| check(it).is_ok();
    let chosen = demanded.or_else(|| usual.iter().copied().find(works)).unwrap_or(usual[0]);
    check(chosen).map(|()| chosen)
}
