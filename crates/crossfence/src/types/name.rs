use std::fmt;
use std::str::FromStr;

use crate::types::error::err;
use crate::{Error, Result};

/// The name of a shared object, under the rules of Windows on every system.
///
/// A name is at most 260 UTF-16 units long, its prefix included. It is case-sensitive, and may
/// hold any character but backslash and NUL. `Local\` (the default) or `Global\` may lead it.
/// Every kind of object draws on the same pool.
///
/// ```
/// use crossfence::Name;
///
/// assert_eq!(Name::new("camera")?, Name::new(r"Local\camera")?);
/// assert_ne!(Name::new("camera")?, Name::new(r"Global\camera")?);
/// assert!(Name::new(r"global\camera").is_err());
/// # Ok::<(), crossfence::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name {
    pub(crate) scope: Scope,
    text: String,
}

/// The namespace that a name lies in.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Scope {
    Local,
    Global,
    Private { alias: String, id: u128 },
}

impl Name {
    /// The longest name, in UTF-16 units.
    pub const MAX_LEN: usize = 260;

    /// Checks a name.
    pub fn new(name: &str) -> Result<Self> {
        check_len(name.encode_utf16().count())?;
        match name.split_once('\\') {
            None => Self::within(Scope::Local, name),
            Some(("Local", text)) => Self::within(Scope::Local, text),
            Some(("Global", text)) => Self::within(Scope::Global, text),
            Some((prefix, _)) => {
                let hint = match prefix.to_ascii_lowercase().as_str() {
                    "local" => r"prefixes are case-sensitive: write Local\",
                    "global" => r"prefixes are case-sensitive: write Global\",
                    "session" => r"Session\ is reserved for the system",
                    _ => r"a backslash may only end the prefix Local\ or Global\",
                };
                Err(err!(InvalidArgument, "the name {} is not valid: {hint}", Quoted(name)))
            }
        }
    }

    pub(crate) fn within(scope: Scope, text: &str) -> Result<Self> {
        check_text("name", text)?;
        let name = Self { scope, text: text.to_owned() };
        check_len(name.to_string().encode_utf16().count())?;
        Ok(name)
    }

    pub(crate) fn taken(&self) -> Error {
        err!(
            NameTaken,
            "the name {self:?} is taken; choose another, or end the processes that hold it"
        )
    }

    /// The name without its prefix.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether the name is in the `Local\` namespace.
    pub fn is_local(&self) -> bool {
        self.scope == Scope::Local
    }
}

fn check_len(units: usize) -> Result<()> {
    if units > Name::MAX_LEN {
        return Err(err!(
            InvalidArgument,
            "the name is {units} UTF-16 units long, and the limit is {}",
            Name::MAX_LEN
        ));
    }
    Ok(())
}

/// Checks one part of a name: the text after the prefix, an alias or a boundary.
pub(crate) fn check_text(what: &str, text: &str) -> Result<()> {
    check_len(text.encode_utf16().count())?;
    let fault = match text {
        "" => return Err(err!(InvalidArgument, "the {what} is empty")),
        _ if text.contains('\\') => "a backslash",
        _ if text.contains('\0') => "a NUL character",
        _ => return Ok(()),
    };
    Err(err!(InvalidArgument, "the {what} {} may not contain {fault}", Quoted(text)))
}

/// Text in quotes with its control characters escaped, so that it is inert in a terminal.
pub(crate) struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("\"")?;
        for (index, part) in self.0.split('\\').enumerate() {
            write!(f, "{}{}", if index == 0 { "" } else { "\\" }, part.escape_debug())?;
        }
        f.write_str("\"")
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.scope {
            Scope::Local => f.write_str(&self.text),
            Scope::Global => write!(f, "Global\\{}", self.text),
            Scope::Private { alias, .. } => write!(f, "{alias}\\{}", self.text),
        }
    }
}

/// Quoted, with control characters escaped.
impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", Quoted(&self.to_string()))
    }
}

impl FromStr for Name {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::new(name)
    }
}

/// A [`Name`], or a `str` or `String` that is checked as one. The trait is sealed.
pub trait ToName: sealed::Sealed {
    /// The checked name.
    fn to_name(&self) -> Result<Name>;
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for super::Name {}
    impl Sealed for str {}
    impl Sealed for String {}
    impl<T: Sealed + ?Sized> Sealed for &T {}
}

impl ToName for Name {
    fn to_name(&self) -> Result<Name> {
        Ok(self.clone())
    }
}

impl ToName for str {
    fn to_name(&self) -> Result<Name> {
        Name::new(self)
    }
}

impl ToName for String {
    fn to_name(&self) -> Result<Name> {
        Name::new(self)
    }
}

impl<T: ToName + ?Sized> ToName for &T {
    fn to_name(&self) -> Result<Name> {
        (**self).to_name()
    }
}
