use std::time::Duration;

use crossfence::{Error, Result, TextureDesc};

use super::Listed;
use crate::exit::err;
use crate::pixels::Picture;

pub fn list() -> Result<Vec<Listed>> {
    Ok(Vec::new())
}

fn not_here() -> Error {
    err!(Unsupported, "Spout exists only on Windows; leave out --spout")
}

pub enum SpoutOutput {}

impl SpoutOutput {
    pub fn open(_: &str, _: Option<&str>, _: TextureDesc) -> Result<Self> {
        Err(not_here())
    }

    pub fn send(&mut self, _: TextureDesc, _: &[u8], _: Duration) -> Result<()> {
        match *self {}
    }
}

pub enum SpoutInput {}

impl SpoutInput {
    pub fn open(_: &str) -> Result<Self> {
        Err(not_here())
    }

    pub fn next(&mut self, _: Duration) -> Result<Picture> {
        match *self {}
    }
}
