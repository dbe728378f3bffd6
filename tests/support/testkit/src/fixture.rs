//! The released bytes of every message and shared page, from `tests/support/testkit/fixtures`.
//!
//! | Token | Is |
//! |---|---|
//! | `[name]` | the start of a fixture |
//! | `0a00`, `"text"` | bytes, in order |
//! | `~0a00` | bytes that differ from run to run, with a value to read |
//! | `=64` | zeros up to that offset |
//! | `@bell` | the message's next object |
//! | `# text` | a comment |

/// The fixtures of both systems, of Linux, and of Windows.
pub const FIXTURE_FILES: [&str; 3] = [
    include_str!("../fixtures/v1/common.txt"),
    include_str!("../fixtures/v1/linux.txt"),
    include_str!("../fixtures/v1/windows.txt"),
];

/// One message or page.
#[derive(Clone, Debug, Default)]
pub struct Fixture {
    /// What the file calls it.
    pub name: &'static str,
    /// Its bytes.
    pub bytes: Vec<u8>,
    /// What each of its objects is.
    pub objects: Vec<&'static str>,
    varying: Vec<std::ops::Range<usize>>,
}

impl Fixture {
    /// The fixture of that name on this system.
    #[track_caller]
    pub fn named(name: &str) -> Self {
        let files = [FIXTURE_FILES[0], FIXTURE_FILES[if cfg!(windows) { 2 } else { 1 }]];
        let found = files.into_iter().flat_map(Self::all_of).find(|it| it.name == name);
        found.unwrap_or_else(|| panic!("no fixture is named {name}"))
    }

    /// The fixtures of one of [`FIXTURE_FILES`].
    pub fn all_of(file: &'static str) -> impl Iterator<Item = Self> {
        file.split("\n[").skip(1).map(|section| {
            let (name, body) = section.split_once(']').expect("the name ends");
            let mut fixture = Self { name, ..Self::default() };
            for line in body.lines().filter_map(|line| line.split('#').next()) {
                for (index, part) in line.split('"').enumerate() {
                    match index % 2 {
                        0 => part.split_whitespace().for_each(|token| fixture.push(token)),
                        _ => fixture.bytes.extend(part.bytes()),
                    }
                }
            }
            fixture
        })
    }

    fn push(&mut self, token: &'static str) {
        let start = self.bytes.len();
        match token.split_at(1) {
            ("@", object) => self.objects.push(object),
            ("=", offset) => self.bytes.resize(offset.parse().expect("an offset"), 0),
            ("~", digits) => {
                self.push(digits);
                self.varying.push(start..self.bytes.len());
            }
            _ => {
                let byte = |at| u8::from_str_radix(&token[at..at + 2], 16).expect("hexadecimal");
                self.bytes.extend((0..token.len()).step_by(2).map(byte));
            }
        }
    }

    /// Checks that `bytes`, with that many objects, are this fixture.
    #[track_caller]
    pub fn assert_is(&self, bytes: &[u8], objects: usize) {
        let differs = |at: &usize| {
            bytes.get(*at) != self.bytes.get(*at) && !self.varying.iter().any(|it| it.contains(at))
        };
        if let Some(at) = (0..bytes.len().max(self.bytes.len())).find(differs) {
            let (found, released) = (bytes.get(at), self.bytes.get(at));
            panic!(
                "byte {at} of {} is {found:02x?}, and was released as {released:02x?}",
                self.name
            );
        }
        assert_eq!(objects, self.objects.len(), "the objects of {}", self.name);
    }
}
