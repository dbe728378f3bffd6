//! Users, groups, and who this process is.

use std::fmt;
use std::os::windows::io::{AsHandle, OwnedHandle};
use std::sync::OnceLock;

use windows::Win32::Foundation::{HANDLE, HLOCAL, LocalFree};
use windows::Win32::Security::Authorization::ConvertStringSidToSidW;
use windows::Win32::Security::{
    GetLengthSid, GetTokenInformation, LookupAccountNameW, LookupAccountSidW, PSID, SID_NAME_USE,
    TOKEN_QUERY, TokenSessionId, TokenUser,
};
use windows::Win32::System::Threading::OpenProcessToken;
use windows::core::{PCWSTR, PWSTR};

use super::nt::Path;
use super::{During, own, raw, reworded, this_process, wide};
use crate::Result;
use crate::types::error::err;
use crate::types::name::Quoted;

/// A security identifier, as its words.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Sid(pub Vec<u32>);

impl Sid {
    pub fn everyone() -> Self {
        Self(vec![0x0101, 1 << 24, 0])
    }

    /// Finds an account by its name, or takes an identifier such as `S-1-5-32-545`.
    pub fn of(what: &str, account: &str) -> Result<Self> {
        let unknown = || {
            err!(InvalidArgument, "there is no {what} {}; give a name or a SID", Quoted(account))
        };
        // An empty name is taken for a domain's.
        if account.is_empty() || account.contains('\0') {
            return Err(unknown());
        }
        let text = wide(account);
        let text = PCWSTR(text.as_ptr());
        let mut parsed = PSID::default();
        // SAFETY: the text ends with a NUL, and the result is ours to free.
        unsafe {
            if account.starts_with("S-1-") && ConvertStringSidToSidW(text, &mut parsed).is_ok() {
                let sid = Self::copy(parsed);
                LocalFree(Some(HLOCAL(parsed.0)));
                return Ok(sid);
            }
        }
        let mut words = [0u32; 17];
        let mut domain = [0u16; 512];
        let mut usage = SID_NAME_USE::default();
        let mut len = size_of_val(&words) as u32;
        let mut domain_len = domain.len() as u32;
        let sid = PSID(words.as_mut_ptr().cast());
        let domain = Some(PWSTR(domain.as_mut_ptr()));
        // SAFETY: each length is that of its buffer, and success leaves an identifier in `words`.
        unsafe {
            LookupAccountNameW(
                None,
                text,
                Some(sid),
                &mut len,
                domain,
                &mut domain_len,
                &mut usage,
            )
            .during("LookupAccountNameW")
            .map_err(|cause| reworded(&cause, unknown()))?;
            Ok(Self::copy(sid))
        }
    }

    pub fn user_of(token: impl AsHandle) -> Result<Self> {
        // A pointer to the identifier, and room for what follows it.
        let mut buffer = [PSID::default(); 32];
        let mut len = size_of_val(&buffer) as u32;
        let into = Some(buffer.as_mut_ptr().cast());
        // SAFETY: `len` is the size of the buffer, into which the pointer leads.
        unsafe {
            GetTokenInformation(raw(&token), TokenUser, into, len, &mut len)
                .during("GetTokenInformation")?;
            Ok(Self::copy(buffer[0]))
        }
    }

    /// # Safety
    ///
    /// `sid` is valid.
    unsafe fn copy(sid: PSID) -> Self {
        // SAFETY: a valid identifier is that many bytes of aligned words.
        Self(
            unsafe { std::slice::from_raw_parts(sid.0.cast(), GetLengthSid(sid) as usize / 4) }
                .into(),
        )
    }

    pub fn as_ptr(&self) -> PSID {
        PSID(self.0.as_ptr().cast_mut().cast())
    }

    /// The account's name, or else the identifier as text.
    pub fn name(&self) -> String {
        let mut name = [0u16; 512];
        let mut domain = [0u16; 512];
        let mut usage = SID_NAME_USE::default();
        let mut len = name.len() as u32;
        let mut domain_len = domain.len() as u32;
        let into = Some(PWSTR(name.as_mut_ptr()));
        let domain = Some(PWSTR(domain.as_mut_ptr()));
        // SAFETY: each length is that of its buffer.
        let found = unsafe {
            LookupAccountSidW(
                None,
                self.as_ptr(),
                into,
                &mut len,
                domain,
                &mut domain_len,
                &mut usage,
            )
        };
        match found.ok().and(name.get(..len as usize)) {
            Some(name) => String::from_utf16_lossy(name),
            None => self.to_string(),
        }
    }
}

impl fmt::Display for Sid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [head, authority, parts @ ..] = &self.0[..] else { return Ok(()) };
        let authority =
            u64::from(head.swap_bytes() & 0xFFFF) << 32 | u64::from(authority.swap_bytes());
        write!(f, "S-1-{authority}")?;
        parts.iter().try_for_each(|part| write!(f, "-{part}"))
    }
}

/// Who this process runs as, and where.
pub(crate) struct Identity {
    pub user: Sid,
    pub session: u32,
}

impl Identity {
    pub fn get() -> Result<&'static Self> {
        static OWN: OnceLock<Identity> = OnceLock::new();
        if let Some(own) = OWN.get() {
            return Ok(own);
        }
        let token = own_token()?;
        let mut session = 0u32;
        let mut len = 4;
        let into = Some((&raw mut session).cast());
        // SAFETY: `len` is the size of the value.
        unsafe { GetTokenInformation(raw(&token), TokenSessionId, into, len, &mut len) }
            .during("GetTokenInformation")?;
        let user = Sid::user_of(&token)?;
        Ok(OWN.get_or_init(|| Self { user, session }))
    }

    /// The session's directory, in which a section needs no privilege.
    pub fn home(&self) -> Path {
        Path::session(self.session)
    }
}

fn own_token() -> Result<OwnedHandle> {
    let mut token = HANDLE::default();
    // SAFETY: the call makes a handle.
    unsafe {
        OpenProcessToken(raw(this_process()), TOKEN_QUERY, &mut token)
            .during("OpenProcessToken")?;
        Ok(own(token))
    }
}
