//! A closure run in another process: the test binary starts itself again, and a constructor calls
//! the closure before the test harness begins.

#![allow(unsafe_code)]

use std::fmt::{Debug, Display};
use std::io::{BufRead, BufReader, Write};
#[cfg(windows)]
use std::os::windows::io::{AsHandle, BorrowedHandle};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::str::FromStr;
use std::sync::{Mutex, mpsc};
use std::time::Duration;
use std::{env, panic, process, thread};

use crate::LONG;
use crate::skip::{Skip, skip, skip_part};

const ROLE_VARIABLE: &str = "CROSSFENCE_TEST_ROLE";
/// Marks our lines, since drivers print to stdout too.
const MARK: &str = "\u{1}peer:";

/// Begins a line by which a peer skips its test. The reason follows.
const SKIP: &str = "\u{1}skip:";
/// The same for a part of the test.
const SKIP_PART: &str = "\u{1}skip-part:";

type Role = fn(&mut Parent);

/// A child process. It is killed on drop, and ends by itself if the test process dies.
///
/// ```
/// use crossfence_testkit::Peer;
///
/// let mut peer = Peer::spawn(|parent| {
///     let number: u32 = parent.receive();
///     parent.send(number + 1);
/// });
/// peer.send(41);
/// assert_eq!(peer.receive::<u32>(), 42);
/// peer.join();
/// ```
pub struct Peer {
    child: Child,
    input: ChildStdin,
    lines: mpsc::Receiver<String>,
}

/// The test process, as a [`Peer`]'s role sees it.
pub struct Parent(mpsc::Receiver<String>);

impl Peer {
    /// Runs `role`, which captures nothing, in a new process.
    pub fn spawn(role: Role) -> Self {
        Self::spawn_with(|_| (), role)
    }

    /// As [`spawn`](Self::spawn), after `configure` has set variables, a user or the like.
    ///
    /// What `configure` returns, such as a bequest, lives until the process has started.
    pub fn spawn_with<T>(configure: impl FnOnce(&mut Command) -> T, role: Role) -> Self {
        let mut command = Command::new(env::current_exe().expect("the test binary has a path"));
        let offset = (role as usize).wrapping_sub(anchor());
        command.env(ROLE_VARIABLE, offset.to_string()).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = {
            // On Windows, another test's peer would inherit what is meant for this one.
            static SPAWNING: Mutex<()> = Mutex::new(());
            let _alone = SPAWNING.lock();
            let _kept = configure(&mut command);
            command.spawn().expect("the peer starts")
        };
        let input = child.stdin.take().expect("stdin is piped");
        let output = BufReader::new(child.stdout.take().expect("stdout is piped"));
        let (forward, lines) = mpsc::channel();
        thread::spawn(move || {
            for line in output.lines().map_while(Result::ok) {
                match line.split_once(MARK) {
                    Some((_, message)) => _ = forward.send(message.to_owned()),
                    None => eprintln!("{line}"),
                }
            }
        });
        Self { child, input, lines }
    }

    /// Sends one line.
    #[track_caller]
    pub fn send(&mut self, message: impl Display) -> &mut Self {
        self.input.write_all(format!("{message}\n").as_bytes()).expect("the peer is alive");
        self
    }

    /// The next line that the role has sent. What the role skips, the caller's test skips.
    fn next_line(&self, timeout: Duration) -> Result<String, mpsc::RecvTimeoutError> {
        loop {
            let line = self.lines.recv_timeout(timeout)?;
            if let Some(reason) = line.strip_prefix(SKIP) {
                skip(reason);
            }
            match line.strip_prefix(SKIP_PART) {
                Some(reason) => skip_part(reason),
                None => return Ok(line),
            }
        }
    }

    /// Receives one line. It panics if the peer has failed or hangs.
    #[track_caller]
    pub fn receive<T: FromStr<Err: Debug>>(&mut self) -> T {
        match self.next_line(LONG * 2) {
            Ok(line) => line.parse().expect("the peer's line parses"),
            Err(mpsc::RecvTimeoutError::Timeout) => panic!("the peer does not answer"),
            // A crash in a driver prints nothing.
            Err(_) => panic!("the peer ended before it answered: {:?}", self.child.wait()),
        }
    }

    /// Receives one line, which must be `expected`.
    #[track_caller]
    pub fn expect(&mut self, expected: &str) -> &mut Self {
        assert_eq!(self.receive::<String>(), expected);
        self
    }

    /// Waits for the role to return. It panics if the role did.
    #[track_caller]
    pub fn join(mut self) {
        let end = self.next_line(LONG * 2);
        assert_eq!(end, Err(mpsc::RecvTimeoutError::Disconnected), "the peer did not just end");
        let status = self.child.wait().expect("the peer can be waited for");
        assert!(status.success(), "the peer ended with {status}");
    }

    /// Ends the process with no chance to clean up, and waits until it is gone.
    #[track_caller]
    pub fn kill(mut self) {
        let status = self.child.try_wait().expect("the peer can be waited for");
        assert_eq!(status, None, "the peer ended before it could be killed");
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Stops every thread of the process.
    #[cfg(target_os = "linux")]
    pub fn freeze(&mut self) {
        use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};

        let pid = Pid::from_child(&self.child);
        kill_process(pid, Signal::STOP).expect("the peer can be stopped");
        let found = waitpid(Some(pid), WaitOptions::UNTRACED).expect("the peer stops");
        assert!(found.is_some_and(|(_, status)| status.stopped()), "the peer has ended: {found:?}");
    }

    /// Lets a frozen process go on.
    #[cfg(target_os = "linux")]
    pub fn thaw(&mut self) {
        use rustix::process::{Pid, Signal, kill_process};

        kill_process(Pid::from_child(&self.child), Signal::CONT).expect("the peer can go on");
    }

    /// Stops every thread of the process.
    #[cfg(windows)]
    pub fn freeze(&mut self) {
        crate::process_windows::suspend(self.as_handle());
    }

    /// Lets a frozen process go on.
    #[cfg(windows)]
    pub fn thaw(&mut self) {
        crate::process_windows::resume(self.as_handle());
    }
}

/// The process, with every right.
#[cfg(windows)]
impl AsHandle for Peer {
    fn as_handle(&self) -> BorrowedHandle<'_> {
        self.child.as_handle()
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if !thread::panicking() {
            // A skip among the lines that nobody has read must not be lost.
            while self.next_line(Duration::ZERO).is_ok() {}
        }
    }
}

impl Parent {
    /// Sends one line.
    pub fn send(&mut self, message: impl Display) -> &mut Self {
        println!("{MARK}{message}");
        self
    }

    /// Receives one line.
    #[track_caller]
    pub fn receive<T: FromStr<Err: Debug>>(&mut self) -> T {
        self.0.recv().expect("the test is alive").parse().expect("the test's line parses")
    }

    /// Receives one line, which must be `expected`.
    #[track_caller]
    pub fn expect(&mut self, expected: &str) -> &mut Self {
        assert_eq!(self.receive::<String>(), expected);
        self
    }

    /// Holds everything as it is until the process is killed.
    pub fn stay(&mut self) -> ! {
        loop {
            thread::park();
        }
    }
}

/// Whether this process is a [`Peer`].
pub(crate) fn is_peer() -> bool {
    env::var_os(ROLE_VARIABLE).is_some()
}

pub(crate) fn report_skipped_part(reason: &str) {
    println!("{MARK}{SKIP_PART}{reason}");
}

#[used]
#[cfg_attr(target_os = "linux", unsafe(link_section = ".init_array"))]
#[cfg_attr(windows, unsafe(link_section = ".CRT$XCU"))]
static CONSTRUCTOR: extern "C" fn() = run_role;

/// An address that moves with the code, wherever the binary is loaded.
fn anchor() -> usize {
    &raw const CONSTRUCTOR as usize
}

extern "C" fn run_role() {
    let Some(offset) = env::var(ROLE_VARIABLE).ok().and_then(|it| it.parse::<usize>().ok()) else {
        return;
    };
    // SAFETY: the parent runs this same binary, and took the offset of a `Role` from `anchor`.
    let role = unsafe { std::mem::transmute::<usize, Role>(anchor().wrapping_add(offset)) };
    let (forward, lines) = mpsc::channel();
    thread::spawn(move || {
        std::io::stdin().lines().map_while(Result::ok).for_each(|line| _ = forward.send(line));
        process::abort();
    });
    let mut parent = Parent(lines);
    let ending = panic::catch_unwind(panic::AssertUnwindSafe(|| role(&mut parent)));
    match ending.map_err(|payload| payload.downcast::<Skip>()) {
        Ok(()) => process::exit(0),
        // It stays, so that the test can go on sending until it reads this.
        Err(Ok(skip)) => parent.send(format_args!("{SKIP}{}", skip.0)).stay(),
        Err(Err(_)) => process::exit(101),
    }
}
