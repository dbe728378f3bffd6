use crossfence::{Frame, Result, TextureDesc};
use crossfence_testkit::{assert_same_bytes, noise};

/// A frame's metadata, from which its pixels follow.
#[derive(Clone, Copy, Debug)]
pub struct Stamp {
    /// When its sender was created.
    pub run: u64,
    pub number: u64,
    /// The checkpoint that it announces, or 0.
    pub checkpoint: u64,
}

impl Stamp {
    pub fn to_bytes(self) -> Vec<u8> {
        [self.run, self.number, self.checkpoint].map(u64::to_le_bytes).concat()
    }

    pub fn pixels(self, desc: TextureDesc) -> Vec<u8> {
        let shape = u64::from(desc.width) << 48 | u64::from(desc.height) << 32;
        noise(desc.packed_len() as usize, self.run.rotate_left(24) ^ shape ^ self.number)
    }

    /// Compares every byte of `frame` with what its sender drew.
    pub fn check(frame: &Frame) -> Result<Self> {
        let word = |index| u64::from_le_bytes(frame.metadata().as_chunks().0[index]);
        let stamp = Self { run: word(0), number: word(1), checkpoint: word(2) };
        assert_eq!(stamp.number, frame.number(), "the metadata is another frame's");
        let texture = frame.texture();
        assert_same_bytes(&texture.to_vec()?, &stamp.pixels(texture.desc()), "a frame is torn");
        Ok(stamp)
    }
}
