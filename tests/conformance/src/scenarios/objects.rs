//! Textures and buffers used alone, ordered by a fence on the devices' queues.

use crossfence::{
    Access, CreateOptions, Desc, Device, DeviceFence, Handle, Resource, Route, Sharing,
};
use crossfence_testkit::{LONG, Parent, assert_same_bytes};

use super::{begin, start};
use crate::contents::{assert_filled, buffers, fill, small_textures};
use crate::side::Side;

/// The creator fills each object; the opener checks it, and fills it anew for the creator to check.
pub fn shared_objects(from: Side, to: Side) {
    let create: fn(&mut Parent) = |parent| {
        let (device, name) = begin(parent);
        let fence =
            DeviceFence::create(&device, &CreateOptions::any_adapter().name(&name)).unwrap();
        parent.send("ready");
        let mut turns = Turns { device, name, fence, route: parent.receive(), count: 0 };
        small_textures().for_each(|desc| turns.create(desc));
        buffers().for_each(|desc| turns.create(desc));
    };
    let open: fn(&mut Parent) = |parent| {
        let ((device, name), route) = (begin(parent), parent.receive());
        let fence = DeviceFence::open(&device, &name).unwrap();
        parent.send(fence.route().taken);
        let mut turns = Turns { device, name, fence, route, count: 0 };
        small_textures().for_each(|desc| turns.open(desc));
        buffers().for_each(|desc| turns.open(desc));
    };
    for route in from.routes_to(to) {
        let (mut creator, mut opener, _) = start((from, create), (to, open));
        creator.expect("ready").send(route);
        assert_eq!(opener.send(route).receive::<Route>(), from.sync_route_to(to));
        opener.join();
        creator.join();
    }
}

struct Turns {
    device: Device,
    name: String,
    fence: DeviceFence,
    route: Route,
    count: u64,
}

impl Turns {
    /// The next object's name, and the fence's value before it exists.
    fn next(&mut self) -> (String, u64) {
        self.count += 1;
        (format!("{}/{}", self.name, self.count), self.count * 4)
    }

    fn create<D: Desc>(&mut self, desc: D) {
        let (name, base) = self.next();
        let sharing =
            if self.route == Route::Native { Sharing::SameAdapter } else { Sharing::AnyAdapter };
        let options = CreateOptions::new(sharing).name(name).route(self.route);
        let object = Resource::create(&self.device, desc, &options).unwrap();
        assert_eq!(object.route().taken, self.route);
        let zeros = vec![0; desc.into().packed_len() as usize];
        assert_same_bytes(&object.to_vec().unwrap(), &zeros, "a new object");
        self.fence.signal(base + 1).unwrap();

        let turn = object.acquire(Access::ReadWrite).unwrap();
        fill(&object, base);
        turn.release().unwrap();
        self.fence.queue_signal(base + 2).unwrap();

        self.fence.queue_wait(base + 3).unwrap();
        assert_filled(&object, base + 1);
        self.fence.wait(base + 3, LONG).unwrap();
        self.device.finish(LONG).unwrap();
    }

    fn open<D: Desc>(&mut self, desc: D) {
        let (name, base) = self.next();
        self.fence.wait(base + 1, LONG).unwrap();
        let handle = Handle::open(name).unwrap();
        assert_eq!(handle.description().resource, Some(desc.into()));
        let object = Resource::<D>::import_by(&self.device, &handle, self.route).unwrap();
        assert_eq!(object.route().taken, self.route);

        self.fence.queue_wait(base + 2).unwrap();
        let turn = object.acquire(Access::ReadWrite).unwrap();
        assert_filled(&object, base);
        fill(&object, base + 1);
        turn.release().unwrap();
        self.fence.queue_signal(base + 3).unwrap();
    }
}
