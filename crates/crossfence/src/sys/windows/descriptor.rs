//! Security descriptors. One says who may read and who may write a shared object; each of the
//! object's kernel objects gets a [translation](Descriptor::translated) into rights of its own.

use std::ffi::c_void;
use std::os::windows::io::AsHandle;
use std::sync::Mutex;

use windows::Win32::Foundation::{
    ERROR_INSUFFICIENT_BUFFER, GENERIC_ALL, GENERIC_READ, GENERIC_WRITE, HLOCAL, LocalFree,
};
use windows::Win32::Security::Authorization::{
    ConvertStringSecurityDescriptorToSecurityDescriptorW, SDDL_REVISION_1,
};
use windows::Win32::Security::{
    AccessCheck, DACL_SECURITY_INFORMATION, GENERIC_MAPPING, GetKernelObjectSecurity,
    GetSecurityDescriptorLength, IsValidSecurityDescriptor, LABEL_SECURITY_INFORMATION,
    MakeSelfRelativeSD, OWNER_SECURITY_INFORMATION, PRIVILEGE_SET, PSECURITY_DESCRIPTOR,
    SE_DACL_PRESENT, SE_SELF_RELATIVE, SECURITY_ATTRIBUTES, SetKernelObjectSecurity,
};
use windows::core::{BOOL, PCWSTR};

use super::account::{Identity, Sid};
use super::section::Win32Name;
use super::{During, has_code, raw, reworded, wide};
use crate::sys::Security;
use crate::sys::lock::lock;
use crate::types::access::Grantee;
use crate::types::error::err;
use crate::types::name::Quoted;
use crate::{Access, Result};

const MAX_GRANTS: usize = 256;

// The words of a self-relative descriptor's header.
const CONTROL: usize = 0;
const OWNER: usize = 1;
const GROUP: usize = 2;
const DACL: usize = 4;
const HEADER_WORDS: usize = 5;
const ACL_HEADER_WORDS: usize = 2;

/// How a caller protects an object in Windows' own terms.
#[derive(Clone, Debug, Default)]
pub(crate) struct OsSecurity {
    pub descriptor: Option<Result<Descriptor>>,
    /// The Win32 name of the section that the object is packed as.
    pub packed_name: Option<Win32Name>,
}

impl OsSecurity {
    /// A bad descriptor is reported when an object is created with it.
    pub fn set_sddl(&mut self, sddl: &str) {
        self.descriptor = Some(Descriptor::from_callers_sddl(sddl));
    }
}

/// A valid self-relative security descriptor.
#[derive(Clone, Debug)]
pub(crate) struct Descriptor(Vec<u32>);

impl Descriptor {
    pub fn of(security: &Security) -> Result<Self> {
        match (&security.os.descriptor, security.grants.len()) {
            (Some(descriptor), 0) => return descriptor.clone(),
            (Some(_), _) => {
                return Err(err!(
                    InvalidArgument,
                    "give grants or a security descriptor, not both"
                ));
            }
            (None, 0..=MAX_GRANTS) => {}
            _ => return Err(err!(TooManyObjects, "an object has at most {MAX_GRANTS} grants")),
        }
        let user = &Identity::get()?.user;
        let mut entries = vec![allow(user, GENERIC_ALL.0)];
        for grant in &security.grants {
            let sid = match &grant.to {
                Grantee::User(name) => Sid::of("user", name)?,
                Grantee::Group(name) => Sid::of("group", name)?,
                Grantee::Everyone => Sid::everyone(),
            };
            let mask = if grant.access == Access::Read { GENERIC_READ } else { GENERIC_ALL };
            entries.push(allow(&sid, mask.0));
        }
        Ok(Self::assemble(user, &entries))
    }

    /// For this user alone.
    pub fn private() -> Result<Self> {
        Self::of(&Security::default())
    }

    /// Full access for this user, and `mask` for everyone, sandboxes at low integrity included.
    pub fn public(mask: u32) -> Result<Self> {
        let user = &Identity::get()?.user;
        Self::from_sddl(&format!("O:{user}D:(A;;GA;;;{user})(A;;{mask:#x};;;WD)S:(ML;;NW;;;LW)"))
    }

    fn assemble(owner: &Sid, entries: &[Vec<u32>]) -> Self {
        const REVISION: u32 = 1;
        const ACL_REVISION: u32 = 2;
        let control = u32::from((SE_SELF_RELATIVE | SE_DACL_PRESENT).0);
        let sid_at = HEADER_WORDS as u32 * 4;
        let dacl_at = (HEADER_WORDS + owner.0.len()) as u32 * 4;
        let count = entries.len() as u32;
        let entries = entries.concat();
        let acl = [ACL_REVISION | ((ACL_HEADER_WORDS + entries.len()) as u32 * 4) << 16, count];
        let header = [REVISION | control << 16, sid_at, sid_at, 0, dacl_at];
        Self([&header[..], &owner.0, &acl, &entries].concat())
    }

    fn from_callers_sddl(sddl: &str) -> Result<Self> {
        let invalid = |why| err!(InvalidArgument, "the SDDL {} {why}", Quoted(sddl));
        let parse = |text: &str| {
            Self::from_sddl(text).map_err(|cause| reworded(&cause, invalid("is not valid")))
        };
        if sddl.contains('\0') {
            return Err(invalid("has a NUL character"));
        }
        let given = parse(sddl)?;
        if given.0[CONTROL] >> 16 & u32::from(SE_DACL_PRESENT.0) == 0 {
            return Err(invalid("does not say who has access; add a part that starts with D:"));
        }
        // No access can be checked without an owner and a group.
        let user = &Identity::get()?.user;
        let default = |word: usize, tag| match given.0[word] {
            0 => format!("{tag}:{user}"),
            _ => String::new(),
        };
        parse(&format!("{}{}{sddl}", default(OWNER, 'O'), default(GROUP, 'G')))
    }

    fn from_sddl(sddl: &str) -> Result<Self> {
        let text = wide(sddl);
        let mut parsed = PSECURITY_DESCRIPTOR::default();
        let text = PCWSTR(text.as_ptr());
        // SAFETY: the text ends with a NUL, and the result is a descriptor that is ours to free.
        unsafe {
            ConvertStringSecurityDescriptorToSecurityDescriptorW(
                text,
                SDDL_REVISION_1,
                &mut parsed,
                None,
            )
            .during("ConvertStringSecurityDescriptorToSecurityDescriptorW")?;
            let copy = Self::copy(parsed.0);
            LocalFree(Some(HLOCAL(parsed.0)));
            copy
        }
    }

    /// # Safety
    ///
    /// `source` points to a security descriptor, absolute or self-relative.
    pub unsafe fn copy(source: *mut c_void) -> Result<Self> {
        let source = PSECURITY_DESCRIPTOR(source);
        // SAFETY: the caller's promise. The copy has room for the descriptor's whole length.
        unsafe {
            if !IsValidSecurityDescriptor(source).as_bool() {
                return Err(err!(InvalidArgument, "the security descriptor is not valid"));
            }
            let mut len = GetSecurityDescriptorLength(source);
            let mut words = vec![0u32; (len as usize).div_ceil(4).max(HEADER_WORDS)];
            let into = PSECURITY_DESCRIPTOR(words.as_mut_ptr().cast());
            match source.0.cast::<u16>().add(1).read_unaligned() & SE_SELF_RELATIVE.0 {
                0 => {
                    MakeSelfRelativeSD(source, Some(into), &mut len).during("MakeSelfRelativeSD")?
                }
                _ => into.0.copy_from(source.0, len as usize),
            }
            Ok(Self(words))
        }
    }

    /// The owner, access list and integrity label that a kernel object has.
    pub fn of_object(object: impl AsHandle) -> Result<Self> {
        let parts =
            OWNER_SECURITY_INFORMATION | DACL_SECURITY_INFORMATION | LABEL_SECURITY_INFORMATION;
        let mut len = 512u32;
        loop {
            let mut words = vec![0u32; (len as usize).div_ceil(4)];
            let into = Some(PSECURITY_DESCRIPTOR(words.as_mut_ptr().cast()));
            // SAFETY: the buffer has `len` bytes.
            let read =
                unsafe { GetKernelObjectSecurity(raw(&object), parts.0, into, len, &mut len) };
            match read.during("GetKernelObjectSecurity") {
                Err(error) if has_code(&error, ERROR_INSUFFICIENT_BUFFER) => {}
                read => return read.map(|()| Self(words)),
            }
        }
    }

    pub fn owner(&self) -> Result<Sid> {
        let at = self.0[OWNER] as usize / 4;
        let words = self.0.get(at).filter(|_| at != 0).map(|head| 2 + (head >> 8 & 0xFF) as usize);
        let sid = words.and_then(|words| self.0.get(at..at + words));
        sid.map(|sid| Sid(sid.into())).ok_or_else(|| err!(InvalidHandle, "the object has no owner"))
    }

    /// The same descriptor with this user for its owner, as no other can be given to a new object.
    pub fn owned_here(mut self) -> Result<Self> {
        self.0[OWNER] = self.0.len() as u32 * 4;
        self.0.extend(&Identity::get()?.user.0);
        Ok(self)
    }

    /// Where each entry of the access list lies. Its second word is its mask.
    fn entries(&self) -> Vec<std::ops::Range<usize>> {
        let acl = self.0[DACL] as usize / 4;
        let count = self.0.get(acl + 1).filter(|_| acl != 0).map_or(0, |word| word & 0xFFFF);
        let mut at = acl + ACL_HEADER_WORDS;
        let next = |_| {
            let start = at;
            at += (self.0.get(start)? >> 16) as usize / 4;
            (start + 2 <= at && at <= self.0.len()).then_some(start..at)
        };
        (0..count).map_while(next).collect()
    }

    /// The same descriptor, in which readers have the rights `read`, and writers `write` too.
    pub fn translated(&self, read: u32, write: u32) -> Self {
        const DENIALS: [u8; 4] = [0x1, 0x6, 0xA, 0xC];
        let mut words = self.0.clone();
        for at in self.entries().into_iter().map(|entry| entry.start) {
            let mask = words[at + 1];
            words[at + 1] = match (DENIALS.contains(&(words[at] as u8)), reads(mask), writes(mask))
            {
                (false, _, true) | (true, true, _) => read | write,
                (false, true, false) => read,
                (true, false, true) => write,
                (_, false, false) => 0,
            };
        }
        Self(words)
    }

    /// The most that the user of an impersonation token may do.
    pub fn access_of(&self, token: impl AsHandle) -> Result<Option<Access>> {
        const MAXIMUM_ALLOWED: u32 = 0x0200_0000;
        const READ: u32 = 1;
        const WRITE: u32 = 2;
        const BOTH: u32 = READ | WRITE;
        let rights = self.translated(READ, WRITE);
        let mapping = GENERIC_MAPPING { GenericAll: BOTH, ..Default::default() };
        let mut privileges = [PRIVILEGE_SET::default(); 4];
        let mut len = size_of_val(&privileges) as u32;
        let mut granted = 0;
        let mut passed = BOOL(0);
        // SAFETY: every pointer is to a live value, and `len` is the size of its buffer.
        unsafe {
            AccessCheck(
                rights.as_ptr(),
                raw(&token),
                MAXIMUM_ALLOWED,
                &mapping,
                Some(privileges.as_mut_ptr()),
                &mut len,
                &mut granted,
                &mut passed,
            )
        }
        .during("AccessCheck")?;
        Ok(match granted & BOTH {
            READ if passed.as_bool() => Some(Access::Read),
            BOTH if passed.as_bool() => Some(Access::ReadWrite),
            _ => None,
        })
    }

    /// Lets `user` open a kernel object with `mask`. The handle needs `WRITE_DAC`.
    pub fn admit(object: impl AsHandle, user: &Sid, mask: u32) -> Result<()> {
        static CHANGING: Mutex<()> = Mutex::new(());
        let _alone = lock(&CHANGING);
        let before = Self::of_object(&object)?;
        let mut entries: Vec<_> =
            before.entries().into_iter().map(|it| before.0[it].to_vec()).collect();
        let entry = allow(user, mask);
        if entries.contains(&entry) {
            return Ok(());
        }
        entries.push(entry);
        let after = Self::assemble(&before.owner()?, &entries);
        // SAFETY: the descriptor is valid.
        unsafe { SetKernelObjectSecurity(raw(&object), DACL_SECURITY_INFORMATION, after.as_ptr()) }
            .during("SetKernelObjectSecurity")
    }

    pub fn as_ptr(&self) -> PSECURITY_DESCRIPTOR {
        PSECURITY_DESCRIPTOR(self.0.as_ptr().cast_mut().cast())
    }

    /// Attributes that point into `self`, for a handle that is not inherited.
    pub fn attributes(&self) -> SECURITY_ATTRIBUTES {
        SECURITY_ATTRIBUTES {
            nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
            lpSecurityDescriptor: self.as_ptr().0,
            bInheritHandle: false.into(),
        }
    }
}

/// An `ACCESS_ALLOWED_ACE`.
fn allow(sid: &Sid, mask: u32) -> Vec<u32> {
    [&[((2 + sid.0.len() as u32) * 4) << 16, mask], &sid.0[..]].concat()
}

fn reads(mask: u32) -> bool {
    mask & (GENERIC_ALL.0 | GENERIC_READ.0 | super::section::MAP_READ) != 0
}

/// Whether a mask of generic, section or DXGI rights allows writing.
pub(crate) fn writes(mask: u32) -> bool {
    // DXGI's write bit has the value of `SECTION_QUERY`, so it counts only beside DXGI's read bit.
    const DXGI_READ_WRITE: u32 = GENERIC_READ.0 | 1;
    mask & (GENERIC_ALL.0 | GENERIC_WRITE.0 | super::section::WRITE) != 0
        || mask & DXGI_READ_WRITE == DXGI_READ_WRITE
}

#[cfg(test)]
mod tests {
    use super::super::section::{READ, WRITE, create_by_win32};
    use super::*;
    use crate::Grant;

    fn masks(descriptor: &Descriptor) -> Vec<u32> {
        descriptor.entries().into_iter().map(|entry| descriptor.0[entry.start + 1]).collect()
    }

    #[test]
    fn grants_become_entries_for_their_accounts() {
        let grants =
            vec![Grant::group("S-1-5-32-545", Access::Read), Grant::everyone(Access::ReadWrite)];
        let found = Descriptor::of(&Security { grants, ..Default::default() }).unwrap();
        let user = &Identity::get().unwrap().user;
        let sddl = format!("O:{user}D:(A;;GA;;;{user})(A;;GR;;;BU)(A;;GA;;;WD)");
        let entries = |it: &Descriptor| {
            it.entries().into_iter().map(|entry| it.0[entry].to_vec()).collect::<Vec<_>>()
        };
        assert_eq!(entries(&found), entries(&Descriptor::from_sddl(&sddl).unwrap()));
        assert_eq!(&found.owner().unwrap(), user);
        assert_eq!(&Sid::of("user", &user.name()).unwrap(), user);
    }

    #[test]
    fn each_way_to_say_read_or_write_is_translated() {
        let sddl = "D:(D;;GW;;;BG)(D;;GR;;;AN)(A;;GR;;;BU)(A;;0x5;;;BU)(A;;0x80000001;;;BU)\
                    (A;;GW;;;BU)(A;;RC;;;BU)";
        let translated = Descriptor::from_callers_sddl(sddl).unwrap().translated(0x10, 0x20);
        assert_eq!(masks(&translated), [0x20, 0x30, 0x10, 0x10, 0x30, 0x30, 0]);
    }

    #[test]
    fn a_user_is_admitted_once() {
        let private = Descriptor::private().unwrap().translated(READ, WRITE);
        let section = create_by_win32(None, 4096, &private).unwrap();
        for _ in 0..2 {
            Descriptor::admit(&section, &Sid::everyone(), READ).unwrap();
        }
        assert_eq!(masks(&Descriptor::of_object(&section).unwrap()), [READ | WRITE, READ]);
    }
}
