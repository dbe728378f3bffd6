//! Installs the library, and builds the programs as its users do.

use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;
use std::sync::OnceLock;

use crossfence::{
    Adapter, CreateOptions, Device, ErrorKind, Handle, HandleType, Receiver, ReceiverOptions,
    Route, Texture,
};
use crossfence_testkit::{
    LONG, Parent, Peer, assert_same_bytes, missing, missing_part, unique_name,
};
use crossfence_vulkan::{DeviceOptions, VulkanDevice};

use crate::devices::{answer_scene, receive_driver_frames, receive_example};
use crate::earlier_programs;
use crate::program::{Program, Stage, TEXTURE, built, pattern, scratch};
use crate::released::HEADER;
use crate::scenes::exchange_objects;

include!("functions.rs");

const HAS_TOOLS: &str = "command -v cc && command -v c++ && pkg-config --exists vulkan egl opengl";

/// The prefix is moved after it is installed.
const BUILD: &str = r#"
"$LIBRARY/install.sh" "$BUILT" elsewhere
mv elsewhere prefix
compile() { cc -std=c99 -pedantic -Wall -Wextra -Werror "$@"; }
for example in receiver pool_sender vulkan_sender; do
    compile "$LIBRARY/examples/$example.c" $(pkg-config --cflags --libs crossfence vulkan) -o $example
done
for part in main misuse versions objects streams slots slot_misuse vulkan opengl; do
    compile -c "$PROGRAMS/$part.c" -I "$LIBRARY/examples" $(pkg-config --cflags crossfence)
done
cc *.o -pthread $(pkg-config --libs crossfence vulkan egl opengl) -o scenes
cc *.o "$(pkg-config --variable=libdir crossfence)/libcrossfence.a" -Wl,--as-needed \
    $(pkg-config --static --libs crossfence) $(pkg-config --libs vulkan egl opengl) -o static_scenes
"#;

fn try_shell(script: &str) -> Result<String, String> {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut command = Command::new("sh");
    command.args(["-ec", script]).current_dir(scratch()).env("LC_ALL", "C");
    command.env("LIBRARY", here.join("../../crates/crossfence-c")).env("BUILT", built());
    command.env("PROGRAMS", here.join("programs")).env("PKG_CONFIG_PATH", "prefix/lib/pkgconfig");
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

#[track_caller]
fn shell(script: &str) -> String {
    try_shell(script).unwrap_or_else(|errors| panic!("{script}\n{errors}"))
}

/// Builds the programs, once. Skips the test if a tool is missing.
fn require_programs() {
    static OUTCOME: OnceLock<Option<Result<String, String>>> = OnceLock::new();
    match OUTCOME.get_or_init(|| try_shell(HAS_TOOLS).ok().map(|_| try_shell(BUILD))) {
        Some(Ok(_)) => {}
        Some(Err(errors)) => panic!("the C programs do not build:\n{errors}"),
        None => missing("a C or C++ compiler, pkg-config, or a header of Vulkan or OpenGL"),
    }
}

pub fn command(program: &str) -> Command {
    require_programs();
    let path = earlier_programs::path(program).unwrap_or_else(|| scratch().join(program));
    let mut command = Command::new(path);
    command.env("LD_LIBRARY_PATH", scratch().join("prefix/lib"));
    command
}

pub fn spawn_peer(role: fn(&mut Parent)) -> Peer {
    Peer::spawn(role)
}

pub fn device_on(adapter: &Adapter) -> Device {
    let options = DeviceOptions::new().adapter(adapter).validate(|message| {
        eprintln!("validation: {message}");
        std::process::abort();
    });
    VulkanDevice::with_options(&options).unwrap().into()
}

pub fn exchange_handles(mut stage: Stage, handle: &Handle) -> Handle {
    let (ours, theirs) = UnixStream::pair().unwrap();
    let bequest = handle.bequeath(&mut stage.command).unwrap();
    stage.command.arg(bequest.token()).stdin(OwnedFd::from(theirs));
    let program = stage.start();
    handle.send(&ours, LONG).unwrap();
    let answer = Handle::receive(&ours, LONG).unwrap();
    // Closing is not enough while another test's child, not yet started, has a copy.
    ours.shutdown(std::net::Shutdown::Both).unwrap();
    stage.reach(1);
    program.end();
    answer
}

/// A program under the validation layer, which prints its messages.
fn validated(program: &str) -> Command {
    if crossfence_vulkan::VulkanDevice::adapters().is_err() {
        missing("a Vulkan driver");
    }
    let mut command = command(program);
    command
        .env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation")
        .env("VK_LOADER_DEBUG", "layer");
    command.env("VK_LAYER_ENABLES", "VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT");
    command
}

#[track_caller]
fn assert_valid(output: &str) {
    let is_message =
        |it: &&str| it.contains("Validation Error") || it.contains("Validation Warning");
    assert_eq!(output.lines().find(is_message), None);
    if !output.lines().any(|it| it.contains("Inserted device layer") && it.contains("validation")) {
        missing_part("the validation layer");
    }
}

#[test]
fn the_vulkan_example_reaches_vulkan_and_the_cpu() {
    for route in [Route::Native, Route::Copied] {
        let command = validated("vulkan_sender");
        assert_valid(&receive_example(command, route));
    }
}

#[test]
fn opengl_copies_a_shared_buffer_into_a_shared_texture() {
    for scene in ["own_opengl", "headless_opengl"] {
        let command = validated("scenes");
        assert_valid(&answer_scene(Stage::with(command, scene)));
    }
}

#[test]
fn each_vulkan_driver_copies_a_shared_buffer_into_a_shared_texture() {
    // The scene takes the first adapter, so it is shown each of the lane's drivers alone.
    const DRIVERS: &str = "VK_ICD_FILENAMES";
    let drivers = std::env::var(DRIVERS).unwrap_or_default();
    for driver in drivers.split(':') {
        let mut command = validated("scenes");
        if !driver.is_empty() {
            command.env(DRIVERS, driver);
        }
        assert_valid(&answer_scene(Stage::with(command, "own_vulkan")));
    }
}

#[test]
fn an_opaque_fd_is_registered_as_a_frame() {
    let mut stage = Stage::with(validated("scenes"), "opaque_fd_frame");
    let device = device_on(&VulkanDevice::adapters().unwrap()[0]);
    let options = CreateOptions::same_adapter().handle_type(HandleType::OpaqueFd);
    let texture = Texture::create(&device, TEXTURE, &options.name(stage.name("texture"))).unwrap();
    texture.write(&pattern(1)).unwrap();

    let handle = texture.handle().unwrap();
    let allocation = &handle.native_memory().unwrap().allocations()[0];
    let memory_type = allocation.memory_type.unwrap().into();
    let facts = [allocation.size, allocation.offset, memory_type, allocation.dedicated.into()];
    stage.command.args(facts.map(|fact| fact.to_string()));
    stage.command.stdin(allocation.handle.try_clone().unwrap().into_object().unwrap());
    assert_valid(&receive_driver_frames(stage, HandleType::OpaqueFd));
}

#[test]
fn the_pool_example_sends_its_own_memfd_with_no_copy() {
    let mut command = command("pool_sender");
    let name = unique_name("c");
    let program = Program::start(command.arg(&name));
    let options = ReceiverOptions::new().wait_for_sender(LONG);
    let mut receiver = Receiver::with_options(&Device::cpu(), name, &options).unwrap();
    for step in 1..=16 {
        let frame = receiver.next(LONG).unwrap();
        assert_same_bytes(&frame.texture().to_vec().unwrap(), &[step; 640 * 360 * 4], "a frame");
        assert_eq!(receiver.memory_route().taken, Route::Mapped);
    }
    assert_eq!(receiver.next(LONG).unwrap_err().kind(), ErrorKind::Ended);
    program.end();
}

#[test]
fn the_static_library_stands_alone() {
    require_programs();
    let stage = |scene| Stage::with(Command::new(scratch().join("static_scenes")), scene);
    assert!(!shell("readelf --dynamic static_scenes").contains("libcrossfence"));
    exchange_objects(stage("objects"));
    stage("errors").start().end();
}

#[test]
fn a_plugin_with_the_static_library_or_the_rust_crate_stays_loaded() {
    require_programs();
    shell(
        r#"
        cc -DPLUGIN -shared -fPIC "$PROGRAMS/plugin.c" $(pkg-config --cflags crossfence) \
            prefix/lib/libcrossfence.a -lpthread -ldl -lm -o plugin.so
        cc "$PROGRAMS/plugin.c" -pthread -ldl -o host
        ./host || { echo "the host ended with $?" >&2; false; }
        mkdir -p rust && cd rust && cp "$BUILT/../examples/librust_plugin.so" plugin.so
        ../host || { echo "the Rust plugin's host ended with $?" >&2; false; }
        "#,
    );
}

#[test]
fn a_forked_child_takes_its_own_turn_with_what_its_parent_had_acquired() {
    Stage::new("forked").start().end();
}

#[test]
fn the_libraries_export_the_header_s_functions_alone_and_the_scenes_call_each() {
    require_programs();
    let declared = functions(HEADER);
    assert!(declared.iter().any(|name| name == "xf_version"));
    for list in [
        "nm --just-symbols --defined-only --dynamic prefix/lib/libcrossfence.so",
        "nm --just-symbols --defined-only --extern-only prefix/lib/libcrossfence.a",
        "nm --just-symbols --undefined-only scenes | grep ^xf_",
    ] {
        assert_eq!(Vec::from_iter(shell(list).lines()), declared, "{list}");
    }
}

#[test]
fn the_shared_library_has_its_soname_stays_loaded_and_needs_no_driver() {
    require_programs();
    let facts = shell("readelf --dynamic prefix/lib/libcrossfence.so");
    assert!(
        facts.contains("soname: [libcrossfence.so.0]") && facts.contains("NODELETE"),
        "{facts}"
    );
    assert!(!["vulkan", "GL"].iter().any(|name| facts.contains(name)), "{facts}");
    assert_eq!(shell("pkg-config --modversion crossfence").trim(), env!("CARGO_PKG_VERSION"));
}

/// A struct with padding could not grow: a later field might lie where an older program has junk.
#[test]
fn the_header_is_strict_c99_and_cpp_with_no_padding_and_no_other_header() {
    require_programs();
    let included = Vec::from_iter(HEADER.lines().filter(|line| line.starts_with("#include")));
    assert_eq!(included, ["#include <stddef.h>", "#include <stdint.h>"]);
    shell(
        r#"
        printf '#include <crossfence.h>\n#include <crossfence.h>\n' >header.c
        echo 'int main(void) { return xf_version() != XF_VERSION; }' >>header.c
        for compiler in 'cc -std=c99 -Wstrict-prototypes' 'c++ -x c++ -std=c++11' 'c++ -x c++ -std=c++20'; do
            $compiler -pedantic -Wall -Wextra -Wpadded -Werror header.c \
                $(pkg-config --cflags --libs crossfence) -o header
            LD_LIBRARY_PATH=prefix/lib ./header
        done
        "#,
    );
}

/// 32-bit Windows aligns 64-bit fields beyond its pointers, as these flags do.
#[cfg(target_arch = "x86_64")]
#[test]
fn no_struct_ends_in_padding_in_a_32_bit_program() {
    require_programs();
    let warnings = shell(
        "cc -m32 -malign-double -ffreestanding -fsyntax-only -Wpadded -x c \
            prefix/include/crossfence.h 2>&1",
    );
    let (inner, at_end) = (warnings.contains("'luid'"), warnings.contains("padding struct size"));
    assert!(inner && !at_end, "{warnings}");
}

#[test]
fn release_1_s_programs_for_linux_pass_with_this_library() {
    let tests = [
        the_vulkan_example_reaches_vulkan_and_the_cpu,
        opengl_copies_a_shared_buffer_into_a_shared_texture,
        each_vulkan_driver_copies_a_shared_buffer_into_a_shared_texture,
        a_forked_child_takes_its_own_turn_with_what_its_parent_had_acquired,
    ];
    earlier_programs::run_since_release(1, &tests);
}
