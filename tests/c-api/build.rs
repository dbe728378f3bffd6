//! Compiles the C programs for Windows. Under Wine the tests could not start a compiler.

use std::error::Error;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const COMPILER: &str = "x86_64-w64-mingw32-gcc";
const FLAGS: &str = "-std=c99 -pedantic -Wall -Wextra -Werror -Wfatal-errors";
const SCENES: &[&str] =
    &["main", "misuse", "versions", "objects", "streams", "slots", "slot_misuse", "d3d11"];

fn main() -> Result<(), Box<dyn Error>> {
    let library = Path::new("../../crates/crossfence-c");
    let (include, examples) = (library.join("include"), library.join("examples"));
    for source in [Path::new("programs"), &include, &examples] {
        println!("cargo::rerun-if-changed={}", source.display());
    }
    if env::var_os("CARGO_CFG_WINDOWS").is_none() {
        return Ok(());
    }
    let dlltool = match Command::new(COMPILER).arg("-print-prog-name=dlltool").output() {
        // The tests report it. A file that is never there makes the next build look again.
        Err(error) if error.kind() == ErrorKind::NotFound => {
            println!("cargo::rerun-if-changed=no-compiler");
            return Ok(());
        }
        output => String::from_utf8(output?.stdout)?,
    };

    // The library is not built yet, but its header names all that a program can import.
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or("cargo sets OUT_DIR")?);
    let functions = functions(&fs::read_to_string(include.join("crossfence.h"))?).join("\n");
    fs::write(
        out.join("crossfence.def"),
        format!("LIBRARY crossfence.dll\nEXPORTS\n{functions}\n"),
    )?;
    let arguments = ["--input-def=crossfence.def", "--output-lib=libcrossfence.dll.a"];
    run(Command::new(dlltool.trim()).args(arguments).current_dir(&out))?;

    let scenes =
        SCENES.iter().map(|name| Path::new("programs").join(format!("{name}.c"))).collect();
    let example = |name| (name, vec![examples.join(format!("{name}.c"))]);
    for (name, sources) in [("scenes", scenes), example("d3d11_sender"), example("receiver")] {
        let mut command = Command::new(COMPILER);
        command.args(FLAGS.split(' ')).arg("-I").arg(&include).arg("-I").arg(&examples);
        command.args(sources).arg("-L").arg(&out).args([
            "-lcrossfence",
            "-ld3d11",
            "-ldxguid",
            "-o",
        ]);
        run(command.arg(out.join(format!("{name}.exe"))))?;
    }
    Ok(())
}

fn run(command: &mut Command) -> Result<(), Box<dyn Error>> {
    match command.status()?.success() {
        true => Ok(()),
        false => Err(format!("{command:?} failed").into()),
    }
}

include!("src/functions.rs");
