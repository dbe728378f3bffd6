//! Frames that the sender's user keeps: lent ones, shared memory, and another device's textures.

use crossfence::{
    Api, CreateOptions, Device, FrameSlot, HandleType, Layout, Mode, PlaneLayout, PublishOptions,
    Receiver, Route, Sender, SenderOptions, Texture,
};
use crossfence_testkit::{ForeignMemory, LONG, Parent};

use super::streams::SMALL;
use super::{attach, start};
use crate::contents::{assert_filled, fill, pixels};
use crate::side::Side;

/// The frames of each stage. A receiver gets copies of a driver's foreign memory until it has
/// imported one, so only the second half of a stage shows its route.
const FRAMES: u64 = 12;

pub fn lent_and_foreign_frames(from: Side, to: Side) {
    let (mut sender, mut receiver, _) = start((from, send), (to, receive));

    let lent_route = receiver.receive();
    let lent_type: String = receiver.receive();
    from.assert_usual_route(to, lent_route);

    let shared_memory_route = if to.maps() { Route::Mapped } else { Route::Copied };
    assert_eq!(receiver.receive::<Route>(), shared_memory_route, "shared memory");
    receiver.receive::<String>();

    // The receiver imports a stranger's texture if it imports the sender's own of that type.
    let is_imported = sender.receive::<String>() == lent_type && lent_route == Route::Native;
    let texture_route = if is_imported { Route::Native } else { Route::Copied };
    assert_eq!(receiver.receive::<Route>(), texture_route, "another device's textures");
    receiver.receive::<String>();

    assert_eq!(receiver.receive::<Route>(), Route::Copied, "a pool with no frame to spare");
    receiver.receive::<String>();

    sender.expect("reclaimed");
    receiver.send("reclaimed");
    receiver.join();
    sender.send("received");
    sender.join();
}

/// Sends one stage from a pool, and waits until all of the pool is back.
fn send_stage(sender: &mut Sender, pool: &[FrameSlot], stage: u64, draw: impl Fn(usize, u64)) {
    for (index, number) in (0..pool.len()).cycle().zip(numbers(stage)) {
        pool[index].wait_free(LONG).unwrap();
        draw(index, number);
        assert_eq!(sender.publish(&pool[index], &PublishOptions::new(), LONG).unwrap(), number);
    }
    pool.iter().for_each(|slot| slot.wait_free(LONG).unwrap());
}

fn numbers(stage: u64) -> impl Iterator<Item = u64> {
    stage * FRAMES + 1..=(stage + 1) * FRAMES
}

fn handle_type(texture: &Texture) -> Option<HandleType> {
    texture.handle().unwrap().description().handle_type
}

fn send(parent: &mut Parent) {
    let side: Side = parent.receive();
    let name: String = parent.receive();
    let device = side.open();
    let options = SenderOptions::new().mode(Mode::Lossless);
    let mut sender = Sender::with_options(&device, &name, SMALL, &options).unwrap();
    sender.set_kept_limit(3);
    sender.wait_for_receivers(1, LONG).unwrap();

    let lent = [(); 3].map(|()| sender.lend(LONG).unwrap());
    let own = lent.each_ref().map(|slot| slot.texture().unwrap());
    // A thread has one OpenGL context at a time.
    let decoder: Device = if side == Side::OpenGl { device.clone() } else { side.open() };
    // DXVK's Direct3D 9 exports textures, and cannot import them.
    let can_import = Texture::import(&decoder, &own[0].handle().unwrap()).is_ok();
    assert!(can_import || device.api() == Api::D3d9);
    if can_import && own[0].route().taken == Route::Native {
        // The sender's device has never touched these frames when another draws into them.
        let imported = own.map(|it| Texture::import(&decoder, &it.handle().unwrap()).unwrap());
        send_stage(&mut sender, &lent, 0, |index, seed| fill(&imported[index], seed));
    } else {
        send_stage(&mut sender, &lent, 0, |index, seed| fill(own[index], seed));
    }

    let (offset, stride) = (4096, u64::from(SMALL.width) * 4);
    let size = offset + SMALL.packed_len();
    let layout = Layout::new(SMALL, vec![PlaneLayout { offset, stride }], size).unwrap();
    let memory = [(); 3].map(|()| ForeignMemory::new(size));
    let register = |it: &ForeignMemory| sender.register_shared_memory(it.object(), &layout);
    let pool = memory.each_ref().map(register).map(Result::unwrap);
    send_stage(&mut sender, &pool, 1, |index, seed| {
        memory[index].write_at(offset, &pixels(SMALL, seed));
    });
    drop(pool);

    let mut options = CreateOptions::same_adapter();
    if !can_import {
        let texture = Texture::create(&decoder, SMALL, &options).unwrap();
        let refusal = sender.register(&texture.handle().unwrap()).unwrap_err();
        assert!(refusal.to_string().contains("could not copy this frame"), "{refusal}");
        options = CreateOptions::any_adapter();
    }
    let textures = [(); 3].map(|()| Texture::create(&decoder, SMALL, &options).unwrap());
    parent.send(format_args!("{:?}", handle_type(&textures[0])));
    let pool = textures.each_ref().map(|it| sender.register(&it.handle().unwrap()).unwrap());
    send_stage(&mut sender, &pool, 2, |index, seed| fill(&textures[index], seed));
    sender.set_kept_limit(0);
    send_stage(&mut sender, &pool, 3, |index, seed| fill(&textures[index], seed));
    sender.flush(LONG).unwrap();
    drop(sender);

    // The newest frame outlives its own memory, for a receiver that comes later.
    let mut sender = Sender::new(&device, format!("{name}-late"), SMALL).unwrap();
    sender.set_kept_limit(1);
    let slot = sender.register(&textures[0].handle().unwrap()).unwrap();
    fill(&textures[0], 1);
    sender.publish(&slot, &PublishOptions::new(), LONG).unwrap();
    sender.reclaim(LONG).unwrap();
    assert!(slot.is_free());
    fill(&textures[0], 2);
    parent.send("reclaimed").expect("received");
}

/// Checks every frame, and tells each stage's route and type of handle.
fn receive(parent: &mut Parent) {
    let (device, name) = super::begin(parent);
    let mut receiver = attach(&device, &name);
    for stage in 0..4 {
        let seen: Vec<_> = numbers(stage).map(|number| take(&mut receiver, number)).collect();
        let settled = &seen[seen.len() / 2..];
        assert!(settled.iter().all(|it| *it == settled[0]), "stage {stage}: {seen:?}");
        let (route, handle_type) = settled[0];
        parent.send(route).send(format_args!("{handle_type:?}"));
    }
    parent.expect("reclaimed");
    let (route, _) = take(&mut attach(&device, &format!("{name}-late")), 1);
    assert_eq!(route, Route::Copied);
}

fn take(receiver: &mut Receiver, number: u64) -> (Route, Option<HandleType>) {
    let frame = receiver.next(LONG).unwrap();
    assert_eq!(frame.number(), number);
    assert_filled(frame.texture(), number);
    (frame.texture().route().taken, handle_type(frame.texture()))
}
