//! The encoding of every message between processes.

use std::collections::VecDeque;

use crate::sys::OsObject;
use crate::types::error::err;
use crate::{Error, Result};

const MAGIC: [u8; 4] = *b"XFNC";
const VERSION: u16 = 1;
pub(crate) const HEADER_LEN: usize = 12;
pub(crate) const MAX_LEN: usize = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MessageType {
    Handle = 1,
    Listing = 2,
    Answer = 3,
    Greeting = 4,
    Attach = 5,
    Welcome = 6,
    Resource = 7,
}

/// A value with one encoding.
pub(crate) trait Wire: Sized {
    fn put(&self, to: &mut Writer);
    fn get(from: &mut Reader) -> Result<Self>;
}

/// A message being built: bytes, and the OS objects that travel with them.
pub(crate) struct Writer {
    bytes: Vec<u8>,
    objects: Vec<OsObject>,
}

impl Writer {
    pub fn new(kind: MessageType) -> Self {
        let mut writer = Self { bytes: MAGIC.to_vec(), objects: Vec::new() };
        writer.put(&VERSION).put(&(kind as u16)).put(&0u32);
        writer
    }

    pub fn put(&mut self, value: &impl Wire) -> &mut Self {
        value.put(self);
        self
    }

    pub fn object(&mut self, object: OsObject) {
        self.objects.push(object);
    }

    /// Writes a record, which later versions may add fields and objects to.
    pub fn record<T>(&mut self, fields: impl FnOnce(&mut Self) -> T) -> T {
        let start = self.bytes.len();
        let earlier_objects = self.objects.len();
        self.put(&0u32);
        let result = fields(self);
        let counts = [self.bytes.len() - start - 4, self.objects.len() - earlier_objects];
        let counts = counts.map(|count| (count as u16).to_le_bytes());
        self.bytes[start..start + 4].copy_from_slice(counts.as_flattened());
        result
    }

    pub fn finish(mut self) -> Result<(Vec<u8>, Vec<OsObject>)> {
        let len = self.bytes.len();
        if len > MAX_LEN {
            return Err(err!(TooManyObjects, "a message of {len} bytes is over {MAX_LEN}"));
        }
        self.bytes[8..HEADER_LEN].copy_from_slice(&(len as u32).to_le_bytes());
        Ok((self.bytes, self.objects))
    }

    /// The message as a peer would receive it.
    pub fn into_reader(self, kind: MessageType) -> Result<Reader> {
        let (bytes, objects) = self.finish()?;
        Reader::new(kind, bytes, objects)
    }
}

/// The whole length of the message that starts with `header`.
pub(crate) fn message_len(header: &[u8]) -> Result<usize> {
    let Some(&[m0, m1, m2, m3, v0, v1, _, _, l0, l1, l2, l3]) = header.get(..HEADER_LEN) else {
        return Err(err!(Protocol, "the peer's message is cut short"));
    };
    if [m0, m1, m2, m3] != MAGIC {
        return Err(err!(Protocol, "the peer's message is not a crossfence message"));
    }
    let version = u16::from_le_bytes([v0, v1]);
    if version != VERSION {
        return Err(err!(
            Protocol,
            "the peer uses format version {version}, and this program knows {VERSION}; \
             update crossfence here"
        ));
    }
    match u32::from_le_bytes([l0, l1, l2, l3]) as usize {
        len @ HEADER_LEN..=MAX_LEN => Ok(len),
        len => Err(err!(Protocol, "the peer's message claims a length of {len} bytes")),
    }
}

/// The error for a code that a later version may have given a meaning.
pub(crate) fn unknown(what: &str, code: u32) -> Error {
    err!(
        Protocol,
        "the peer names {what} {code}, which this version does not know; update crossfence here"
    )
}

/// A message from a peer. Objects that nobody takes are closed with it.
pub(crate) struct Reader {
    bytes: Vec<u8>,
    at: usize,
    end: usize,
    objects: VecDeque<OsObject>,
    has_met_unknown: bool,
}

impl Reader {
    pub fn new(kind: MessageType, bytes: Vec<u8>, objects: Vec<OsObject>) -> Result<Self> {
        let end = message_len(&bytes)?;
        if end != bytes.len() {
            return Err(err!(Protocol, "the peer's message is not as long as it claims"));
        }
        let found = u16::from_le_bytes([bytes[6], bytes[7]]);
        if found != kind as u16 {
            return Err(err!(Protocol, "the peer sent message type {found} in place of {kind:?}"));
        }
        Ok(Self { bytes, at: HEADER_LEN, end, objects: objects.into(), has_met_unknown: false })
    }

    pub fn get<T: Wire>(&mut self) -> Result<T> {
        T::get(self)
    }

    /// Reads a last field that earlier versions do not write.
    pub fn get_if_present<T: Wire>(&mut self) -> Result<Option<T>> {
        (self.at < self.end).then(|| self.get()).transpose()
    }

    pub fn object(&mut self) -> Result<OsObject> {
        self.objects
            .pop_front()
            .ok_or_else(|| err!(Protocol, "the peer's message lacks a handle that it describes"))
    }

    /// Reads a record, passing over fields and objects that this version does not know.
    pub fn record<T>(&mut self, fields: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let len = self.get::<u16>()?.into();
        let objects = self.get::<u16>()?.into();
        self.take(len)?;
        let record_end = self.at;
        let outer_end = self.end;
        let later_objects = self.objects.split_off(self.objects.len().min(objects));
        self.at = record_end - len;
        self.end = record_end;
        let result = fields(self).and_then(|value| self.check_objects_used().map(|()| value));
        self.at = record_end;
        self.end = outer_end;
        self.objects = later_objects;
        result
    }

    /// As [`unknown`], in a way that [`if_known`](Self::if_known) can pass over.
    pub fn unknown(&mut self, what: &str, code: u32) -> Error {
        self.has_met_unknown = true;
        unknown(what, code)
    }

    /// Gives `None` where `read` meets an unknown code.
    ///
    /// Reading goes on after the value. So the code must be the last byte that `read` reads, or lie
    /// in a record that `read` ends with.
    pub fn if_known<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        match read(self) {
            Err(_) if std::mem::take(&mut self.has_met_unknown) => Ok(None),
            result => result.map(Some),
        }
    }

    pub fn finish(self) -> Result<()> {
        self.check_objects_used()
    }

    /// Unread objects are an error, unless there are unread fields, of a later version, that they
    /// may belong to.
    fn check_objects_used(&self) -> Result<()> {
        match self.objects.len() {
            surplus @ 1.. if self.at == self.end => {
                Err(err!(Protocol, "the peer sent {surplus} handles too many"))
            }
            _ => Ok(()),
        }
    }

    fn take(&mut self, len: usize) -> Result<&[u8]> {
        if len > self.end - self.at {
            return Err(err!(Protocol, "the peer's message is cut short"));
        }
        self.at += len;
        Ok(&self.bytes[self.at - len..self.at])
    }
}

impl<const N: usize> Wire for [u8; N] {
    fn put(&self, to: &mut Writer) {
        to.bytes.extend_from_slice(self);
    }

    fn get(from: &mut Reader) -> Result<Self> {
        let mut bytes = [0; N];
        bytes.copy_from_slice(from.take(N)?);
        Ok(bytes)
    }
}

macro_rules! wire_integers {
    ($($integer:ty),+) => {$(
        impl Wire for $integer {
            fn put(&self, to: &mut Writer) {
                to.put(&self.to_le_bytes());
            }

            fn get(from: &mut Reader) -> Result<Self> {
                from.get().map(Self::from_le_bytes)
            }
        }
    )+};
}
wire_integers!(u8, u16, u32, u64, u128);

impl Wire for bool {
    fn put(&self, to: &mut Writer) {
        to.put(&u8::from(*self));
    }

    fn get(from: &mut Reader) -> Result<Self> {
        Ok(from.get::<u8>()? != 0)
    }
}

impl Wire for String {
    fn put(&self, to: &mut Writer) {
        to.put(&(self.len() as u32)).bytes.extend_from_slice(self.as_bytes());
    }

    fn get(from: &mut Reader) -> Result<Self> {
        let len = from.get::<u32>()? as usize;
        String::from_utf8(from.take(len)?.to_vec())
            .map_err(|_| err!(Protocol, "the peer sent text that is not UTF-8"))
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, to: &mut Writer) {
        to.put(&self.is_some());
        if let Some(value) = self {
            to.put(value);
        }
    }

    fn get(from: &mut Reader) -> Result<Self> {
        from.get::<bool>()?.then(|| from.get()).transpose()
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, to: &mut Writer) {
        to.put(&(self.len() as u32));
        self.iter().for_each(|item| item.put(to));
    }

    fn get(from: &mut Reader) -> Result<Self> {
        (0..from.get::<u32>()?).map(|_| from.get()).collect()
    }
}

/// Gives a field-less enum its one-byte encoding, `code` and `from_code`.
macro_rules! wire_enum {
    ($type:ident, $what:literal, { $($variant:ident = $code:literal),+ $(,)? }) => {
        impl $type {
            pub(crate) const fn code(self) -> u8 {
                match self { $(Self::$variant => $code),+ }
            }

            #[inline]
            pub(crate) fn from_code(code: u8) -> $crate::Result<Self> {
                match code {
                    $($code => Ok(Self::$variant),)+
                    _ => Err($crate::ipc::wire::unknown($what, code.into())),
                }
            }
        }

        impl $crate::ipc::wire::Wire for $type {
            fn put(&self, to: &mut $crate::ipc::wire::Writer) {
                to.put(&self.code());
            }

            fn get(from: &mut $crate::ipc::wire::Reader) -> $crate::Result<Self> {
                let code = from.get()?;
                Self::from_code(code).map_err(|_| from.unknown($what, code.into()))
            }
        }
    };
}
pub(crate) use wire_enum;

/// Encodes a struct as a record of its fields, in the order given.
macro_rules! wire_record {
    ($type:ident { $($field:ident),+ $(,)? }) => {
        impl $crate::ipc::wire::Wire for $type {
            fn put(&self, to: &mut $crate::ipc::wire::Writer) {
                to.record(|to| { $(to.put(&self.$field);)+ });
            }

            fn get(from: &mut $crate::ipc::wire::Reader) -> $crate::Result<Self> {
                from.record(|from| Ok(Self { $($field: from.get()?),+ }))
            }
        }
    };
}
pub(crate) use wire_record;
