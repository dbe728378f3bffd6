//! The importing side of a test, which takes the same orders wherever it is.

use std::rc::Rc;

use crossfence_testkit::{Parent, Peer, assert_same_bytes, noise};

use crate::kit::os::{self, Handle};
use crate::kit::{Bound, Gpu, Kind, Memory, Permanence, Resource, SHORT, Sync};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    SameDevice,
    OtherInstance,
    OtherProcess,
}

impl Place {
    pub const ALL: [Self; 3] = [Self::SameDevice, Self::OtherInstance, Self::OtherProcess];
}

/// A device and some shared contents. A signal writes those, and a wait checks them, so a wait
/// that ends too early shows.
pub struct Side {
    pub gpu: Rc<Gpu>,
    pub contents: Option<Bound>,
    imports: Vec<Sync>,
}

impl Side {
    pub fn new(gpu: &Rc<Gpu>) -> Self {
        Self { gpu: gpu.clone(), contents: None, imports: Vec::new() }
    }

    /// A side, and an importer that shares its contents.
    pub fn pair(gpu: &Rc<Gpu>, place: Place) -> (Self, Importer) {
        let (mut side, mut importer) = (Self::new(gpu), Importer::new(gpu, place));
        let buffer = Resource::new(gpu, false, os::OPAQUE.bit);
        let memory = Memory::exportable(&buffer, os::OPAQUE, false);
        importer.import_memory(&memory.export(), false, false);
        side.contents = Some(buffer.bind(memory));
        (side, importer)
    }

    /// Queues a write of the contents for `value`, and then a signal. It does not wait for them.
    pub fn signal(&self, sync: &Sync, value: u64) {
        self.gpu.finish();
        let commands = self.contents.as_ref().unwrap().writing(&noise(Resource::LEN, value));
        sync.signal_after(&[commands], value).unwrap();
    }

    /// Waits, and finds the contents for `value`.
    pub fn wait(&self, sync: &Sync, value: u64) {
        let contents = self.contents.as_ref().unwrap();
        sync.wait_before(&[contents.reading()], value).unwrap();
        self.gpu.finish();
        assert_same_bytes(&contents.staged(), &noise(Resource::LEN, value), "after the wait");
    }

    fn obey(&mut self, order: &str) -> u64 {
        let words: Vec<_> = order.split(' ').collect();
        let number = |index: usize| words[index].parse::<u64>().unwrap();
        let sync = || &self.imports[number(1) as usize];
        let permanence = || [Permanence::Permanent, Permanence::Temporary][number(2) as usize];
        match words[0] {
            "create" => {
                self.imports.push(Sync::plain(&self.gpu, Kind::ALL[number(1) as usize]));
                return self.imports.len() as u64 - 1;
            }
            "import" => sync().import(&Handle::receive(words[3]), permanence()).unwrap(),
            "signal" => self.signal(sync(), number(2)),
            "wait" => self.wait(sync(), number(2)),
            "reset" => sync().reset(),
            "value" => return sync().value(),
            "times-out" => {
                return (sync().host_wait(number(2), SHORT) == Err(ash::vk::Result::TIMEOUT))
                    .into();
            }
            "host-signal" => sync().host_signal(number(2)).unwrap(),
            "finish" => self.gpu.finish(),
            "clear" => {
                self.gpu.finish();
                self.imports.clear();
            }
            "import-memory" => {
                let handle = Handle::receive(words[3]);
                let resource = Resource::new(&self.gpu, number(1) != 0, handle.via.bit);
                let memory = Memory::import(&resource, &handle, number(2) != 0).unwrap();
                self.contents = Some(resource.bind(memory));
            }
            "write" => self.contents.as_ref().unwrap().write(&noise(Resource::LEN, number(1))),
            "check" => {
                let found = self.contents.as_ref().unwrap().read();
                assert_same_bytes(&found, &noise(Resource::LEN, number(1)), "imported memory");
            }
            _ => panic!("no such order: {order}"),
        }
        0
    }
}

/// A [`Side`] here or in another process. It names its fences and semaphores by number.
pub struct Importer {
    here: Option<Side>,
    there: Option<Peer>,
}

impl Importer {
    pub fn new(gpu: &Rc<Gpu>, place: Place) -> Self {
        let (here, there) = match place {
            Place::SameDevice => (Some(Side::new(gpu)), None),
            Place::OtherInstance => (Some(Side::new(&gpu.twin())), None),
            Place::OtherProcess => {
                let mut peer = Peer::spawn(serve);
                peer.send(&gpu.driver).expect("ready");
                (None, Some(peer))
            }
        };
        Self { here, there }
    }

    fn order(&mut self, order: String) -> u64 {
        match &mut self.there {
            Some(peer) => peer.send(order).receive(),
            None => self.here.as_mut().unwrap().obey(&order),
        }
    }

    fn send(&self, handle: &Handle) -> String {
        handle.send(self.there.as_ref().map_or(std::process::id(), Peer::id))
    }

    /// Imports into a new object, which was not declared exportable.
    pub fn import(&mut self, kind: Kind, handle: &Handle, permanence: Permanence) -> u64 {
        let id = self.order(format!("create {}", kind as u8));
        self.import_into(id, handle, permanence);
        id
    }

    pub fn import_into(&mut self, id: u64, handle: &Handle, permanence: Permanence) {
        self.order(format!("import {id} {} {}", permanence as u8, self.send(handle)));
    }

    pub fn signal(&mut self, id: u64, value: u64) {
        self.order(format!("signal {id} {value}"));
    }

    pub fn wait(&mut self, id: u64, value: u64) {
        self.order(format!("wait {id} {value}"));
    }

    pub fn reset(&mut self, id: u64) {
        self.order(format!("reset {id}"));
    }

    pub fn value(&mut self, id: u64) -> u64 {
        self.order(format!("value {id}"))
    }

    pub fn times_out(&mut self, id: u64, value: u64) -> bool {
        self.order(format!("times-out {id} {value}")) != 0
    }

    pub fn host_signal(&mut self, id: u64, value: u64) {
        self.order(format!("host-signal {id} {value}"));
    }

    pub fn finish(&mut self) {
        self.order("finish".into());
    }

    /// Destroys its fences and semaphores.
    pub fn clear(&mut self) {
        self.order("clear".into());
    }

    /// Replaces its contents with an import.
    pub fn import_memory(&mut self, handle: &Handle, is_image: bool, is_dedicated: bool) {
        let (image, dedicated) = (u8::from(is_image), u8::from(is_dedicated));
        self.order(format!("import-memory {image} {dedicated} {}", self.send(handle)));
    }

    pub fn write(&mut self, seed: u64) {
        self.order(format!("write {seed}"));
    }

    pub fn check(&mut self, seed: u64) {
        self.order(format!("check {seed}"));
    }

    /// The other process, for a test that kills it.
    pub fn into_peer(mut self) -> Peer {
        self.there.take().unwrap()
    }
}

impl Drop for Importer {
    fn drop(&mut self) {
        if let Some(mut peer) = self.there.take().filter(|_| !std::thread::panicking()) {
            peer.send("end");
            peer.join();
        }
    }
}

fn serve(parent: &mut Parent) {
    let mut side = Side::new(&Gpu::open(&parent.receive::<String>()));
    os::open_mailbox();
    parent.send("ready");
    loop {
        match parent.receive::<String>().as_str() {
            "end" => return,
            order => _ = parent.send(side.obey(order)),
        }
    }
}
