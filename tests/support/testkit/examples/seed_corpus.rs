//! Starts a fuzzer's corpus with each fixture, followed by a byte that picks each of its objects.

use std::path::PathBuf;
use std::{env, fs, io};

use crossfence_testkit::{FIXTURE_FILES, Fixture};

fn main() -> io::Result<()> {
    let corpus = PathBuf::from(env::args_os().nth(1).expect("the argument is a directory"));
    fs::create_dir_all(&corpus)?;
    for (index, mut it) in FIXTURE_FILES.into_iter().flat_map(Fixture::all_of).enumerate() {
        it.bytes.extend(it.objects.iter().map(|name| name.bytes().fold(0, u8::wrapping_add)));
        fs::write(corpus.join(format!("{index}-{}", it.name)), it.bytes)?;
    }
    Ok(())
}
