use crossfence_testkit::unique_name;

use crate::support::*;

#[test]
fn every_help_has_examples() {
    for command in [
        "",
        "demo",
        "adapters",
        "list",
        "inspect",
        "doctor",
        "completions",
        "layer",
        "layer run",
        "send",
        "recv",
        "fence",
        "fence create",
        "fence signal",
        "fence value",
        "fence wait",
    ] {
        let help = run(&format!("{command} --help"), &[]).ok();
        assert!(help.text().contains(&format!("Examples:\n  crossfence {command}")), "{command}");
    }
}

#[test]
fn bad_usage_names_its_cause() {
    for (line, cause) in [
        ("", "Usage"),
        ("sned x", "send"),
        ("send x", "--pattern"),
        ("send x --pattern --raw 2x2", "cannot be used with"),
        ("recv x", "--out"),
        ("recv x --out frame.jpg", "must end in .png"),
        ("send x --raw 1920", "WIDTHxHEIGHT"),
        ("send x --raw \u{feff}2x2", r"'\u{feff}2x2'"),
        ("send x --raw 0x4", "each side must be 1 to 32768"),
        ("send x --raw 40000x4", "each side must be 1 to 32768"),
        ("send x --pattern --format yuv420p", "is not a format; use r8"),
        ("send x --pattern --fps=-1", "frames a second"),
        ("send x --pattern --fps nan", "frames a second"),
        ("send x --pattern --fps 1e-300", "frames a second"),
        ("send x --pattern --allow bob:write", "USER:read"),
        ("send x --pattern --api metal", "vulkan"),
        ("demo --frames 0", "from 1 up"),
        ("demo --route fast", "native, mapped or copied"),
        ("fence wait x 1 --timeout 5", "with its unit"),
        ("fence signal x 18446744073709551616", "too large"),
        (r"inspect global\x", r"write Global\"),
        (r"send global\x --pattern", r"case-sensitive: write Global\"),
        (r"recv LOCAL\x --raw", r"case-sensitive: write Local\"),
        (r"fence create Global\", "the name is empty"),
        (r"inspect a\b", "backslash"),
    ] {
        assert_eq!(run(line, &[]).fails(2, cause).stdout, b"", "{line}");
    }
    run("inspect {}", &[""]).fails(2, "empty");
    run("inspect {}", &[&"x".repeat(261)]).fails(2, "the limit is 260");
}

#[test]
fn values_are_read_as_people_write_them() {
    for (size, format, rate, found) in [
        ("64X48", "RGBA8", "29.97", "64x48 rgba8,"),
        ("64×48", "DXGI_FORMAT_B8G8R8A8_UNORM", "30000/1001", "64x48 bgra8,"),
        (" 64 x 48 ", "VK_FORMAT_R16G16B16A16_SFLOAT", "0", "64x48 rgba16f,"),
        ("64*48", "p010le", "60", "64x48 p010,"),
    ] {
        let values = [&unique_name("spelling"), size, format, rate];
        run("send {} --raw {} --format {} --fps {} --api CPU", &values).ok().noting(found);
    }
    // As a script with Windows line ends gives it.
    let name = unique_name("spelling");
    let _fence = crate::fence::create(&name);
    run("fence signal {} {}", &[&name, "7\r"]).ok();
    assert_eq!(run("fence value {}", &[&name]).ok().text(), "7\n");
}

#[test]
fn names_are_text_whatever_they_look_like() {
    let unique = unique_name("");
    // The two spellings of the accent are two names, as are the two cases.
    let names = ["caméra 🎥", "came\u{301}ra 🎥", "CAMÉRA 🎥", "../a/b", "/a//b", " a ", "-a"];
    let names = names.map(|it| format!("{it}{unique}{it}"));
    let _senders = (names.iter().zip(0..))
        .map(|(name, byte)| {
            start("send --raw 1x1 --format r8 --lossless --api cpu -- {}", &[name]).feed(vec![byte])
        })
        .map(|sender| sender.once_it_says("waiting"))
        .collect::<Vec<_>>();
    for (name, byte) in names.iter().zip(0..) {
        assert_eq!(run("recv --raw --api cpu -- {}", &[name]).ok().stdout, [byte], "{name}");
    }
}

#[test]
fn an_api_or_adapter_that_is_not_here_is_unsupported() {
    let name = unique_name("absent");
    if !cfg!(windows) {
        run("recv {} --raw --api d3d9", &[&name]).fails(8, "d3d9");
        run("demo --to d3d12", &[]).fails(8, "d3d12");
    }
    run("send {} --pattern --adapter voodoo", &[&name]).fails(8, "no adapter matches \"voodoo\"");
    run("send {} --pattern --api cpu --adapter 1", &[&name]).fails(8, "there are cpu");
    run("send {} --pattern --api cpu --route native", &[&name])
        .fails(8, "native route was demanded");
}

#[test]
fn an_adapter_is_chosen_by_index_or_by_part_of_its_name() {
    for adapter in run("adapters --json", &[]).json().as_array().unwrap() {
        let (api, full) =
            (adapter["api"].as_str().unwrap(), adapter["adapter"]["name"].as_str().unwrap());
        let chosen = if api == "cpu" { "the CPU device" } else { full };
        let (name, index) = (unique_name("adapter"), adapter["index"].to_string());
        run("send {} --raw 1x1 --api {} --adapter {}", &[&name, api, &index]).ok().noting(chosen);
        // `auto` looks among the adapters of these two only.
        let api = if matches!(api, "cpu" | "vulkan") { "auto" } else { api };
        run("send {} --raw 1x1 --api {} --adapter {}", &[&name, api, &full[1..].to_uppercase()])
            .ok()
            .noting(chosen);
    }
}

#[test]
fn a_missing_name_is_not_found_and_the_error_is_not_on_stdout() {
    let name = unique_name("missing");
    for line in [
        "inspect {} --json",
        "doctor {} --json",
        "fence value {} --json",
        "fence signal {} 1",
        "fence wait {} 1",
        "recv {} --raw --timeout 10ms",
    ] {
        assert_eq!(run(line, &[&name]).fails(3, &name).stdout, b"");
    }
}

#[test]
fn a_file_that_cannot_be_written_is_refused_before_any_work() {
    let folder = Folder::new();
    run("demo --out {}", &[&folder.path("absent/demo.png")]).fails(3, "cannot write");

    let kept = folder.write("kept.png", b"precious");
    let writable = std::fs::metadata(&kept).unwrap().permissions();
    let mut protected = writable.clone();
    protected.set_readonly(true);
    std::fs::set_permissions(&kept, protected).unwrap();
    run("recv x --out {}", &[&kept]).fails(5, "write-protected");
    std::fs::set_permissions(&kept, writable).unwrap();

    run("recv {} --out {} --timeout 0s", &[&unique_name("missing"), &kept]).fails(3, "no stream");
    assert_eq!(std::fs::read(&kept).unwrap(), b"precious");
    assert_eq!(folder.files(), ["kept.png"]);
}
