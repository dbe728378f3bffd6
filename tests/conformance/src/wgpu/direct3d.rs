//! wgpu with Direct3D: its Vulkan back end beside Direct3D 11, and its DX12 back end.

use crossfence::internal::backend::DeviceFenceExt;
use crossfence::{
    Api, Buffer, BufferDesc, CreateOptions, Device, DeviceFence, ErrorKind, Fence, Mode, Receiver,
    Route, Sender, SenderOptions,
};
use crossfence_d3d::{D3d11Device, D3d12Device};
use crossfence_testkit::{
    LONG, Parent, Peer, SHORT, assert_same_bytes, is_wine, skip, unique_name,
};
use crossfence_wgpu::{WgpuDevice, wgpu};

use super::{SMALL, open, open_adapter, work};
use crate::contents::{assert_filled, fill, pixels, small_textures};
use crate::direct3d::routes::Expected;
use crate::direct3d::{self, Stack};
use crate::scenarios::attach;
use crate::side::Side;

/// With wgpu's checks on, Wine's Direct3D 12 gives no device.
fn open_dx12() -> WgpuDevice {
    let adapter = open_adapter(wgpu::Backends::DX12, wgpu::InstanceFlags::empty(), "");
    WgpuDevice::request(&adapter, &Default::default()).unwrap()
}

/// The device that the parent names.
fn device(parent: &mut Parent) -> Device {
    let side = parent.receive();
    crossfence_layer_rig::load_dxvk_if_asked();
    match parent.receive::<String>().as_str() {
        "wgpu" => open(Side::WgpuLayered).into(),
        "wgpu-dx12" => open_dx12().into(),
        _ => direct3d::open(side),
    }
}

/// The API beneath a device.
fn api_of(device: &str) -> Api {
    match device {
        "wgpu" => Api::Vulkan,
        "wgpu-dx12" => Api::D3d12,
        _ => Api::D3d11,
    }
}

fn spawn(device: &str, role: fn(&mut Parent)) -> Peer {
    let mut peer = Stack::Sharing.spawn(api_of(device), role);
    peer.send(device);
    peer
}

/// Sends every format, and gives the routes of memory and sync for RGBA8.
fn pass(from: &str, to: &str, has_allocator: bool) -> [Route; 2] {
    let mut sender = spawn(from, |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let mut options = SenderOptions::new().mode(Mode::Lossless);
        if parent.receive() {
            let adapters = D3d11Device::adapters().unwrap();
            if !is_wine() && !adapters.iter().any(|it| it.is_same(device.adapter())) {
                skip("wgpu's Vulkan adapter has no Direct3D driver");
            }
            options = options.allocator(&D3d11Device::on_adapter(device.adapter()).unwrap());
        }
        let mut sender = Sender::with_options(&device, name, SMALL, &options).unwrap();
        parent.send("created");
        sender.wait_for_receivers(1, LONG).unwrap();
        for (desc, seed) in [SMALL].into_iter().chain(small_textures()).zip(1..) {
            sender.set_desc(desc).unwrap();
            let frame = sender.acquire(LONG).unwrap();
            fill(frame.texture(), seed);
            frame.publish().unwrap();
        }
        sender.flush(LONG).unwrap();
    });
    let mut receiver = spawn(to, |parent| {
        let (device, name) = (device(parent), parent.receive::<String>());
        let mut receiver = attach(&device, &name);
        for (desc, seed) in [SMALL].into_iter().chain(small_textures()).zip(1..) {
            let frame = receiver.next(LONG).unwrap();
            assert_eq!(frame.texture().desc(), desc);
            assert_filled(frame.texture(), seed);
            if seed == 1 {
                parent.send(receiver.memory_route().taken).send(receiver.sync_route().taken);
            }
        }
    });
    let name = unique_name("wgpu-direct3d");
    sender.send(&name).send(has_allocator).expect("created");
    let routes = [receiver.send(&name).receive(), receiver.receive()];
    receiver.join();
    sender.join();
    routes
}

/// On Windows the routes must be among those of the APIs beneath.
#[track_caller]
fn assert_routes(from: &str, to: &str, has_allocator: bool, under_wine: [Route; 2]) {
    let [memory, sync] = pass(from, to, has_allocator);
    let (from, to) = (api_of(from), api_of(to));
    let mut expected_memory = Expected::memory(Stack::Sharing, from, to, SMALL.into());
    if from == Api::Vulkan && !has_allocator {
        expected_memory = Expected::always(Route::Copied);
    }
    let expected_sync = match memory {
        Route::Native => Expected::fence(Stack::Sharing, from, to),
        _ => Expected::always(Route::Mapped),
    };
    Expected { under_wine: under_wine[0], ..expected_memory }.assert(memory);
    Expected { under_wine: under_wine[1], ..expected_sync }.assert(sync);
}

#[test]
fn d3d11_to_wgpu() {
    assert_routes("d3d11", "wgpu", false, [Route::Native, Route::Mapped]);
}

#[test]
fn wgpu_to_d3d11() {
    assert_routes("wgpu", "d3d11", false, [Route::Copied, Route::Mapped]);
}

#[test]
fn wgpu_to_d3d11_with_its_allocator() {
    assert_routes("wgpu", "d3d11", true, [Route::Native; 2]);
}

#[test]
fn d3d11_to_the_dx12_back_end_and_back() {
    assert_routes("d3d11", "wgpu-dx12", false, [Route::Copied, Route::Mapped]);
    assert_routes("wgpu-dx12", "d3d11", false, [Route::Copied, Route::Mapped]);
}

/// Under Wine the calls that share are stand-ins, which work within one device.
#[test]
fn the_dx12_back_end_uses_shared_resources_in_place() {
    let role: fn(&mut Parent) = |parent| {
        parent.receive::<Side>();
        let (device, name) = (open_dx12(), unique_name("dx12"));
        let other = on_the_same_device(&device);
        direct3d::d3d12::stand_in_for_sharing(other.raw());

        let options = SenderOptions::new().route(Route::Native);
        let mut sender = Sender::with_options(&device, &name, SMALL, &options).unwrap();
        let mut receivers = [&*other, &*device].map(|it| Receiver::open(it, &name).unwrap());
        for number in 1..=8 {
            let frame = sender.acquire(LONG).unwrap();
            let plane = &device.planes(frame.texture()).unwrap()[0];
            let mut expected = pixels(SMALL, number.into());
            if number % 2 == 0 {
                expected = [number, 2, 3, 4].repeat(333 * 77);
                work::render(&device, &plane.texture, Some([number, 2, 3, 4]));
            } else {
                work::write(&device, plane, &expected);
            }
            frame.publish().unwrap();
            for receiver in &mut receivers {
                let frame = receiver.next(LONG).unwrap();
                let routes = [frame.texture().route().taken, receiver.sync_route().taken];
                assert_eq!(routes, [Route::Native; 2]);
                assert_same_bytes(&frame.texture().to_vec().unwrap(), &expected, "the frame");
            }
        }

        let create =
            |size| Buffer::create(&device, BufferDesc::new(size), &CreateOptions::same_adapter());
        let buffer = create(4100).unwrap();
        fill(&buffer, 1);
        let imported = Buffer::import_by(&other, &buffer.handle().unwrap(), Route::Native);
        assert_filled(&imported.unwrap(), 1);
        assert!(create(4099).unwrap().route().to_string().contains("whole words"));

        // A timeline that was raised by force is ahead of its fence, and must not let work by.
        let fence = DeviceFence::create(&device, &CreateOptions::same_adapter()).unwrap();
        fence.timeline().unwrap().raise(5).unwrap();
        fence.queue_wait(3).unwrap();
        assert_eq!(device.finish(SHORT * 20).unwrap_err().kind(), ErrorKind::Timeout);
        fence.signal(5).and_then(|()| device.finish(LONG)).unwrap();
    };
    Stack::Wine.spawn(Api::D3d12, role).join();
}

/// Unlike wgpu's Vulkan queue, this one waits by itself.
#[test]
fn the_dx12_back_end_waits_for_a_fence_on_the_gpu() {
    let role: fn(&mut Parent) = |parent| {
        parent.receive::<Side>();
        let (device, options) = (open_dx12(), CreateOptions::any_adapter());
        let written = Buffer::create(&Device::cpu(), BufferDesc::new(100), &options).unwrap();
        let copied = Buffer::import_by(&device, &written.handle().unwrap(), Route::Copied).unwrap();
        let fence = Fence::create(&options).unwrap();
        let on_queue = DeviceFence::import(&device, &fence.handle().unwrap()).unwrap();
        on_queue.queue_wait(1).unwrap();
        assert_eq!(device.finish(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
        std::thread::scope(|scope| {
            scope.spawn(|| assert_filled(&copied, 1));
            fill(&written, 1);
            fence.signal(1).unwrap();
        });
    };
    Stack::Wine.spawn(Api::D3d12, role).join();
}

#[allow(unsafe_code)]
fn on_the_same_device(device: &WgpuDevice) -> D3d12Device {
    // SAFETY: wgpu's device only gets another queue.
    let queue = unsafe {
        let hal = device.raw().as_hal::<wgpu::hal::api::Dx12>().unwrap();
        hal.raw_device().CreateCommandQueue(&Default::default()).unwrap()
    };
    D3d12Device::adopt(&queue).unwrap()
}
