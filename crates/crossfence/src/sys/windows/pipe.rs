//! One end of a named pipe, on which no call blocks.

use std::os::windows::io::{AsHandle, BorrowedHandle, OwnedHandle};
use std::sync::Arc;
use std::time::Duration;

use windows::Win32::Foundation::{
    ERROR_IO_PENDING, ERROR_OPERATION_ABORTED, ERROR_PIPE_BUSY, HANDLE,
};
use windows::Win32::Security::{RevertToSelf, TOKEN_QUERY};
use windows::Win32::Storage::FileSystem::{
    self as fs, CreateFileW, FILE_FLAG_OVERLAPPED, ReadFile, WriteFile,
};
use windows::Win32::System::IO::{CancelIoEx, GetOverlappedResult, OVERLAPPED};
use windows::Win32::System::Pipes::{self as pipes, ConnectNamedPipe, PeekNamedPipe};
use windows::Win32::System::Threading::{GetCurrentThread, OpenThreadToken};
use windows::core::PCWSTR;

use super::descriptor::Descriptor;
use super::nt::{READ_CONTROL, SYNCHRONIZE};
use super::pool::Port;
use super::{During, Event, has_code, last_error, own, raw, wide};
use crate::Result;
use crate::types::deadline::Deadline;
use crate::types::error::err;

/// The rights of a client. `GENERIC_WRITE` would also let it serve the pipe.
pub(crate) const CLIENT: u32 = fs::FILE_READ_DATA.0
    | fs::FILE_WRITE_DATA.0
    | fs::FILE_READ_ATTRIBUTES.0
    | READ_CONTROL
    | SYNCHRONIZE;

/// Bytes that can wait unread in each direction. It is a limit, and nothing is set aside for it.
const QUOTA: u32 = 256 * 1024;

pub(crate) struct Pipe {
    handle: OwnedHandle,
    port: Arc<Port>,
}

fn path(name: &str) -> Vec<u16> {
    wide(&format!(r"\\.\pipe\{name}"))
}

impl Pipe {
    /// Makes an instance for one client to connect to.
    pub fn create(name: &str, descriptor: &Descriptor) -> Result<Self> {
        let path = path(name);
        let attributes = descriptor.attributes();
        // SAFETY: the path and the attributes are live.
        let handle = unsafe {
            pipes::CreateNamedPipeW(
                PCWSTR(path.as_ptr()),
                fs::PIPE_ACCESS_DUPLEX | FILE_FLAG_OVERLAPPED,
                pipes::PIPE_TYPE_BYTE | pipes::PIPE_REJECT_REMOTE_CLIENTS,
                pipes::PIPE_UNLIMITED_INSTANCES,
                QUOTA,
                QUOTA,
                0,
                Some(&attributes),
            )
        };
        if handle.is_invalid() {
            return Err(last_error("CreateNamedPipeW"));
        }
        // SAFETY: the handle is new.
        Self::new(unsafe { own(handle) })
    }

    pub fn connect(name: &str, deadline: Deadline) -> Result<Self> {
        // A pipe that is closed does not end the wait for it.
        const LONGEST_WAIT: Duration = Duration::from_millis(50);
        let path = path(name);
        let path = PCWSTR(path.as_ptr());
        // The server may learn who this is, and may not act as this user.
        let flags = FILE_FLAG_OVERLAPPED | fs::SECURITY_SQOS_PRESENT | fs::SECURITY_IDENTIFICATION;
        loop {
            // SAFETY: the path is live, and the call makes a handle.
            let opened = unsafe {
                CreateFileW(path, CLIENT, fs::FILE_SHARE_NONE, None, fs::OPEN_EXISTING, flags, None)
                    .map(|handle| own(handle))
            };
            match opened.during("CreateFileW") {
                Err(error) if has_code(&error, ERROR_PIPE_BUSY) => {}
                opened => return Self::new(opened?),
            }
            if deadline.has_passed() {
                return Err(err!(Timeout, "the sender does not answer; it may be stopped"));
            }
            let millis = deadline.at_most(LONGEST_WAIT).remaining().as_millis() as u32;
            // SAFETY: the path is live.
            _ = unsafe { pipes::WaitNamedPipeW(path, millis.max(1)) };
        }
    }

    fn new(handle: OwnedHandle) -> Result<Self> {
        Ok(Self { port: Port::new(&handle)?, handle })
    }

    /// Runs `then` on the background thread once a client has come, or the pipe is closed.
    pub fn when_connected(&self, then: impl FnOnce() + Send + 'static) -> Result<()> {
        // SAFETY: the operation is on this pipe, and has no buffer.
        unsafe { self.port.start(|at| is_queued(ConnectNamedPipe(raw(self), Some(at))), then) }
    }

    /// Runs `then` on the background thread once there is something to read, or an end is closed.
    pub fn when_readable(&self, then: impl FnOnce() + Send + 'static) -> Result<()> {
        // SAFETY: the operation is on this pipe. A read of nothing waits and takes nothing.
        unsafe {
            self.port
                .start(|at| is_queued(ReadFile(raw(self), Some(&mut []), None, Some(at))), then)
        }
    }

    /// Appends what has come, up to `most` bytes. Gives false if there is nothing, and `Abandoned`
    /// once the peer is gone and all that it sent has been read.
    pub fn read(&self, into: &mut Vec<u8>, most: usize) -> Result<bool> {
        let mut available = 0;
        // SAFETY: the handle is open, and the call writes one integer.
        unsafe { PeekNamedPipe(raw(self), None, 0, None, Some(&mut available), None) }
            .during("PeekNamedPipe")?;
        if available == 0 {
            return Ok(false);
        }
        let mut bytes = vec![0; most.min(available as usize)];
        // SAFETY: `at_once` outlasts the operation.
        let read = |at| unsafe { ReadFile(raw(self), Some(&mut bytes), None, Some(at)) };
        let len = self.at_once("ReadFile", read)?;
        into.extend_from_slice(&bytes[..len]);
        Ok(true)
    }

    /// Gives `Timeout` if the pipe is full, after which a part of the bytes may have gone.
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        // SAFETY: `at_once` outlasts the operation.
        let write = |at| unsafe { WriteFile(raw(self), Some(bytes), None, Some(at)) };
        if self.at_once("WriteFile", write)? != bytes.len() {
            return Err(err!(Timeout, "the peer has stopped reading"));
        }
        Ok(())
    }

    /// Runs a read or write, cancels it if it would wait, and gives the bytes that it moved.
    fn at_once(
        &self,
        call: &'static str,
        begin: impl FnOnce(*mut OVERLAPPED) -> windows::core::Result<()>,
    ) -> Result<usize> {
        let ended = Event::new()?;
        // The lowest bit keeps the completion from the thread pool.
        let event = HANDLE(raw(&ended.0).0.map_addr(|bits| bits | 1));
        let mut overlapped = OVERLAPPED { hEvent: event, ..Default::default() };
        let overlapped = &raw mut overlapped;
        let mut len = 0;
        match begin(overlapped).during(call) {
            // SAFETY: this is the operation that has just begun.
            Err(error) if has_code(&error, ERROR_IO_PENDING) => unsafe {
                _ = CancelIoEx(raw(self), Some(overlapped));
            },
            begun => begun?,
        }
        // SAFETY: as above. The call returns once the kernel has let go of the buffers.
        match unsafe { GetOverlappedResult(raw(self), overlapped, &mut len, true) }.during(call) {
            Err(error) if has_code(&error, ERROR_OPERATION_ABORTED) => Ok(0),
            result => result.map(|()| len as usize),
        }
    }

    pub fn client_id(&self) -> Result<u32> {
        let mut pid = 0;
        // SAFETY: the handle is open, and the call writes one integer.
        unsafe { pipes::GetNamedPipeClientProcessId(raw(self), &mut pid) }
            .during("GetNamedPipeClientProcessId")?;
        Ok(pid)
    }

    pub fn server_id(&self) -> Result<u32> {
        let mut pid = 0;
        // SAFETY: the handle is open, and the call writes one integer.
        unsafe { pipes::GetNamedPipeServerProcessId(raw(self), &mut pid) }
            .during("GetNamedPipeServerProcessId")?;
        Ok(pid)
    }

    /// The access token of the client, of which something must have been read.
    pub fn client_token(&self) -> Result<OwnedHandle> {
        let mut token = HANDLE::default();
        // SAFETY: the thread is the client for one call only, which makes a handle.
        unsafe {
            pipes::ImpersonateNamedPipeClient(raw(self)).during("ImpersonateNamedPipeClient")?;
            let opened = OpenThreadToken(GetCurrentThread(), TOKEN_QUERY, true, &mut token);
            let token = opened.during("OpenThreadToken").map(|()| own(token));
            RevertToSelf().during("RevertToSelf").and(token)
        }
    }
}

fn is_queued(begun: windows::core::Result<()>) -> bool {
    begun.err().is_none_or(|error| error.code() == ERROR_IO_PENDING.to_hresult())
}

impl AsHandle for Pipe {
    fn as_handle(&self) -> BorrowedHandle<'_> {
        self.handle.as_handle()
    }
}

impl Drop for Pipe {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and each pending operation owns its memory.
        _ = unsafe { CancelIoEx(raw(&self.handle), None) };
    }
}
