//! The operating system's border. Every system gives the same items:
//!
//! | item | job |
//! |---|---|
//! | `EXTENSIONS`, `HANDLE_TYPES`, `KMT_TYPES` | what the layer can add |
//! | `extension_function` | the entry points of those extensions |
//! | `Shareable`, `ExportOptions` | a crossfence handle, and how it is exported |
//! | `MemoryImport` | the import in an allocation's chain |
//! | `read_memory` | reading an address that may not be mapped |
//! | `HANDLE_SUFFIX` | how the names of the added extensions end |
//! | `cache_directory`, `LIST_SEPARATOR` | conventions of the environment |

#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "linux")]
pub use linux::*;

#[cfg(windows)]
mod windows;
#[cfg(windows)]
pub use self::windows::*;
