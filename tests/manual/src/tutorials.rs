//! The pages whose programs are whole, and whose `console` blocks are run.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use crossfence_testkit::missing;
use crossfence_vulkan::VulkanDevice;
use tempfile::TempDir;

use crate::page::{Page, files_in, read_text, root};
use crate::terminal;

const README: &str = "README.md";
const GETTING_STARTED: &str = "docs/getting-started.md";
const STREAMS: &str = "docs/streams.md";

/// A page, and the anchor of a heading on it.
type Section = (&'static str, &'static str);

const EXAMPLE: Section = (README, "example");
const COMMAND: Section = (GETTING_STARTED, "with-the-command");
const CPU: Section = (GETTING_STARTED, "on-the-cpu");
const GPU: Section = (GETTING_STARTED, "on-the-gpu");
const RESIZING: Section = (STREAMS, "changing-the-size-or-format");
const LENT: Section = (STREAMS, "lent-frames");
const FOREIGN: Section = (STREAMS, "foreign-frames");

fn transcripts((page, anchor): Section) -> Vec<String> {
    let page = Page::read(page);
    let blocks = page.blocks_in("console").filter(|block| block.section == anchor);
    blocks.map(|block| block.text.clone()).collect()
}

/// Gives the folder in which they ran.
fn replay(transcripts: &[String]) -> TempDir {
    // The pages reuse their streams' names, and on Windows no folder keeps those apart.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _guard = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    assert!(transcripts.len() >= 2, "a section has a sender's terminal and a receiver's");
    let folder = TempDir::new().unwrap();
    terminal::replay(transcripts, folder.path());
    folder
}

/// The pages show a driver that shares its memory. One that cannot, as under Wine, draws in host
/// memory.
fn replay_on_vulkan(section: Section) {
    let Ok(device) = VulkanDevice::new() else { missing("a Vulkan driver") };
    let abilities = device.abilities();
    let mut transcripts = transcripts(section);
    if abilities.memory_export.is_empty() {
        let route = if abilities.host_memory { "mapped" } else { "copied" };
        for transcript in &mut transcripts {
            *transcript = transcript.replace("native", route).replace("copied", route);
        }
    }
    replay(&transcripts);
}

#[test]
fn the_readme_s_example_runs() {
    replay_on_vulkan(EXAMPLE);
}

#[test]
fn the_first_commands_run() {
    let folder = replay(&transcripts(COMMAND));
    let picture = image::open(folder.path().join("frame.png")).unwrap().into_rgba8();
    assert_eq!(picture.dimensions(), (1920, 1080));
    assert!(picture.pixels().any(|pixel| pixel != picture.get_pixel(0, 0)), "it is blank");
}

#[test]
fn the_cpu_programs_run() {
    replay(&transcripts(CPU));
}

#[test]
fn the_gpu_programs_run() {
    replay_on_vulkan(GPU);
}

#[test]
fn the_resizing_program_runs() {
    replay(&transcripts(RESIZING));
}

#[test]
fn the_lending_program_runs() {
    replay(&transcripts(LENT));
}

#[test]
fn the_pool_program_runs() {
    if cfg!(windows) {
        crossfence_testkit::skip("Windows has no memfds");
    }
    replay(&transcripts(FOREIGN));
}

#[test]
fn every_console_block_is_in_a_section_that_runs() {
    let sections = [EXAMPLE, COMMAND, CPU, GPU, RESIZING, LENT, FOREIGN];
    for page in Page::all() {
        for block in page.blocks_in("console") {
            let is_meant = |(path, anchor): &Section| {
                root().join(path) == page.path && *anchor == block.section
            };
            assert!(sections.iter().any(is_meant), "no test runs:\n{}", block.text);
        }
    }
}

#[test]
fn the_pages_show_exactly_the_programs_that_run() {
    let folder = root().join("tests/manual/programs");
    let mut shown = BTreeSet::new();
    for page in [README, GETTING_STARTED, STREAMS].map(Page::read) {
        let consoles: String = page.blocks_in("console").map(|it| it.text.as_str()).collect();
        for block in page.blocks_in("rust") {
            let first_line = block.text.lines().next().unwrap();
            let (_, file) = first_line.split_once(" src/bin/").expect("a program names its file");
            assert_eq!(block.text, read_text(&folder.join(file)), "{file} differs from its page");
            let run = format!("--bin {}\n", file.trim_end_matches(".rs"));
            assert!(consoles.contains(&run), "no console block runs {file}");
            shown.insert(folder.join(file));
        }
    }
    assert_eq!(shown, BTreeSet::from_iter(files_in(&folder)));
}
