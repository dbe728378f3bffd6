//! Every ordered pair of devices, in every format, on each stack.
//!
//! A device is slow to make under Wine, so one pair of processes goes through all of a pair's work.

use crossfence::{
    Access, Api, BufferDesc, CreateOptions, Desc, Device, DeviceFence, ErrorKind, Format,
    HandleType, Mode, Receiver, ReceiverOptions, Resource, ResourceDesc, Route, RouteChoice,
    Sender, SenderOptions, TextureDesc,
};
use crossfence_d3d::D3d11Device;
use crossfence_testkit::{LONG, Parent, Peer, assert_same_bytes, is_wine, unique_name};

use super::routes::{Expected, always_shares, is_native};
use super::{APIS, DESC, Stack, device, require_wines_faults};
use crate::contents::{assert_filled, buffers, fill, small_textures};

const STACKS: [Stack; 3] = [Stack::Sharing, Stack::DxvkAlone, Stack::Wine];

/// One side's part in a pair.
struct Part {
    device: Device,
    stack: Stack,
    from: Api,
    to: Api,
    name: String,
}

impl Part {
    fn give(peer: &mut Peer, stack: Stack, (from, to): (Api, Api), name: &str) {
        let place = |api| APIS.iter().position(|&it| it == api).unwrap();
        peer.send(true).send(stack as usize).send(place(from)).send(place(to)).send(name);
    }

    /// Plays each part that the parent gives.
    fn play_all(parent: &mut Parent, play: fn(&Part)) {
        let device = device(parent);
        while parent.receive() {
            let stack = STACKS[parent.receive::<usize>()];
            let (from, to) = (APIS[parent.receive::<usize>()], APIS[parent.receive::<usize>()]);
            play(&Part { device: device.clone(), stack, from, to, name: parent.receive() });
            parent.send("done");
        }
    }

    /// The first is one that every device with shareable memory shares.
    fn textures(&self) -> Vec<TextureDesc> {
        let others: Vec<_> = match self.stack {
            Stack::Sharing => {
                small_textures().chain([TextureDesc::new(3840, 2160, Format::Rgba8)]).collect()
            }
            _ => in_every_format().collect(),
        };
        [DESC].into_iter().chain(others).collect()
    }

    fn buffers(&self) -> Vec<BufferDesc> {
        buffers().flat_map(|it| [it; 2]).collect()
    }

    fn allocator(&self) -> Option<D3d11Device> {
        let is_wanted = self.from == Api::Vulkan && matches!(self.to, Api::D3d10 | Api::D3d11);
        is_wanted.then(|| D3d11Device::on_adapter(self.device.adapter()).ok()).flatten()
    }

    #[track_caller]
    fn assert_route(&self, choice: &RouteChoice, expected: Expected, desc: Option<ResourceDesc>) {
        let Self { stack, from, to, .. } = self;
        assert!(
            expected.allows(choice.taken),
            "{from} to {to} on {stack:?}, {desc:?}: {choice}; {expected:?}"
        );
        assert!(choice.rejected.iter().all(|it| !it.reason.is_empty()), "{choice}");
    }

    fn send<D: Desc>(
        &self,
        options: &SenderOptions,
        descs: &[D],
        of: fn(&crossfence::SendFrame<D>) -> &Resource<D>,
    ) {
        let name = format!("{} of {}", self.name, descs[0].into());
        let mut sender = Sender::with_options(&self.device, name, descs[0], options).unwrap();
        sender.wait_for_receivers(1, LONG).unwrap();
        for (&desc, seed) in descs.iter().zip(1..) {
            sender.set_desc(desc).unwrap();
            let frame = sender.acquire(LONG).unwrap();
            fill(of(&frame), seed);
            frame.publish().unwrap();
        }
        sender.flush(LONG).unwrap();
    }

    fn receive<D: Desc>(
        &self,
        mut receiver: Receiver<D>,
        descs: &[D],
        of: fn(&crossfence::Frame<D>) -> &Resource<D>,
    ) {
        let route = |desc: D| Expected::memory(self.stack, self.from, self.to, desc.into());
        self.assert_route(receiver.memory_route(), route(descs[0]), Some(descs[0].into()));
        let sync = match receiver.memory_route().taken {
            Route::Native => Expected::fence(self.stack, self.from, self.to),
            _ => Expected::always(Route::Mapped),
        };
        self.assert_route(receiver.sync_route(), sync, None);
        for (&desc, seed) in descs.iter().zip(1..) {
            let frame = receiver.next(LONG).unwrap();
            assert_eq!((frame.number(), of(&frame).desc().into()), (seed, desc.into()));
            self.assert_route(of(&frame).route(), route(desc), Some(desc.into()));
            assert_filled(of(&frame), seed);
        }
        assert_eq!(receiver.next(LONG).unwrap_err().kind(), ErrorKind::Ended);
    }

    fn is_native(&self, desc: impl Into<ResourceDesc>) -> bool {
        let desc = desc.into();
        (is_wine() || always_shares(self.from, self.to, desc))
            && is_native(self.stack, self.from, self.to, desc)
    }

    /// The route by which `api` has an object that is shared alone.
    fn object_route(&self, api: Api, desc: impl Into<ResourceDesc>) -> Expected {
        if self.is_native(desc) {
            Expected::always(Route::Native)
        } else {
            Expected::host_memory(api)
        }
    }

    /// Fills an object, and checks what the opener fills it with.
    fn create<D: Desc>(&self, fence: &DeviceFence, allocator: Option<&Device>, desc: D, base: u64) {
        let (name, is_native) = (format!("{}/{base}", self.name), self.is_native(desc));
        let options = match (is_native, self.to) {
            (true, Api::D3d10) => {
                CreateOptions::same_adapter().handle_type(HandleType::D3d11TextureKmt)
            }
            (true, _) => CreateOptions::same_adapter(),
            (false, _) => CreateOptions::any_adapter(),
        };
        let maker = allocator.filter(|_| is_native);
        let made =
            Resource::create(maker.unwrap_or(&self.device), desc, &options.name(name)).unwrap();
        let imported =
            maker.map(|_| Resource::import(&self.device, &made.handle().unwrap()).unwrap());
        let object = imported.as_ref().unwrap_or(&made);
        let route = self.object_route(self.from, desc);
        self.assert_route(object.route(), route, Some(desc.into()));
        let zeros = vec![0; desc.into().packed_len() as usize];
        assert_same_bytes(&object.to_vec().unwrap(), &zeros, "a new object");

        let turn = object.acquire(Access::ReadWrite).unwrap();
        fill(object, base);
        turn.release().unwrap();
        fence.queue_signal(base + 1).unwrap();
        fence.queue_wait(base + 2).unwrap();
        assert_filled(object, base + 1);
        fence.wait(base + 2, LONG).unwrap();
    }

    fn open<D: Desc>(&self, fence: &DeviceFence, desc: D, base: u64) {
        fence.wait(base + 1, LONG).unwrap();
        let object = Resource::<D>::open(&self.device, format!("{}/{base}", self.name)).unwrap();
        let route = self.object_route(self.to, desc);
        self.assert_route(object.route(), route, Some(desc.into()));
        let turn = object.acquire(Access::ReadWrite).unwrap();
        assert_filled(&object, base);
        fill(&object, base + 1);
        turn.release().unwrap();
        fence.queue_signal(base + 2).unwrap();
    }

    /// Each object to share alone, with the fence's value before its turn.
    fn objects(&self) -> impl Iterator<Item = (ResourceDesc, u64)> {
        let count = if self.stack == Stack::Sharing { usize::MAX } else { 1 };
        let textures = in_every_format().take(count).map(ResourceDesc::from);
        textures.chain([BufferDesc::new(4099).into()]).zip((0..).step_by(2))
    }
}

fn in_every_format() -> impl Iterator<Item = TextureDesc> {
    Format::ALL.iter().map(|&format| TextureDesc::new(DESC.width, DESC.height, format))
}

fn play_senders(parent: &mut Parent) {
    Part::play_all(parent, |part| {
        let fence =
            DeviceFence::create(&part.device, &CreateOptions::any_adapter().name(&part.name))
                .unwrap();
        let (allocator, mut options) =
            (part.allocator(), SenderOptions::new().mode(Mode::Lossless));
        if let Some(allocator) = &allocator {
            options = options.allocator(allocator);
        }
        part.send(&options, &part.textures(), |frame| frame.texture());
        part.send(&options, &part.buffers(), |frame| frame.buffer());
        for (desc, base) in part.objects() {
            match desc {
                ResourceDesc::Texture(it) => part.create(&fence, allocator.as_deref(), it, base),
                ResourceDesc::Buffer(it) => part.create(&fence, allocator.as_deref(), it, base),
            }
        }
        part.device.finish(LONG).unwrap();
    });
}

fn play_receivers(parent: &mut Parent) {
    Part::play_all(parent, |part| {
        let (device, options) = (&part.device, ReceiverOptions::new().wait_for_sender(LONG));
        let (textures, buffers) = (part.textures(), part.buffers());
        let name = |first: ResourceDesc| format!("{} of {first}", part.name);
        let receiver = Receiver::with_options(device, name(textures[0].into()), &options);
        part.receive(receiver.unwrap(), &textures, |frame| frame.texture());
        let receiver = Receiver::open_buffers(device, name(buffers[0].into()), &options);
        part.receive(receiver.unwrap(), &buffers, |frame| frame.buffer());

        let fence = DeviceFence::open(device, &part.name).unwrap();
        part.assert_route(fence.route(), Expected::fence(part.stack, part.from, part.to), None);
        for (desc, base) in part.objects() {
            match desc {
                ResourceDesc::Texture(it) => part.open(&fence, it, base),
                ResourceDesc::Buffer(it) => part.open(&fence, it, base),
            }
        }
        device.finish(LONG).unwrap();
    });
}

fn run(stack: Stack, senders: &[Api], receivers: &[Api]) {
    let start = |apis: &[Api], role| {
        apis.iter().map(|&api| (api, stack.spawn(api, role))).collect::<Vec<_>>()
    };
    let (mut senders, mut receivers) =
        (start(senders, play_senders), start(receivers, play_receivers));
    for (from, sender) in &mut senders {
        for (to, receiver) in &mut receivers {
            // Where one test goes through many pairs, this shows which has failed.
            if stack != Stack::Sharing {
                println!("{from} to {to} on {stack:?}");
            }
            let name = unique_name("direct3d");
            Part::give(sender, stack, (*from, *to), &name);
            Part::give(receiver, stack, (*from, *to), &name);
            receiver.expect("done");
            sender.expect("done");
        }
    }
    for (_, mut peer) in senders.into_iter().chain(receivers) {
        peer.send(false);
        peer.join();
    }
}

#[test]
fn every_pair_falls_back_on_wines_own_direct3d() {
    require_wines_faults();
    run(Stack::Wine, &APIS, &APIS);
}

#[test]
fn every_pair_falls_back_on_dxvk_alone() {
    require_wines_faults();
    run(Stack::DxvkAlone, &APIS, &APIS);
}

macro_rules! every_pair {
    ($($module:ident $test:ident $api:ident),+) => {
        every_pair!(@senders [$($module $api),+] [$($test $api),+]);
    };
    (@senders [$($module:ident $from:ident),+] $receivers:tt) => {$(
        mod $module {
            every_pair!(@receivers $from $receivers);
        }
    )+};
    (@receivers $from:ident [$($test:ident $to:ident),+]) => {$(
        #[test]
        fn $test() {
            super::run(super::Stack::Sharing, &[crossfence::Api::$from], &[crossfence::Api::$to]);
        }
    )+};
}

every_pair!(
    cpu to_cpu Cpu, vulkan to_vulkan Vulkan, d3d9 to_d3d9 D3d9,
    d3d10 to_d3d10 D3d10, d3d11 to_d3d11 D3d11, d3d12 to_d3d12 D3d12
);
