//! Signals, other users, and a machine without Vulkan.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;

use crossfence_testkit::{noise, skip, unique_name};
use rustix::process::{Pid, Signal, geteuid, kill_process};

use crate::demo::endless_demo;
use crate::fence;
use crate::streams::{FRAME, connected};
use crate::support::*;

fn signalled(process: Running, signal: Signal) -> Ended {
    kill_process(Pid::from_child(&process.child), signal).unwrap();
    process.end()
}

#[test]
fn a_signal_ends_a_sender_and_its_stream_cleanly() {
    for (api, signal) in
        pairs().into_iter().map(|it| it.0).zip([Signal::INT, Signal::TERM].repeat(2))
    {
        let (name, input) = (unique_name("signal"), noise(FRAME + 9, 1));
        let (mut sender, receiver) = connected(&name, api, api);
        sender.write(&input);
        receiver.wait_for_output(FRAME);
        signalled(sender, signal).ok();
        assert_eq!(receiver.end().ok().stdout, input[..FRAME]);
    }
}

#[test]
fn a_signal_ends_every_wait() {
    let name = unique_name("signal");
    let waiting =
        start("send {} --pattern --wait-for 1 --api cpu", &[&name]).once_it_says("waiting");
    signalled(waiting, Signal::TERM).ok();

    let pacing = start("send {} --raw 1x1 --fps 0.0001 --api cpu", &[&name]).feed(vec![0; 8]);
    wait_for_stream(&name, |it| it.frames == 1);
    signalled(pacing, Signal::TERM).ok();

    let held_up =
        start("send {} --raw 512x512 --lossless --api cpu", &[&name]).feed(vec![0; 9 << 20]);
    let mut stuck = Running::unread(&mut command("recv {} --raw --timeout 60s", &[&name]));
    wait_for_stream(&name, |it| it.frames == 4);
    signalled(held_up, Signal::INT).ok();
    stuck.read_stdout();
    assert_eq!(stuck.end().ok().stdout.len(), 4 << 20);

    let holder = fence::create(&name);
    signalled(start("list --watch", &[]).once_it_says(&name), Signal::INT).ok();
    signalled(holder, Signal::TERM).ok();
    run("inspect {}", &[&name]).fails(3, &name);
}

#[test]
fn the_demo_is_abandoned_when_its_drawing_process_is_killed() {
    for api in apis() {
        let folder = Folder::new();
        let (demo, name) = endless_demo(api, &folder);
        let is_drawer = |pid: &i32| {
            let line = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
            line.starts_with(format!("{PROGRAM}\0demo-drawer\0{name}\0").as_bytes())
        };
        let pids = fs::read_dir("/proc")
            .unwrap()
            .filter_map(|it| it.ok()?.file_name().to_str()?.parse().ok());
        let drawer = { pids }.find(is_drawer).unwrap();
        kill_process(Pid::from_raw(drawer).unwrap(), Signal::KILL).unwrap();
        demo.end().fails(7, "the drawing process died (signal: 9");
        assert!(!fs::exists(format!("/proc/{drawer}")).unwrap());
        assert_eq!(folder.files(), [""; 0]);
    }
}

#[test]
fn without_vulkan_the_demo_runs_on_the_cpu_and_says_how_to_get_it() {
    let folder = Folder::new();
    let (absent, out) = (folder.path("absent.json"), folder.path("demo.png"));
    let run = |line: &str, values: &[&str]| {
        let mut command = command(line, values);
        Running::new(command.env("VK_ICD_FILENAMES", &absent).env("VK_DRIVER_FILES", &absent)).end()
    };
    let demo = run("demo --size 64x36 --frames 3 --json --out {}", &[&out]);
    let report = demo.noting("apt install mesa-vulkan-drivers").json();
    assert!(report["from"] == "cpu" && report["to"] == "cpu" && report["mismatched_frames"] == 0);
    run("demo --from vulkan", &[]).fails(8, "apt install mesa-vulkan-drivers");

    let doctor = run("doctor", &[]).ok();
    assert!(doctor.text().contains("cpu -> cpu") && doctor.text().contains("apt install"));
}

#[test]
fn a_full_disk_is_a_failure() {
    let full = File::create("/dev/full").unwrap();
    let output = command("list --json", &[]).stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("No space left"));
}

#[test]
fn no_report_minds_an_output_that_nobody_reads() {
    let name = unique_name("unread");
    let _fence = fence::create(&name);
    let lines = ["list", "list --watch", "inspect {} --json", "fence value {}", "completions zsh"];
    for line in lines.into_iter().chain(["--help", "fence create {}-2"]) {
        // Unlike a pipe's end, a shut-down socket stays closed in a child that another test spawns.
        let (unread, _other_end) = UnixStream::pair().unwrap();
        unread.shutdown(Shutdown::Write).unwrap();
        let mut command = command(&line.replace("{}", &name), &[]);
        let output = command.stdout(OwnedFd::from(unread)).output().unwrap();
        assert_eq!((output.status.code(), &*output.stderr), (Some(0), &b""[..]), "{line}");
    }
}

#[test]
fn a_file_may_have_a_name_that_is_not_utf8_and_an_object_may_not() {
    let (name, folder, latin1) =
        (unique_name("latin"), Folder::new(), OsStr::from_bytes(b"\xe9.png"));
    let image = image::RgbImage::from_raw(2, 1, noise(6, 1)).unwrap();
    image.save(folder.root().join(latin1)).unwrap();
    let _sender =
        Running::new(command("send {} --api cpu", &[&name]).arg(folder.root().join(latin1)));
    assert_eq!(receive_png(&name, "--api cpu").into_rgb8(), image);
    Running::new(command("inspect", &[]).arg(latin1)).end().fails(2, "UTF-8");
}

#[test]
fn a_grant_on_a_local_name_is_warned_of() {
    let name = unique_name("granted");
    run("fence create {} --allow root:read", &[&name])
        .ok()
        .noting(&format!(r"use 'Global\{name}'"));
    run("send {} --raw 1x1 --api cpu --allow root", &[&name]).ok().noting("only Global names");
    assert_eq!(run("fence create {} --allow root", &[&format!(r"Global\{name}")]).ok().stderr, "");
    run("fence create {} --allow no-such-user", &[&name]).fails(2, "no-such-user");
}

#[test]
fn other_users_get_what_was_granted() {
    const READER: u32 = 61_002;
    const WRITER: u32 = 61_003;
    const STRANGER: u32 = 61_005;
    if !geteuid().is_root() {
        skip("only root can test access by other users");
    }
    // The others may not reach the build directory. A copy written here would be open, and so not
    // executable, in any child that another test is spawning.
    let folder = Folder::new();
    fs::set_permissions(folder.root(), fs::Permissions::from_mode(0o1777)).unwrap();
    let program = folder.path("crossfence");
    assert!(Command::new("install").args([PROGRAM, &program]).status().unwrap().success());
    let start_as = |user: u32, line: &str| {
        let mut command = Command::new(&program);
        command.args(line.split(' ')).env("CROSSFENCE_DIR", folder.root()).uid(user).gid(user);
        Running::new(command.current_dir(folder.root()))
    };

    let grants = format!("--allow {READER}:read --allow {WRITER}");
    let _fence = start_as(0, &format!(r"fence create Global\f {grants}")).once_it_says("ready");
    start_as(STRANGER, r"fence value Global\f").end().fails(5, "has not granted");
    start_as(READER, r"fence signal Global\f 9").end().fails(5, "read");
    start_as(WRITER, r"fence signal Global\f 4").end().ok();
    assert_eq!(start_as(READER, r"fence value Global\f").end().ok().text(), "4\n");

    let frames = noise(3 * FRAME, 2);
    let sender = start_as(0, &format!(r"send Global\s --raw 33x17 --lossless {grants}"));
    let _sender = sender.feed(frames.clone()).once_it_says("waiting");
    start_as(STRANGER, r"recv Global\s --raw").end().fails(5, "has not granted");
    assert_eq!(start_as(READER, r"recv Global\s --raw").end().ok().stdout, frames);
}
