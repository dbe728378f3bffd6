//! Plain values that every floor shares. Nothing here calls the system.

pub(crate) mod access;
mod adapter;
mod api;
mod completion;
pub(crate) mod deadline;
mod desc;
mod description;
pub(crate) mod error;
mod format;
mod handle_type;
mod layout;
pub(crate) mod name;
pub(crate) mod route;

pub use access::{Access, Grant};
pub use adapter::Adapter;
pub use api::Api;
pub use completion::Completion;
pub use desc::{BufferDesc, Desc, PlaneSize, ResourceDesc, TextureDesc, Usage};
pub use description::{Description, Kind, Sharing};
pub use error::{Error, ErrorKind, Result};
pub use format::Format;
pub use handle_type::{HandleType, SyncKind};
pub use layout::{Layout, PlaneLayout};
pub use name::{Name, ToName};
pub use route::{Rejection, Route, RouteChoice};
